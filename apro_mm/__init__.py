"""Affinity Propagation (APro) for MMDetection and MMSegmentation."""

__version__ = "0.1.0"
