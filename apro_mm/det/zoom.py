"""Crops around boxes, in which a small object is as large as any other."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from mmdet.datasets.transforms import RandomCrop
from mmdet.registry import TRANSFORMS

MIN_SIDE = 24


def window_around(
    box: Sequence[float], size: Sequence[int], margin: float, shift: Sequence[float] = (0, 0)
) -> tuple[int, int, int, int]:
    """The part of an image, of height and width `size`, in a square that holds the box.

    Args:
        box: x0, y0, x1, y1, like the result.
        margin: The square's side, in units of the box's longer side.
        shift: Moves the square along x and y. At 1 or -1 its edge touches the box.
    """
    low, high = np.array(box[:2]), np.array(box[2:])
    side = max(margin * (high - low).max(), MIN_SIDE)
    x0, y0 = low - (side - (high - low)) * (1 - np.array(shift)) / 2
    x1, y1 = min(math.ceil(x0 + side), size[1]), min(math.ceil(y0 + side), size[0])
    return max(math.floor(x0), 0), max(math.floor(y0), 0), x1, y1


@TRANSFORMS.register_module()
class RandomZoomToBox(RandomCrop):
    """Crops around one of the image's boxes, with probability `prob`. It goes before `Resize`.

    Args:
        margins: The range of the crop's side, in units of the box's longer side.
    """

    def __init__(self, prob: float = 0.7, margins: tuple[float, float] = (1.2, 2.5)) -> None:
        super().__init__(crop_size=(1, 1), allow_negative_crop=True)
        self.prob = prob
        self.margins = margins

    def transform(self, results: dict) -> dict:
        boxes = results["gt_bboxes"].numpy()
        if len(boxes) == 0 or np.random.rand() >= self.prob:
            return results
        box, margin = boxes[np.random.randint(len(boxes))], np.random.uniform(*self.margins)
        shift = np.random.uniform(-0.8, 0.8, 2).tolist()
        x0, y0, x1, y1 = window_around(box, results["img"].shape, margin, shift)
        self._corner = y0, x0
        return self._crop_data(results, (y1 - y0, x1 - x0), allow_negative_crop=True)

    def _rand_offset(self, margin: tuple[int, int]) -> tuple[int, int]:
        return self._corner
