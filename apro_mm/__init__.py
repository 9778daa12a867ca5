"""Segmentation from cheap labels, by Affinity Propagation (APro).

>>> import apro_mm as am
>>> report = am.train(ann="boxes.json", images="photos", work_dir="run")
>>> found = am.load_model("run").predict("photo.jpg")
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from apro_mm._compat.moves import keep_old_paths

if TYPE_CHECKING:
    from apro_mm.api.labelling import check, label
    from apro_mm.api.predicting import evaluate, export, predict
    from apro_mm.api.preparing import demo, dry_run, fetch
    from apro_mm.api.segmenting import refine, segment
    from apro_mm.api.training import train
    from apro_mm.calls import Report
    from apro_mm.data.instances import InstanceMasks
    from apro_mm.data.label_map import LabelMap
    from apro_mm.inference.labeller import BoxLabeller
    from apro_mm.inference.loading import load_model
    from apro_mm.inference.text import TextSegmenter

__version__ = "0.1.0"

__all__ = [
    "BoxLabeller",
    "InstanceMasks",
    "LabelMap",
    "Report",
    "TextSegmenter",
    "check",
    "demo",
    "dry_run",
    "evaluate",
    "export",
    "fetch",
    "label",
    "load_model",
    "predict",
    "refine",
    "segment",
    "train",
]

# Each is imported on first use, so that importing the package takes no time.
_HOMES = {
    "api.labelling": ("check", "label"),
    "api.predicting": ("evaluate", "export", "predict"),
    "api.preparing": ("demo", "dry_run", "fetch"),
    "api.segmenting": ("refine", "segment"),
    "api.training": ("train",),
    "calls": ("Report",),
    "data.instances": ("InstanceMasks",),
    "data.label_map": ("LabelMap",),
    "inference.labeller": ("BoxLabeller",),
    "inference.loading": ("load_model",),
    "inference.text": ("TextSegmenter",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


keep_old_paths()
