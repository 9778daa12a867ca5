"""What both frameworks need from MMEngine. Importing registers it."""

from apro_mm.engine.checkpoints import load_checkpoint
from apro_mm.engine.class_count import ClassCountHook
from apro_mm.engine.forks import register_fork_packages
from apro_mm.engine.loops import ResumableIterLoop
from apro_mm.engine.model_zoos import register_safe_loaders
from apro_mm.engine.precision import CpuAmpOptimWrapper
from apro_mm.engine.runner import AProRunner
from apro_mm.engine.shown_images import ShownImageBackend

register_fork_packages()
register_safe_loaders()

__all__ = [
    "AProRunner",
    "ClassCountHook",
    "CpuAmpOptimWrapper",
    "ResumableIterLoop",
    "ShownImageBackend",
    "load_checkpoint",
]
