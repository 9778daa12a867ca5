"""The folder of label maps that the commands for marks write."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image

from apro_mm.data.files import check_writable, refuse_to_overwrite, write_json
from apro_mm.data.images import write_label_png
from apro_mm.data.output_folder import LISTING
from apro_mm.data.pictures import palette, save_overlay

OVERLAY_SIDE = 1600


@dataclass
class LabelFolder:
    """labels/NAME.png holds indices into classes.json, and overlays/NAME.jpg shows them."""

    path: Path

    @property
    def folders(self) -> list[Path]:
        return [self.path, self.path / "labels", self.path / "overlays"]

    def files_of(self, name: str) -> tuple[Path, Path]:
        return self.path / "labels" / f"{name}.png", self.path / "overlays" / f"{name}.jpg"

    def files(self, names: Iterable[str]) -> list[Path]:
        return [self.path / LISTING, *(path for name in names for path in self.files_of(name))]

    def begin(self, names: Iterable[str], classes: Sequence[str], inputs: Iterable[Path]) -> None:
        refuse_to_overwrite(self.files(names), inputs)
        check_writable(self.path / LISTING)
        self.write_classes(classes)

    def write_classes(self, classes: Sequence[str]) -> None:
        write_json(self.path / LISTING, list(classes))

    def write(self, name: str, rgb: np.ndarray, labels: np.ndarray, classes: Sequence[str]) -> None:
        """An image [H, W, 3] and its labels [H, W]."""
        label_file, overlay_file = self.files_of(name)
        write_label_png(label_file, labels, palette())
        photo = Image.fromarray(rgb)
        photo.thumbnail((OVERLAY_SIDE, OVERLAY_SIDE))
        small = Image.fromarray(labels.astype(np.uint8)).resize(
            photo.size, Image.Resampling.NEAREST
        )
        save_overlay(overlay_file, np.array(photo), np.array(small), classes)
