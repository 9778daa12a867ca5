"""Labelling with the model in a work dir."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from apro_mm._compat.renames import former_names
from apro_mm.data.annotations import Record, annotations_by_image, box_pixels, clipped_box
from apro_mm.data.crops import Box
from apro_mm.data.images import read_rgb
from apro_mm.data.masks import run_lengths
from apro_mm.data.work_dir import WorkDir
from apro_mm.devices import Device
from apro_mm.inference.frozen_rcnn import FrozenRCNNModel
from apro_mm.inference.loading import load_model
from apro_mm.progress import progress_bar
from apro_mm.teachers.box_logits import BoxLogits
from apro_mm.workflows.labelling.finishing import Item, finish
from apro_mm.workflows.labelling.options import (
    LABELLED,
    NOT_FOUND,
    OUTSIDE,
    TOO_SMALL,
    LabelOptions,
)

if TYPE_CHECKING:
    from apro_mm.inference.frameworks import ConfiguredModel

# An annotation's id, its new fields, and how its mask came about.
Labelled = tuple[int | str, Record, str]


def label_with_model(
    request: LabelOptions, work_dir: Path, propagate: bool = True, device: Device = None
) -> str:
    """Returns a summary. `propagate` is for the MMDetection models, whose guesses need it."""
    run = WorkDir(work_dir)
    run.check_kind(marks=False)
    boxes = request.read(run.own_files()).logged()
    model, annotations = load_model(work_dir, device), boxes.coco["annotations"]
    groups, fields = annotations_by_image(annotations), {}
    outcomes: Counter[str] = Counter()
    total = sum(not request.keeps(each) for each in annotations)
    with progress_bar(desc="Labelling", total=total, unit="box") as bar:
        for image in boxes.coco["images"]:
            group = groups.get(image["id"], [])
            if not (wanted := [each for each in group if not request.keeps(each)]):
                continue
            rgb = read_rgb(boxes.folder / image["file_name"])
            if isinstance(model, FrozenRCNNModel):
                labelled = _all_at_once(model, rgb, image, group, request)
            else:
                labelled = (
                    (a["id"], *_mask_fields(a, image, rgb, model, propagate)) for a in wanted
                )
            for key, new_fields, outcome in labelled:
                fields[key] = new_fields
                outcomes[outcome] += 1
                bar.update()
    return request.write(boxes, lambda annotation: fields[annotation["id"]], outcomes)


def _all_at_once(
    model: FrozenRCNNModel,
    rgb: np.ndarray,
    image: Record,
    group: Sequence[Record],
    options: LabelOptions,
) -> Iterator[Labelled]:
    """The model stands in for the teacher, so its masks fit their boxes and share no pixel."""
    items = [
        Item(place, a, Box.of(a["bbox"], rgb.shape), options.keeps(a), bool(clipped_box(a, image)))
        for place, a in enumerate(group)
    ]
    asked = [item for item in items if item.is_askable and not item.is_kept]
    outlines = zip(asked, model.outline(rgb, [item.box for item in asked]), strict=True)
    logits = {item.place: BoxLogits(own, quality=1.0) for item, own in outlines}
    for result in finish(rgb, items, logits, student=None, tidying=options.tidying):
        yield group[result["place"]]["id"], result["fields"], result["outcome"]


def _mask_fields(
    annotation: Record, image: Record, rgb: np.ndarray, trained: ConfiguredModel, propagate: bool
) -> tuple[Record, str]:
    """Also says where the mask came from."""
    from apro_mm.inference.prompting import mask_in_box  # which needs MMDetection

    mask, confidence = np.zeros(rgb.shape[:2], bool, order="F"), 0.0
    rows, columns = box_pixels(annotation["bbox"], rgb.shape)
    if box := clipped_box(annotation, image):
        mask[rows, columns], confidence = mask_in_box(trained, rgb, box, (rows, columns), propagate)
    outcome = LABELLED
    if not mask[rows, columns].any():
        mask[rows, columns], confidence = True, 0.0
        outcome = NOT_FOUND if box else TOO_SMALL
    area = int(mask[rows, columns].sum())
    fields = dict(segmentation=run_lengths(mask), area=area, mask_confidence=round(confidence, 3))
    return fields, outcome if area else OUTSIDE


__getattr__ = former_names(__name__)
