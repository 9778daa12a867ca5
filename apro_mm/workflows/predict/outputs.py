"""What the job needs of the outputs of either kind of model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

from apro_mm.calls import Report
from apro_mm.data.annotations import Record
from apro_mm.data.tables import writing_table

VIDEO_TAG = " (video)"  # ends the name of a video that an image shares


class Picture(NamedTuple):
    """An image, or one frame of a video, whose result is kept under `key`.

    `name` is its file's path within the inputs, without the suffix.
    """

    key: str
    name: str
    path: Path
    frame: int | None = None
    seconds: float | None = None

    @property
    def cells(self) -> list[str | int]:
        """With which its rows in a table begin."""
        return [
            self.name.removesuffix(VIDEO_TAG) + self.path.suffix,
            "" if self.frame is None else self.frame,
        ]


class Outputs(ABC):
    """A result is a record that JSON can hold."""

    @abstractmethod
    def begin(self, files: dict[str, Path]) -> None:
        """Refuses, before any work, what would do harm."""

    @abstractmethod
    def predict(self, picture: Picture, rgb: np.ndarray) -> tuple[Record, Image.Image]:
        """The result and the overlay for an image [H, W, 3]. It writes any file of that alone."""

    @abstractmethod
    def redraw(self, picture: Picture, rgb: np.ndarray, result: Record) -> Image.Image:
        """The overlay of a frame that an earlier run predicted."""

    @abstractmethod
    def finish(self, results: Iterable[tuple[Picture, Record]]) -> Report:
        """Writes what is about all pictures, and puts every file in its place."""


def counting(
    path: Path, class_names: Sequence[str], results: Iterable[tuple[Picture, Record]]
) -> Iterator[tuple[Picture, Record]]:
    """Passes the results on, and writes a row of each one's `counts`."""
    own = ["image", "frame", "total"]
    titles = [f"{name} (class)" if name in own else name for name in class_names]
    with writing_table(path, [*own, *titles]) as add:
        for picture, result in results:
            add([*picture.cells, sum(result["counts"]), *result["counts"]])
            yield picture, result
