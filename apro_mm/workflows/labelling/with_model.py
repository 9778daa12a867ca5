"""Labelling with the model in a work dir."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from apro_mm._compat.renames import former_names
from apro_mm.data.annotations import Record, annotations_by_image, box_pixels, clipped_box
from apro_mm.data.crops import Box
from apro_mm.data.images import read_rgb
from apro_mm.data.masks import run_lengths
from apro_mm.data.reading.boxes import BoxSet
from apro_mm.data.work_dir import WorkDir
from apro_mm.devices import Device
from apro_mm.inference.frozen_rcnn import FrozenRCNNModel
from apro_mm.inference.loading import load_model
from apro_mm.log import logger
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
from apro_mm.workflows.labelling.progress import Progress
from apro_mm.workflows.labelling.writing import write_results

if TYPE_CHECKING:
    from apro_mm.inference.frameworks import ConfiguredModel


def label_with_model(
    request: LabelOptions, work_dir: Path, propagate: bool = True, device: Device = None
) -> str:
    """Returns a summary. `propagate` is for the MMDetection models, whose guesses need it."""
    run = WorkDir(work_dir)
    run.check_kind(marks=False)
    boxes = request.read(run.own_files()).logged()
    progress = Progress.beside(request.out)
    with progress.locked():
        progress.key_by_content(boxes, request.keeps)
        if progress.begin(json.dumps([run.model_digests(), propagate, request.tidying])):
            logger.info(f"Going on from {progress.path}.")
        _label_images(load_model(work_dir, device), boxes, request, progress, propagate)
        return write_results(request, boxes, progress)


def _label_images(
    model: Any, boxes: BoxSet, request: LabelOptions, progress: Progress, propagate: bool
) -> None:
    annotations = boxes.coco["annotations"]
    groups = annotations_by_image(annotations)
    total = sum(not request.keeps(each) for each in annotations)
    with progress_bar(desc="Labelling", total=total, unit="box") as bar:
        for place, image in enumerate(boxes.coco["images"]):
            group = groups.get(image["id"], [])
            wanted = [each for each in group if not request.keeps(each)]
            if wanted and progress.result(place, len(wanted)) is None:
                rgb = read_rgb(boxes.folder / image["file_name"])
                if isinstance(model, FrozenRCNNModel):
                    result = _all_at_once(model, rgb, image, group, request)
                else:
                    result = [_prompted(each, image, rgb, model, propagate) for each in wanted]
                progress.keep_result(place, result, [])
            bar.update(len(wanted))


def _all_at_once(
    model: FrozenRCNNModel,
    rgb: np.ndarray,
    image: Record,
    group: Sequence[Record],
    options: LabelOptions,
) -> list[Record]:
    """The model stands in for the teacher, so its masks fit their boxes and share no pixel."""
    items = [
        Item(place, a, Box.of(a["bbox"], rgb.shape), options.keeps(a), bool(clipped_box(a, image)))
        for place, a in enumerate(group)
    ]
    asked = [item for item in items if item.is_askable and not item.is_kept]
    outlines = zip(asked, model.outline(rgb, [item.box for item in asked]), strict=True)
    logits = {item.place: BoxLogits(own, quality=1.0) for item, own in outlines}
    return finish(rgb, items, logits, student=None, tidying=options.tidying)


def _prompted(
    annotation: Record, image: Record, rgb: np.ndarray, trained: ConfiguredModel, propagate: bool
) -> Record:
    """The annotation's new `fields`, and the `outcome` that says where its mask came from."""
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
    return dict(fields=fields, outcome=outcome if area else OUTSIDE)


__getattr__ = former_names(__name__)
