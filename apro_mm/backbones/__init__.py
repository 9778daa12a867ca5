"""Backbones that both frameworks use. Importing registers them with MMEngine."""

from apro_mm.backbones.dino_v2 import DinoV2
from apro_mm.backbones.efficientnet_lite import EfficientNetLite

__all__ = ["DinoV2", "EfficientNetLite"]
