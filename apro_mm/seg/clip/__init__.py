"""The segmentors that learn from class names alone, through CLIP."""
