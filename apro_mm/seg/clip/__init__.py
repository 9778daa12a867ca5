"""Segmentation from class names alone, through CLIP. open_clip is imported on first use."""
