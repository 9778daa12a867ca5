"""How many views and steps suit a set and a device. No stopwatch has a say."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from apro_mm.data.views import VIEW_SIDE, BoxedImage

BATCH_SIZE = 2
GPU_FACTOR = 4


class Length(NamedTuple):
    views: int
    steps: int

    def shortened(self, share: float) -> Length:
        return Length(max(round(self.views * share), 1), max(round(self.steps * share), 1))


def suited_length(images: Sequence[BoxedImage], scale: float, on_gpu: bool) -> Length:
    """Every image gets a view. More views help more than more steps, which soon overfit."""
    boxes = sum(len(image.boxes) for image in images)
    classes = len({label for image in images for label in image.labels.tolist()})
    # How many views would cover each image. A few images run out of new views.
    covers = [max(image.width * image.height * scale**2 / VIEW_SIDE**2, 1) for image in images]
    plenty = 400 + 15 * min(classes - 1, 20)
    views = max(min(plenty, 24 * sum(covers)), sum(math.sqrt(each) for each in covers))
    steps = max(900 + 5 * math.sqrt(boxes) + 150 * math.sqrt(classes - 1), 1.5 * views)
    factor = GPU_FACTOR if on_gpu else 1
    return Length(math.ceil(views) * factor, round(steps / 50) * 50 * factor)
