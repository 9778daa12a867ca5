"""The routes to weights that `weights/` replaced."""

from pathlib import Path

from apro_mm.weights.defaults import DINO, LITE
from apro_mm.weights.sources import files_of

DINO_REPOSITORY, LITE_REPOSITORY, FILE = DINO.name, LITE.name, "model.safetensors"


def fetch_dino() -> Path:
    return files_of(DINO)[0]
