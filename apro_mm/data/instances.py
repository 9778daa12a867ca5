"""The result of labelling or predicting: the objects in one image."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from PIL import Image

from apro_mm.data.annotations import Record
from apro_mm.data.drawing import as_jpeg, draw_instances, shrunk
from apro_mm.data.images import ImageLike, as_rgb
from apro_mm.data.patches import MaskPatch
from apro_mm.data.plurals import counted
from apro_mm.errors import InputError, InstallError


@dataclass(frozen=True, eq=False, repr=False)
class InstanceMasks:
    """N objects. Index it as an array: `found[0]`, `found[:5]`, `found[found.scores > 0.5]`.

    Attributes:
        boxes: [N, 4] as x0, y0, x1, y1.
        scores: [N] from 0 to 1.
        class_ids: [N] places in `class_names`.
        class_names: Of all classes, whether they were found or not.
        patches: Each mask, cropped to its extent.
        image_size: Height and width.
        preview: The image, small, for a notebook to show.
    """

    boxes: np.ndarray
    scores: np.ndarray
    class_ids: np.ndarray
    class_names: Sequence[str]
    patches: Sequence[MaskPatch]
    image_size: tuple[int, int]
    preview: Image.Image | None = field(default=None, compare=False)

    @classmethod
    def of(
        cls,
        boxes: Any,
        scores: Any,
        class_ids: Any,
        class_names: Sequence[str],
        patches: Sequence[MaskPatch],
        rgb: np.ndarray,
    ) -> InstanceMasks:
        """From lists or arrays, for an image [H, W, 3]."""
        return cls(
            np.asarray(boxes, np.float32).reshape(-1, 4),
            np.asarray(scores, np.float32),
            np.asarray(class_ids, np.int64),
            list(class_names),
            list(patches),
            (rgb.shape[0], rgb.shape[1]),
            shrunk(rgb),
        )

    def __len__(self) -> int:
        return len(self.patches)

    def __getitem__(self, index: Any) -> InstanceMasks:
        chosen = np.atleast_1d(np.arange(len(self))[index])
        return replace(
            self,
            boxes=self.boxes[chosen],
            scores=self.scores[chosen],
            class_ids=self.class_ids[chosen],
            patches=[self.patches[each] for each in chosen],
        )

    def __iter__(self) -> Iterator[InstanceMasks]:
        return (self[index] for index in range(len(self)))

    def __repr__(self) -> str:
        height, width = self.image_size
        return f"InstanceMasks({counted(len(self), 'object')} in {width}×{height})"

    @property
    def names(self) -> list[str]:
        """Each object's class."""
        return [self.class_names[each] for each in self.class_ids]

    @property
    def areas(self) -> np.ndarray:
        """[N] in pixels."""
        return np.array([patch.area for patch in self.patches], np.int64)

    def mask(self, index: int) -> np.ndarray:
        """One object's, over the whole image: [H, W] of bool."""
        mask, patch = np.zeros(self.image_size, bool), self.patches[index]
        mask[patch.window] = patch.pixels
        return mask

    def to_coco(
        self, image_id: int | str = 1, category_ids: Sequence[int | str] | None = None
    ) -> list[Record]:
        """COCO results, each with its mask's box. `category_ids` has an id for each class."""
        ids = range(len(self.class_names)) if category_ids is None else category_ids
        return [
            dict(image_id=image_id, category_id=ids[label], score=round(float(score), 4))
            | patch.to_coco(self.image_size)
            for label, score, patch in zip(self.class_ids, self.scores, self.patches, strict=True)
        ]

    def to_supervision(self) -> Any:
        """A `supervision.Detections`. That holds each mask at the whole image's size."""
        try:
            from supervision import Detections
        except ImportError:
            raise InstallError(
                "supervision is missing. The cure: pip install supervision"
            ) from None
        masks = np.zeros((len(self), *self.image_size), bool)
        for mask, patch in zip(masks, self.patches, strict=True):
            mask[patch.window] = patch.pixels
        names = dict(class_name=np.array(self.names, str))
        return Detections(self.boxes, masks, self.scores, self.class_ids, data=names)  # type: ignore[arg-type]

    def draw(self, image: ImageLike, longest_side: int | None = None) -> Image.Image:
        """The image under the masks, each in its class's colour, and no larger than asked."""
        rgb = as_rgb(image)
        if rgb.shape[:2] != self.image_size:
            raise InputError(f"the image is {rgb.shape[:2]}, and the masks are {self.image_size}")
        return self._drawn(shrunk(rgb, longest_side or max(self.image_size)))

    def _drawn(self, picture: Image.Image) -> Image.Image:
        captions = [f"{n} {score:.2f}" for n, score in zip(self.names, self.scores, strict=True)]
        scale = max(picture.size) / max(self.image_size)
        return draw_instances(picture, self.patches, self.class_ids.tolist(), captions, scale)

    def _repr_jpeg_(self) -> bytes | None:
        return None if self.preview is None else as_jpeg(self._drawn(self.preview))
