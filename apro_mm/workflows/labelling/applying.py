"""What `apro-mm label --apply` does: a reviewer's decisions, and nothing else."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import torch
from pycocotools import mask as mask_utils

from apro_mm.data.annotations import Record, annotations_by_image, has_mask
from apro_mm.data.crops import Box
from apro_mm.data.decisions import REVIEWS, Decision, Origin, read_decisions
from apro_mm.data.images import read_rgb
from apro_mm.data.masked_set import MaskedSet
from apro_mm.data.masks import check_masks, decoded, encoded
from apro_mm.data.provenance import KEY
from apro_mm.data.reading.boxes import BoxSet
from apro_mm.devices import Device, choose_device
from apro_mm.errors import InputError
from apro_mm.inference.clicking import box_with, clicked_logits
from apro_mm.inference.overlaps import MaskCandidate
from apro_mm.progress import progress_bar
from apro_mm.teachers.box_logits import certainty
from apro_mm.teachers.loading import load_box_teacher
from apro_mm.teachers.promptable import BoxTeacher
from apro_mm.weights.sources import Source
from apro_mm.workflows.labelling.delivering import deliver, without_mask
from apro_mm.workflows.labelling.finishing import mask_fields
from apro_mm.workflows.labelling.options import LabelOptions
from apro_mm.workflows.labelling.progress import Progress


def apply_decisions(
    request: LabelOptions, path: Path, weights: Source | None = None, device: Device = None
) -> str:
    """`request.ann` is the file that was reviewed. Returns a summary."""
    origin, decisions = read_decisions(path)
    boxes = request.read([path]).logged()
    _check_match(boxes, origin, decisions, request.ann, path)
    check_masks(boxes.coco, request.ann)
    annotations = [
        _decided(each, decisions.get(str(each["id"]))) for each in boxes.coco["annotations"]
    ]
    coco = boxes.coco | dict(annotations=annotations)
    check_masks(coco, path)
    sizes = {image["id"]: (image["height"], image["width"]) for image in coco["images"]}
    clicked = []
    for each in (each for each in annotations if str(each["id"]) in decisions):
        decision, size = decisions[str(each["id"])], sizes[each["image_id"]]
        if decision.action == "accept":
            if not has_mask(each):
                raise InputError(f"{path}: id {each['id']} is accepted, but has no mask")
            each["area"] = int(mask_utils.area(encoded(each["segmentation"], size)))
        elif decision.action == "clicks":
            if not all(0 <= x < size[1] and 0 <= y < size[0] for x, y, _ in decision.clicks):
                raise InputError(f"{path}: id {each['id']} has a click outside its image")
            clicked.append(each)
    if clicked:
        teacher = load_box_teacher(weights).to(choose_device(device))
        for rgb, each in progress_bar(
            _with_images(boxes, clicked), "Correcting", len(clicked), unit="box"
        ):
            each.update(_corrected(teacher, rgb, each, decisions[str(each["id"])], request))

    settled = {each["id"] for each in annotations if not _awaits_review(each)}
    with Progress.beside(request.out).locked():
        written = deliver(request, MaskedSet(coco, boxes.folder, kept=settled), lambda _: [])
    counts = Counter(REVIEWS[decision.action] for decision in decisions.values())
    counts["as they were"] = len(annotations) - len(decisions)
    return (
        f"{written} Masks: {', '.join(f'{n} {what}' for what, n in counts.items() if n) or 'none'}."
    )


def _check_match(
    boxes: BoxSet, origin: Origin, decisions: Mapping[str, Decision], ann: Path, path: Path
) -> None:
    note = boxes.coco.get(KEY)
    if not isinstance(note, dict) or note.get("run") != origin.run:
        raise InputError(
            f"{path} was made for other masks than those in {ann}. Name the file that "
            f"was written with the page, then {origin.masks}, with --ann"
        )
    ids = Counter(str(each["id"]) for each in boxes.coco["annotations"])
    if wrong := [key for key in decisions if ids[key] != 1]:
        raise InputError(f"{path} decides on id {wrong[0]}, which {ann} has {ids[wrong[0]]} times")


def _decided(annotation: Record, decision: Decision | None) -> Record:
    if decision is None:
        return annotation
    marked = annotation | dict(mask_review=REVIEWS[decision.action])
    if decision.action == "reject":
        return without_mask(marked)
    return marked | (dict(segmentation=decision.segmentation) if decision.segmentation else {})


def _awaits_review(annotation: Record) -> bool:
    is_the_models = has_mask(annotation) and "mask_confidence" in annotation
    return is_the_models and annotation.get("mask_review") != REVIEWS["accept"]


def _with_images(boxes: BoxSet, annotations: list[Record]) -> Iterator[tuple[np.ndarray, Record]]:
    groups = annotations_by_image(annotations)
    for image in (image for image in boxes.coco["images"] if image["id"] in groups):
        rgb = read_rgb(boxes.folder / image["file_name"])
        yield from ((rgb, each) for each in groups[image["id"]])


def _corrected(
    teacher: BoxTeacher,
    rgb: np.ndarray,
    annotation: Record,
    decision: Decision,
    request: LabelOptions,
) -> Record:
    """The annotation's new fields."""
    whole, drawn = Box(0, 0, rgb.shape[1], rgb.shape[0]), Box.of(annotation["bbox"], rgb.shape)
    if (box := box_with(drawn, decision.clicks)).is_empty:
        return {}
    mask = np.zeros(whole.size, bool)
    if has_mask(annotation):
        mask = decoded(annotation["segmentation"], whole.size)
    logits = clicked_logits(
        teacher, rgb, box, torch.tensor(mask[box.slices_in(whole)]), decision.clicks
    )
    fields = mask_fields(MaskCandidate(box, request.tidying(logits >= 0)), whole)
    grown = {} if box == drawn else dict(bbox=[box.x0, box.y0, box.size[1], box.size[0]])
    return fields | grown | dict(mask_confidence=round(certainty(logits), 3))
