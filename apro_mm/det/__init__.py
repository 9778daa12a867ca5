"""MMDetection parts. A config opts in with `custom_imports = dict(imports=["apro_mm.det"])`."""

# ruff: noqa: E402
from apro_mm.install.requirements import require_framework

require_framework("mmdet")

from apro_mm import backbones, engine, losses  # noqa: F401
from apro_mm.det.boxinst import BoxInstDetector
from apro_mm.det.condinst import BoxCondInst, BoxCondInstMaskHead
from apro_mm.det.dataset import BoxDataset, LoadBoxesAndAnyMasks
from apro_mm.det.filled_boxes import FilledBoxes, LoadFilledBoxes
from apro_mm.det.frozen_rcnn import FrozenRCNN
from apro_mm.det.mask2former import BoxMask2Former, BoxMask2FormerHead, InstanceFusionHead
from apro_mm.det.mask_rcnn import BoxFCNMaskHead, BoxMaskRCNN
from apro_mm.det.metric import BoxMaskMetric
from apro_mm.det.mixup import LayeredMixUp, PackLayers
from apro_mm.det.padding import PadKeepingShape
from apro_mm.det.projection_cost import BoxProjectionCost
from apro_mm.det.rtmdet import BoxRTMDet, BoxRTMDetInsHead
from apro_mm.det.solov2 import BoxSOLOv2, BoxSOLOv2Head
from apro_mm.det.supervision import BoxMaskLoss, BoxSupervised
from apro_mm.det.zoom import RandomZoomToBox

__all__ = [
    "BoxCondInst",
    "BoxCondInstMaskHead",
    "BoxDataset",
    "BoxFCNMaskHead",
    "BoxInstDetector",
    "BoxMask2Former",
    "BoxMask2FormerHead",
    "BoxMaskLoss",
    "BoxMaskMetric",
    "BoxMaskRCNN",
    "BoxProjectionCost",
    "BoxRTMDet",
    "BoxRTMDetInsHead",
    "BoxSOLOv2",
    "BoxSOLOv2Head",
    "BoxSupervised",
    "FilledBoxes",
    "FrozenRCNN",
    "InstanceFusionHead",
    "LayeredMixUp",
    "LoadBoxesAndAnyMasks",
    "LoadFilledBoxes",
    "PackLayers",
    "PadKeepingShape",
    "RandomZoomToBox",
]
