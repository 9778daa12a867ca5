"""The result of segmenting: a class for each pixel of one image."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image

from apro_mm.data.drawing import as_jpeg, shrunk
from apro_mm.data.images import ImageLike, as_rgb, write_label_png
from apro_mm.data.instances import InstanceMasks
from apro_mm.data.patches import MaskPatch
from apro_mm.data.pictures import overlay, palette
from apro_mm.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class LabelMap:
    """
    Attributes:
        labels: [H, W] places in `class_names`.
        preview: The image, small, for a notebook to show.
    """

    labels: np.ndarray
    class_names: Sequence[str]
    preview: Image.Image | None = None

    def __repr__(self) -> str:
        height, width = self.labels.shape
        present = ", ".join(self.class_names[each] for each in np.unique(self.labels))
        return f"LabelMap({width}×{height}: {present})"

    def save(self, path: str | os.PathLike) -> None:
        """As a PNG of class indices, with a palette."""
        if Path(path).suffix.lower() != ".png":
            raise InputError(f"{path}: a label map is saved as .png, which loses nothing")
        write_label_png(Path(path), self.labels, palette())

    def to_supervision(self) -> object:
        """A `supervision.Detections`, with one mask for each class that is present."""
        present = np.unique(self.labels)
        patches = [MaskPatch(self.labels == label).trimmed() for label in present]
        boxes = [patch.box for patch in patches]
        arrays = np.array(boxes, np.float32), np.ones(len(present)), present.astype(np.int64)
        size = self.labels.shape[0], self.labels.shape[1]
        return InstanceMasks(*arrays, self.class_names, patches, size).to_supervision()

    def draw(
        self, image: ImageLike, longest_side: int | None = None, legend: bool = True
    ) -> Image.Image:
        """The image under the classes' colours, no larger than asked, and a legend."""
        rgb = as_rgb(image)
        if rgb.shape[:2] != self.labels.shape:
            raise InputError(f"the image is {rgb.shape[:2]}, and the labels {self.labels.shape}")
        picture = shrunk(rgb, longest_side or max(self.labels.shape))
        drawn = self._drawn(picture)
        return drawn if legend else drawn.crop((0, 0, *picture.size))

    def _drawn(self, picture: Image.Image) -> Image.Image:
        labels = Image.fromarray(self.labels.astype(np.uint8))
        small = labels.resize(picture.size, Image.Resampling.NEAREST)
        return overlay(np.array(picture), np.array(small), self.class_names)

    def _repr_jpeg_(self) -> bytes | None:
        return None if self.preview is None else as_jpeg(self._drawn(self.preview))
