"""Dense class scores from CLIP. open_clip is imported on first use."""
