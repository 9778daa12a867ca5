"""Frozen pretrained models, and their weights. Needs no MM package."""
