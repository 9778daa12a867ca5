"""Trained models as ONNX graphs that need nothing of ours."""
