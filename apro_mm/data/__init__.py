"""Images, masks, files and pictures, and the label formats. Needs no MM package."""
