"""Images with true label maps, and with strokes and clicks: real ones, or drawn by a rule."""

from __future__ import annotations

import random
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from apro_mm.data.annotations import annotations_by_image, ordered_categories
from apro_mm.data.formats.coco import read_coco
from apro_mm.data.marks.images import MarkReader
from apro_mm.data.marks.strokes import UNLABELLED, Mark, draw_marks
from apro_mm.data.masks import decoded

IMAGES = 12  # of a set whose marks are drawn here
OBJECTS_A_CLASS, BACKGROUND_STROKES = 3, 2


class MarkedSample(NamedTuple):
    """All three maps are [H, W]."""

    path: Path
    truth: np.ndarray
    scribbles: np.ndarray
    clicks: np.ndarray


def samples_of(data: Path, split: str) -> tuple[list[MarkedSample], list[str]]:
    """And the classes. `data` is the VOC foreground set, or has annotations/SPLIT.json."""
    if (data / "scribbles").is_dir():
        return _foreground_samples(data, split), ["background", "object"]
    coco, draw = read_coco(data / f"annotations/{split}.json"), random.Random(0)
    categories = ordered_categories(coco)
    labels = {category["id"]: label for label, category in enumerate(categories, 1)}
    groups = annotations_by_image(coco["annotations"])
    usable, samples = [image for image in coco["images"] if image["id"] in groups], []
    for image in draw.sample(usable, min(IMAGES, len(usable))):
        truth = np.zeros((image["height"], image["width"]), np.uint8)
        for each in groups[image["id"]]:
            truth[decoded(each["segmentation"], truth.shape)] = labels[each["category_id"]]
        strokes, blank = list(_strokes(truth, draw)), np.full_like(truth, UNLABELLED)
        clicks = [Mark(label, [points[len(points) // 2]]) for label, points in strokes]
        maps = draw_marks(blank, strokes), draw_marks(blank, clicks)
        samples.append(MarkedSample(data / split / image["file_name"], truth, *maps))
    return samples, ["background", *(category["name"] for category in categories)]


def _foreground_samples(data: Path, split: str) -> list[MarkedSample]:
    """Every fourth image is val. Of the others, every third stands for train."""
    clicks = sorted((data.parent / "voc/points").glob("*.json"))
    readers = [
        MarkReader(data / "images", paths, ["background", "object"], merge_objects=True)
        for paths in ([data / "ground_truth"], [data / "scribbles"], clicks)
    ]
    names = sorted(readers[0].images)
    chosen = names[::4] if split == "val" else [n for i, n in enumerate(names) if i % 4][::3]
    return [
        MarkedSample(images[0].path, *(image.labels() for image in images))
        for images in zip(*(reader.read(chosen) for reader in readers), strict=True)
    ]


def _strokes(truth: np.ndarray, draw: random.Random) -> Iterator[Mark]:
    for label in np.unique(truth).tolist():
        parts, count = ndimage.label(truth == label)
        by_area = (np.argsort(-np.bincount(parts.ravel())[1:]) + 1).tolist()
        larger_half = by_area[: max(count // 2, OBJECTS_A_CLASS)]
        chosen = draw.sample(larger_half, min(OBJECTS_A_CLASS, count))
        for part in chosen if label else by_area[:1] * BACKGROUND_STROKES:
            yield Mark(label, _wander(parts == part, draw))


def _wander(region: np.ndarray, draw: random.Random) -> list[tuple[float, float]]:
    """A line that keeps away from the region's outline, and is about as long as it is wide."""
    depth = ndimage.distance_transform_edt(np.pad(region, 1))[1:-1, 1:-1]
    inner = depth >= min(0.5 * depth.max(), 6)
    points, heading = [draw.choice(np.argwhere(inner)).astype(float)], draw.uniform(0, 2 * np.pi)
    for _ in range(int(np.sqrt(region.sum()) / 2)):
        step = points[-1] + 2 * np.array([np.sin(heading), np.cos(heading)])
        row, column = step.round().astype(int).clip(0, np.subtract(region.shape, 1))
        if inner[row, column] and np.abs(step - (row, column)).max() < 1:
            points.append(step)
        heading += draw.gauss(0, 0.1) if points[-1] is step else 1
    return [(float(x), float(y)) for y, x in points]
