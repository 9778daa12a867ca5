"""What a format's writer is given."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path, PurePosixPath

import numpy as np

from apro_mm.data.annotations import Record, annotations_by_image, has_mask, ordered_categories
from apro_mm.data.folders import file_key, short_stem
from apro_mm.data.formats import MASK_FORMATS, TOLERANCE, format_named
from apro_mm.data.masks import decoded
from apro_mm.data.patches import MaskPatch
from apro_mm.log import logger
from apro_mm.progress import progress_bar

Outlining = Callable[[np.ndarray, float], list[np.ndarray]]


@dataclass
class MaskedSet:
    """A set with masks. Only a COCO file keeps an annotation that has none.

    Attributes:
        folder: Of the images.
        finished: Gives an annotation with its mask, so that masks can wait on disk.
        kept: The ids of masks that the user gave.
        has_own_ids: Whether the categories' ids are from the user's COCO file, and so must stay.
        tolerance: How many pixels a polygon may stray from its mask's outline.
    """

    coco: Record
    folder: Path
    finished: Callable[[Record], Record] = dict
    as_polygons: bool = False
    tolerance: float = TOLERANCE
    kept: Collection[int | str] = ()
    has_own_ids: bool = True
    left_out: Counter[str] = field(default_factory=Counter)

    @cached_property
    def names(self) -> dict[int | str, str]:
        return {category["id"]: category["name"] for category in ordered_categories(self.coco)}

    @cached_property
    def splits(self) -> list[str]:
        """If the set is several that go out together."""
        images = self.coco["images"]
        return list(dict.fromkeys(image["split"] for image in images if "name_in_split" in image))

    def by_image(self, without: Collection[str] = ()) -> Iterator[tuple[str, Record, list[Record]]]:
        """A path of its own for each image, without a suffix; the image; and its annotations.

        The path begins with any split, and leaves out the folders that are named in `without`.
        """
        groups = annotations_by_image(self.coco["annotations"])
        for stem, image in progress_bar(self.stems(without), "Writing", unit="image", delay=2):
            finished = list(map(self.finished, groups.get(image["id"], [])))
            self.left_out["boxes without a mask"] += sum(not has_mask(each) for each in finished)
            yield stem, image, list(filter(has_mask, finished))

    def stems(self, without: Collection[str] = ()) -> list[tuple[str, Record]]:
        stems, taken, copies = [], set(), Counter[str]()
        for image in self.coco["images"]:
            name = (
                f"{image['split']}/{image['name_in_split']}" if self.splits else image["file_name"]
            )
            stem = wanted = _stem_within_folder(name, without)
            while file_key(stem) in taken:
                copies[wanted] += 1
                stem = f"{wanted}-{copies[wanted] + 1}"
            taken.add(file_key(stem))
            stems.append((stem, image))
        return stems

    def outlines(self, annotation: Record, image: Record, rule: Outlining) -> list[np.ndarray]:
        """[N, 2] for each part of its mask."""
        patch = self.patch(annotation, image)
        self.left_out["empty masks"] += not patch.area
        return [np.add(each, patch.box[:2]) for each in rule(patch.pixels, self.tolerance)]

    def write_as(self, format: str, out: Path) -> None:
        """In one of `MASK_FORMATS`. It logs what that could not hold."""
        self.left_out.clear()
        format_named(format, MASK_FORMATS).module.write(self, out)
        if counts := [f"{what}: {count:,}" for what, count in self.left_out.items() if count]:
            logger.warning(f"Left out of {out.name}, which cannot hold them: {'; '.join(counts)}.")

    @staticmethod
    def patch(annotation: Record, image: Record) -> MaskPatch:
        return MaskPatch.from_coco(annotation["segmentation"], (image["height"], image["width"]))

    @staticmethod
    def mask(annotation: Record, image: Record) -> np.ndarray:
        """[H, W] of bool"""
        return decoded(annotation["segmentation"], (image["height"], image["width"]))


def _stem_within_folder(file_name: str, without: Collection[str] = ()) -> str:
    """A name comes from the user's labels, and must not lead out of the output."""
    path = PurePosixPath(file_name)
    folders = [part for part in path.parent.parts if part not in ("/", "//", "..", *without)]
    return "/".join([*folders, short_stem(path.stem)])
