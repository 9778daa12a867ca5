"""The fixed crops that a model on frozen features trains on, and the scale that suits a set."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from PIL import Image

from apro_mm.data.annotations import (
    Record,
    annotations_by_image,
    clipped_box,
    has_mask,
    is_ignored,
    ordered_categories,
)

VIEW_SIDE, MULTIPLE = 448, 32
SMALL_OBJECT, MOST_ENLARGING = 44, 2.0  # a tenth of the boxes are to have a shorter side than this
USUAL_ZOOMS, FAR_ZOOMS, FAR_SHARE = (0.72, 1.3), (0.35, 0.72), 0.2
LEAST_VISIBLE, LEAST_AREA = 0.4, 16


class BoxedImage(NamedTuple):
    """`boxes` [N, 4] and `crowds` [M, 4] are x0, y0, x1, y1. A box's mask may be None."""

    file_name: str
    width: int
    height: int
    boxes: np.ndarray
    labels: np.ndarray
    masks: list[Record | list | None]
    crowds: np.ndarray


class TrainingView(NamedTuple):
    """A `window` of an image as x0, y0, x1, y1, brought to `size` as width and height.

    `zoom` is its scale over the set's, and `gains` multiply its red, green and blue.
    """

    image: int
    window: tuple[float, ...]
    size: tuple[int, int]
    zoom: float
    flip: bool
    gains: tuple[float, ...]

    def pixels(self, rgb: np.ndarray) -> np.ndarray:
        """The image [H, W, 3] -> [h, w, 3] of uint8."""
        window = self.window[0], self.window[1], self.window[2], self.window[3]
        crop = Image.fromarray(rgb).resize(self.size, Image.Resampling.BILINEAR, window)
        lit = (np.array(crop) * np.array(self.gains, np.float32)).round().clip(0, 255)
        return np.ascontiguousarray(lit[:, ::-1] if self.flip else lit, np.uint8)

    def placed(self, boxes: np.ndarray) -> np.ndarray:
        """Boxes [N, 4] in the image -> in the view, where they may overhang."""
        origin, extent = np.array(self.window[:2]), np.subtract(self.window[2:], self.window[:2])
        placed = (boxes - np.tile(origin, 2)) * np.tile(self.size / extent, 2)
        if self.flip:
            placed[:, [0, 2]] = self.size[0] - placed[:, [2, 0]]
        return placed.astype(np.float32)

    def contents(self, image: BoxedImage) -> ViewContents:
        whole, limits = self.placed(image.boxes), np.tile(self.size, 2).astype(np.float32)
        boxes = whole.clip(0, limits)
        areas = _areas(boxes)
        visible = areas / _areas(whole)
        is_used = (visible >= LEAST_VISIBLE) & (areas >= LEAST_AREA)
        ignored = np.concatenate([boxes[~is_used], self.placed(image.crowds).clip(0, limits)])
        used = np.flatnonzero(is_used)
        return ViewContents(used, boxes[used], visible[used], ignored[_areas(ignored) > 0])


class ViewContents(NamedTuple):
    """The `indices` [N] of an image's boxes that a view shows, those `boxes` [N, 4] cut to it,
    and their `visible` shares [N]. Nothing is learnt within `ignored` [M, 4].
    """

    indices: np.ndarray
    boxes: np.ndarray
    visible: np.ndarray
    ignored: np.ndarray


def boxed_images(coco: Record) -> list[BoxedImage]:
    """Of a set as `read_coco` gives it. Labels count the classes in the order of their ids."""
    labels = {category["id"]: label for label, category in enumerate(ordered_categories(coco))}
    groups, images = annotations_by_image(coco["annotations"]), []
    for image in coco["images"]:
        usable = [each for each in groups.get(image["id"], []) if clipped_box(each, image)]
        objects = [each for each in usable if not is_ignored(each)]
        boxes, crowds = (
            np.array([clipped_box(each, image) for each in group], float).reshape(-1, 4)
            for group in (objects, filter(is_ignored, usable))
        )
        classes = np.array([labels[each["category_id"]] for each in objects], np.int64)
        masks = [each["segmentation"] if has_mask(each) else None for each in objects]
        size = image["width"], image["height"]
        images.append(BoxedImage(image["file_name"], *size, boxes, classes, masks, crowds))
    return images


def object_sides(images: Sequence[BoxedImage]) -> np.ndarray:
    """[N, 2]: the width and height of every box."""
    boxes = np.concatenate([image.boxes for image in images])
    return boxes[:, 2:] - boxes[:, :2]


def suited_scale(images: Sequence[BoxedImage]) -> float:
    """Small objects become large enough to find, while most still fit a view.

    An image that would then be smaller than a view is enlarged to one, for finer outlines.
    """
    sides = object_sides(images)
    for_small = SMALL_OBJECT / np.percentile(np.sqrt(sides.prod(1)), 10)
    for_large = VIEW_SIDE / np.percentile(sides.max(1), 90)
    for_images = VIEW_SIDE / np.median([max(image.width, image.height) for image in images])
    return float(min(max(min(for_small, for_large), for_images), MOST_ENLARGING))


def plan_views(images: Sequence[BoxedImage], scale: float, count: int) -> list[TrainingView]:
    """They go round the shuffled images. A longer plan begins with a shorter one's views."""
    totals = Counter(label for image in images for label in image.labels.tolist())
    views: list[TrainingView] = []
    while len(views) < count:
        turn = len(views) // len(images)
        random = np.random.default_rng(turn)
        for index in random.permutation(len(images)).tolist():
            # A rare class is more often the one that a view is placed round.
            weights = np.array([totals[label] ** -0.5 for label in images[index].labels.tolist()])
            flip = (turn + index) % 2 == 1
            views.append(_random_view(random, images, index, scale, weights, flip))
    return views[:count]


def _random_view(
    random: np.random.Generator,
    images: Sequence[BoxedImage],
    index: int,
    scale: float,
    weights: np.ndarray,
    flip: bool,
) -> TrainingView:
    image = images[index]
    zooms = FAR_ZOOMS if random.random() < FAR_SHARE else USUAL_ZOOMS
    zoom = math.exp(random.uniform(*np.log(zooms)))
    scales = scale * zoom * np.exp(random.uniform(-0.1, 0.1) * np.array([1, -1]))
    whole = np.array([image.width, image.height], float)
    size = (np.round(whole * scales / MULTIPLE) * MULTIPLE).clip(MULTIPLE, VIEW_SIDE)
    extent = np.minimum(size / scales, whole)
    start = random.random(2) * (whole - extent)
    # Some views fall anywhere, so that the background far from any object is seen too.
    if len(weights) and random.random() < 0.85:
        box = image.boxes[random.choice(len(weights), p=weights / weights.sum())]
        start = box[:2] + random.random(2) * (box[2:] - extent - box[:2])
    start = start.clip(0, whole - extent)
    window = (*start.tolist(), *np.minimum(start + extent, whole).tolist())
    gains = np.exp(random.uniform(-0.2, 0.2) + random.uniform(-0.04, 0.04, 3))
    return TrainingView(index, window, (int(size[0]), int(size[1])), zoom, flip, (*gains.tolist(),))


def _areas(boxes: np.ndarray) -> np.ndarray:
    return (boxes[:, 2:] - boxes[:, :2]).prod(1)
