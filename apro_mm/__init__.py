"""Affinity Propagation (APro) for MMDetection and MMSegmentation."""

from apro_mm.moves import keep_old_paths

__version__ = "0.1.0"

keep_old_paths()
