"""Labelling with the model in a work dir."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from apro_mm.data.annotations import Record, box_pixels, clipped_box, has_mask
from apro_mm.data.boxes import read_boxes
from apro_mm.data.files import check_writable, refuse_to_overwrite, write_json
from apro_mm.data.images import read_rgb
from apro_mm.data.masks import check_masks, polygons, run_lengths
from apro_mm.det.zoom import window_around
from apro_mm.errors import InputError
from apro_mm.ops.guides import resample, resize
from apro_mm.workflows.labelling.completion import complete
from apro_mm.workflows.trained import Trained

MARGIN = 1.4  # within the range that RandomZoomToBox trains on


def label(
    work_dir: Path,
    ann: Path,
    images: Path,
    out: Path,
    classes: Path | None = None,
    as_polygons: bool = False,
    keep_masks: bool = False,
    propagate: bool = True,
) -> str:
    """Writes the labels at `ann` as a COCO file with masks, and returns a summary."""
    trained = Trained(work_dir)
    if out.suffix.lower() != ".json":
        raise InputError(f"--out must name a .json file, got {out}")
    refuse_to_overwrite([out], filter(None, [ann, classes, *trained.run.own_files()]))
    coco = read_boxes(ann, images, classes)
    if keep_masks:
        check_masks(coco, ann)
    check_writable(out)

    counts: Counter[str] = Counter()
    wanted = defaultdict(list)
    for annotation in coco["annotations"]:
        if keep_masks and has_mask(annotation):
            counts["kept their own masks"] += 1
        else:
            wanted[annotation["image_id"]].append(annotation)
    replaced = sum(has_mask(each) for group in wanted.values() for each in group)
    with tqdm(desc="Labelling", total=sum(map(len, wanted.values())), unit="box") as bar:
        for image in (image for image in coco["images"] if image["id"] in wanted):
            rgb = read_rgb(images / image["file_name"])
            for annotation in wanted[image["id"]]:
                counts[_add_mask(annotation, image, rgb, trained, as_polygons, propagate)] += 1
                bar.update()
    coco.setdefault("info", {})  # which some versions of pycocotools need
    write_json(out, coco)
    outcomes = ", ".join(f"{count} {outcome}" for outcome, count in counts.most_common())
    note = f" {replaced} had masks already, which --keep-masks would keep." if replaced else ""
    return f"Wrote {out}. Boxes: {outcomes or 'none'}.{note}"


def _add_mask(
    annotation: Record,
    image: Record,
    rgb: np.ndarray,
    trained: Trained,
    as_polygons: bool,
    propagate: bool,
) -> str:
    """Says where the mask came from."""
    mask, confidence = np.zeros(rgb.shape[:2], bool, order="F"), 0.0
    rows, columns = box_pixels(annotation["bbox"], rgb.shape)
    if box := clipped_box(annotation, image):
        mask[rows, columns], confidence = mask_in_box(trained, rgb, box, (rows, columns), propagate)
    outcome = "labelled by the model"
    if not mask[rows, columns].any():
        mask[rows, columns], confidence = True, 0.0
        outcome = "filled, as no object was found" if box else "filled, as they are under a pixel"
    area = int(mask[rows, columns].sum())
    # COCO keeps crowds as run lengths, and no polygon is empty.
    encode = polygons if as_polygons and area and not annotation["iscrowd"] else run_lengths
    annotation.update(segmentation=encode(mask), area=area, mask_confidence=round(confidence, 3))
    return outcome if area else "left empty, as they are outside the image"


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
