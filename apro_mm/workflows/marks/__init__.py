"""The commands for clicks and strokes: labelling at once, training, and predicting."""
