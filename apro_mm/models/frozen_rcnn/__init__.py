"""Frozen R-CNN: a small detector and mask head on frozen features of DINOv2 and SAM 2.1."""
