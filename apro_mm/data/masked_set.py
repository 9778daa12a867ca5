"""What a format's writer is given."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PurePosixPath

import numpy as np

from apro_mm.data.annotations import Record, annotations_by_image, has_mask, ordered_categories
from apro_mm.data.folders import file_key
from apro_mm.data.formats import TOLERANCE
from apro_mm.data.masks import decoded
from apro_mm.progress import progress_bar


@dataclass
class MaskedSet:
    """A set with masks. Only a COCO file keeps an annotation that has none.

    Attributes:
        folder: Of the images.
        finished: Gives an annotation with its mask, so that masks can wait on disk.
        kept: The ids of masks that the user gave, which a COCO file keeps as they are.
        tolerance: How many pixels a polygon may stray from its mask's outline.
    """

    coco: Record
    folder: Path
    finished: Callable[[Record], Record] = dict
    as_polygons: bool = False
    tolerance: float = TOLERANCE
    kept: Collection[int | str] = ()

    @cached_property
    def names(self) -> dict[int | str, str]:
        return {category["id"]: category["name"] for category in ordered_categories(self.coco)}

    def by_image(self) -> Iterator[tuple[str, Record, list[Record]]]:
        """A path of its own for each image, without a suffix; the image; and its annotations."""
        groups, taken = annotations_by_image(self.coco["annotations"]), set()
        for image in progress_bar(self.coco["images"], "Writing", unit="image", delay=2):
            stem = wanted = _stem_within_folder(image["file_name"])
            copies = 1
            while file_key(stem) in taken:
                stem = f"{wanted}-{(copies := copies + 1)}"
            taken.add(file_key(stem))
            finished = map(self.finished, groups.get(image["id"], []))
            yield stem, image, list(filter(has_mask, finished))

    @staticmethod
    def mask(annotation: Record, image: Record) -> np.ndarray:
        """[H, W] of bool"""
        return decoded(annotation["segmentation"], (image["height"], image["width"]))


def _stem_within_folder(file_name: str) -> str:
    """A name comes from the user's labels, and must not lead out of the output."""
    path = PurePosixPath(file_name)
    folders = [part for part in path.parent.parts if part not in ("/", "//", "..")]
    return "/".join([*folders, path.stem])
