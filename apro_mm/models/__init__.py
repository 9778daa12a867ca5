"""Trainable networks in plain torch."""
