"""Labelling with the model in a work dir."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from apro_mm.data.annotations import Record, annotations_by_image, box_pixels, clipped_box
from apro_mm.data.images import read_rgb
from apro_mm.data.masks import run_lengths
from apro_mm.det.zoom import window_around
from apro_mm.ops.guides import resample, resize
from apro_mm.workflows.labelling.completion import complete
from apro_mm.workflows.labelling.request import LABELLED, NOT_FOUND, OUTSIDE, TOO_SMALL, Request
from apro_mm.workflows.trained import Trained

MARGIN = 1.4  # within the range that RandomZoomToBox trains on


def label(
    work_dir: Path,
    ann: Path,
    images: Path | None,
    out: Path,
    classes: Path | None = None,
    as_polygons: bool = False,
    keep_masks: bool = False,
    propagate: bool = True,
) -> str:
    """Writes the labels at `ann` as a COCO file with masks, and returns a summary."""
    request = Request(ann, images, classes, out=out, polygons=as_polygons, keep_masks=keep_masks)
    return label_with_model(request, work_dir, propagate)


def label_with_model(request: Request, work_dir: Path, propagate: bool = True) -> str:
    trained = Trained(work_dir)
    boxes = request.read(trained.run.own_files()).announce()
    wanted = [each for each in boxes.coco["annotations"] if not request.keeps(each)]
    groups, fields = annotations_by_image(wanted), {}
    outcomes: Counter[str] = Counter()
    with tqdm(desc="Labelling", total=len(wanted), unit="box") as bar:
        for image in (image for image in boxes.coco["images"] if image["id"] in groups):
            rgb = read_rgb(boxes.folder / image["file_name"])
            for each in groups[image["id"]]:
                fields[each["id"]], outcome = _mask_fields(each, image, rgb, trained, propagate)
                outcomes[outcome] += 1
                bar.update()
    return request.write(boxes, lambda annotation: fields[annotation["id"]], outcomes)


def _mask_fields(
    annotation: Record, image: Record, rgb: np.ndarray, trained: Trained, propagate: bool
) -> tuple[Record, str]:
    """Also says where the mask came from."""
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


def mask_in_box(
    trained: Trained,
    rgb: np.ndarray,
    box: Sequence[float],
    pixels: tuple[slice, slice],
    propagate: bool = True,
) -> tuple[np.ndarray, float]:
    """The mask of `rgb[pixels]`, seen in a crop round the box, and a confidence.

    The confidence is the mask's soft IoU with the model's guess, times that with its completion.
    """
    x0, y0, x1, y1 = window_around(box, rgb.shape, MARGIN)
    crop, (rows, columns) = rgb[y0:y1, x0:x1], pixels
    place = slice(rows.start - y0, rows.stop - y0), slice(columns.start - x0, columns.stop - x0)
    box_in_crop = np.subtract(box, (x0, y0, x0, y0)).tolist()
    guess = final = _probabilities(trained, crop, box_in_crop).cpu()
    if propagate:
        inside = torch.zeros_like(guess, dtype=torch.bool)
        inside[place] = True
        final = complete(guess, torch.tensor(crop).permute(2, 0, 1), inside)
    mask = final[place] > 0.5
    return mask.numpy(), _soft_iou(mask, guess[place]) * _soft_iou(mask, final[place])


def _soft_iou(mask: Tensor, probabilities: Tensor) -> float:
    return float((probabilities * mask).sum() / probabilities.maximum(mask).sum().clamp(min=1e-6))


def _probabilities(trained: Trained, rgb: np.ndarray, box: list[float]) -> Tensor:
    """[H, W, 3] -> [H, W] for the object in the box."""
    inputs, samples = trained.batch_of(rgb)
    boxes = inputs.new_tensor([box]) * inputs.new_tensor(samples[0].scale_factor).repeat(2)
    logits = resize(trained.model.logits_for_boxes(inputs, samples, boxes)[None], inputs.shape[2:])
    height, width = samples[0].img_shape
    unpadded = logits[..., :height, :width].sigmoid()
    return resample(unpadded, rgb.shape[:2])[0, 0]
