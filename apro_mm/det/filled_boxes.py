"""Boxes as APro's release makes its targets: filled masks that go through the augmentation."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from mmcv.image import rescale_size
from mmdet.datasets.transforms import LoadAnnotations
from mmdet.registry import TRANSFORMS
from mmdet.structures.mask import BaseInstanceMasks, BitmapMasks
from torch import Tensor


class FilledBoxes(BaseInstanceMasks):
    """Masks that are upright rectangles. Each ends up as its bitmap would, but takes four numbers.

    Args:
        extents: [K, 4] whole pixels, as x0, y0, x1, y1 with exclusive ends.
    """

    def __init__(self, extents: np.ndarray, height: int, width: int) -> None:
        self.extents = np.clip(extents, 0, [width, height] * 2).astype(np.int64).reshape(-1, 4)
        self.height, self.width = int(height), int(width)

    @classmethod
    def from_boxes(cls, boxes: np.ndarray, height: int, width: int) -> FilledBoxes:
        """boxes [K, 4]. The release rounds both ends, halves to even, and fills both."""
        return cls(np.rint(boxes) + np.array([0, 0, 1, 1]), height, width)

    def __len__(self) -> int:
        return len(self.extents)

    def __getitem__(self, index: Any) -> FilledBoxes:
        return FilledBoxes(self.extents[index], self.height, self.width)

    @classmethod
    def cat(cls, masks: Sequence[FilledBoxes]) -> FilledBoxes:
        extents = np.concatenate([each.extents for each in masks])
        return cls(extents, masks[0].height, masks[0].width)

    @property
    def areas(self) -> np.ndarray:
        return (self.extents[:, 2:] - self.extents[:, :2]).clip(min=0).prod(1)

    def rescale(self, scale: Any, interpolation: str = "nearest") -> FilledBoxes:
        width, height = rescale_size((self.width, self.height), scale)
        return self.resize((height, width))

    def resize(self, out_shape: Sequence[int], interpolation: str = "nearest") -> FilledBoxes:
        height, width = out_shape[:2]
        extents = np.empty_like(self.extents)
        for axis, old, new in ((0, self.width, width), (1, self.height, height)):
            # The old pixel that each new one shows, rounded just as OpenCV does it.
            shown = np.minimum(np.floor(np.arange(new) * (1 / (new / old))), old - 1)
            extents[:, axis::2] = np.searchsorted(shown, self.extents[:, axis::2])
        return FilledBoxes(extents, height, width)

    def flip(self, flip_direction: str = "horizontal") -> FilledBoxes:
        extents = self.extents.copy()
        if flip_direction != "vertical":
            extents[:, [0, 2]] = self.width - self.extents[:, [2, 0]]
        if flip_direction != "horizontal":
            extents[:, [1, 3]] = self.height - self.extents[:, [3, 1]]
        return FilledBoxes(extents, self.height, self.width)

    def pad(self, out_shape: Sequence[int], pad_val: int = 0) -> FilledBoxes:
        return FilledBoxes(self.extents, *out_shape[:2])

    def expand(self, expanded_h: int, expanded_w: int, top: int, left: int) -> FilledBoxes:
        return FilledBoxes(self.extents + np.array([left, top] * 2), expanded_h, expanded_w)

    def crop(self, bbox: np.ndarray) -> FilledBoxes:
        x0, y0, x1, y1 = np.clip(bbox, 0, [self.width, self.height] * 2)
        return FilledBoxes(self.extents - np.array([x0, y0] * 2), max(y1 - y0, 1), max(x1 - x0, 1))

    def to_ndarray(self) -> np.ndarray:
        masks = np.zeros((len(self), self.height, self.width), np.uint8)
        for mask, (x0, y0, x1, y1) in zip(masks, self.extents, strict=True):
            mask[y0:y1, x0:x1] = 1
        return masks

    def to_bitmap(self) -> BitmapMasks:
        return BitmapMasks(self.to_ndarray(), self.height, self.width)

    def to_tensor(self, dtype: torch.dtype, device: torch.device) -> Tensor:
        return self.to_bitmap().to_tensor(dtype, device)

    def crop_and_resize(self, *args: Any, **kwargs: Any) -> BitmapMasks:
        return self.to_bitmap().crop_and_resize(*args, **kwargs)

    # The release has none of these three. Each gives the box round the moved mask.
    def translate(self, *args: Any, **kwargs: Any) -> FilledBoxes:
        return _boxes_round(self.to_bitmap().translate(*args, **kwargs))

    def shear(self, *args: Any, **kwargs: Any) -> FilledBoxes:
        return _boxes_round(self.to_bitmap().shear(*args, **kwargs))

    def rotate(self, *args: Any, **kwargs: Any) -> FilledBoxes:
        return _boxes_round(self.to_bitmap().rotate(*args, **kwargs))


def _boxes_round(masks: BitmapMasks) -> FilledBoxes:
    return FilledBoxes(masks.get_bboxes("hbox").numpy(), masks.height, masks.width)


@TRANSFORMS.register_module()
class LoadFilledBoxes(LoadAnnotations):
    """In place of `LoadAnnotations`: the heads then take their targets by the release's rule.

    A target is a pixel longer than its box at the image's original size, and is resized by
    nearest neighbours. With plain boxes, it is the resized box, rounded.
    """

    def __init__(self, with_bbox: bool = True) -> None:
        super().__init__(with_bbox=with_bbox, with_mask=False)

    def transform(self, results: dict) -> dict:
        results = super().transform(results)
        boxes = np.array([each["bbox"] for each in results.get("instances", [])], np.float32)
        results["gt_masks"] = FilledBoxes.from_boxes(boxes.reshape(-1, 4), *results["ori_shape"])
        return results
