"""Which crops SAM 2 sees, beside the whole image."""

from __future__ import annotations

import math
from collections.abc import Sequence

from apro_mm.data.crops import Box
from apro_mm.teachers.sam.model import CANVAS
from apro_mm.teachers.views import View

# Our choices; docs/results.md says how they were made.
WHOLE, CLICKED = View(CANVAS, context=math.inf), View(448, 1.5)
CONTEXT, LEAST_SIDE, MOST_SIDE = 2.0, 224, 448
SMALL = 0.25  # of the image's side
FILLING = 1 / 3  # of the image's area. Near the canvas's rim, SAM often outlines the background
LOST = 48  # pixels of the canvas. An object under this gets its crop whatever that costs
BUDGET, BUDGET_A_BOX = 0.42, 0.006  # for an image's crops, in canvases


def crops_for(boxes: Sequence[Box], image_size: Sequence[int]) -> dict[int, View]:
    """By the places of the boxes that get one. The more are small, the smaller their crops."""
    height, width = image_size[:2]
    shares = [max(box.size[0] / height, box.size[1] / width) for box in boxes]
    small = sorted(
        (place for place, share in enumerate(shares) if share < SMALL), key=shares.__getitem__
    )
    pixels = (BUDGET + BUDGET_A_BOX * len(boxes)) * CANVAS**2
    side = min(max(int(math.sqrt(pixels / max(len(small), 1))) // 32 * 32, LEAST_SIDE), MOST_SIDE)
    is_shrunk = max(height, width) > CANVAS
    crops = {
        place: View(side, CONTEXT, weight=side / LEAST_SIDE)
        for rank, place in enumerate(small, 1)
        if rank * side**2 <= pixels or (is_shrunk and shares[place] * CANVAS < LOST)
    }
    for place, box in enumerate(boxes):
        if box.size[0] * box.size[1] >= FILLING * height * width:
            crops[place] = View(MOST_SIDE, CONTEXT, weight=MOST_SIDE / LEAST_SIDE)
    return crops
