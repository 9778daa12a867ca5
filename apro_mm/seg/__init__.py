"""MMSegmentation parts. A config opts in with `custom_imports = dict(imports=["apro_mm.seg"])`."""

# ruff: noqa: E402
from apro_mm.install.requirements import require_framework

require_framework("mmseg")

from apro_mm import backbones, engine, losses  # noqa: F401
from apro_mm.seg.clip.maskclip import MaskCLIP
from apro_mm.seg.clip.student import MaskCLIPPlus, TextClassifierHead
from apro_mm.seg.dataset import LoadLabels, SparseSegDataset
from apro_mm.seg.deeplabv2 import DeepLabV2Head, MultiScaleResNet
from apro_mm.seg.ltf import LTFHead
from apro_mm.seg.segmentor import SparseEncoderDecoder
from apro_mm.seg.transforms import (
    KeepGuide,
    PackSparseInputs,
    RandomBrightnessShift,
    RandomPad,
    RandomStretch,
    SparseResize,
)
from apro_mm.seg.tta import SumLogitsTTA

__all__ = [
    "DeepLabV2Head",
    "KeepGuide",
    "LTFHead",
    "LoadLabels",
    "MaskCLIP",
    "MaskCLIPPlus",
    "MultiScaleResNet",
    "PackSparseInputs",
    "RandomBrightnessShift",
    "RandomPad",
    "RandomStretch",
    "SparseEncoderDecoder",
    "SparseResize",
    "SparseSegDataset",
    "SumLogitsTTA",
    "TextClassifierHead",
]
