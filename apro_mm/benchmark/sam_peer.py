"""SAM as its authors run it: the whole image at 1,024 pixels, and one mask for a box."""

from __future__ import annotations

import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import segment_anything

from apro_mm.data.annotations import Record, annotations_by_image
from apro_mm.data.images import read_rgb
from apro_mm.data.masks import run_lengths
from apro_mm.teachers.sam.hub_names import with_authors_names
from apro_mm.weights.tensor_files import load_tensors

VITS = {768: "vit_b", 1024: "vit_l", 1280: "vit_h"}  # by their channels


def reference_predictor(weights: Path) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it registers its own TinyViT over timm's
        from mobile_sam import SamPredictor, sam_model_registry
    return SamPredictor(sam_model_registry["vit_t"](checkpoint=str(weights)).eval())


def vit_predictor(weights: Path) -> Any:
    tensors = with_authors_names(load_tensors(weights))
    name = VITS[tensors["image_encoder.pos_embed"].shape[-1]]
    model = segment_anything.sam_model_registry[name]()
    model.load_state_dict(tensors)
    return segment_anything.SamPredictor(model.eval())


def reference_masks(
    predictor: Any, versions: Sequence[Record], folder: Path
) -> tuple[list[dict[int, Record]], float]:
    """Masks by id for each version of a set's boxes, and the seconds that one version takes."""
    start = time.monotonic()
    groups = [annotations_by_image(coco["annotations"]) for coco in versions]
    masks: list[dict[int, Record]] = [{} for _ in versions]
    seconds = 0.0
    for image in versions[0]["images"]:
        predictor.set_image(read_rgb(folder / image["file_name"]))
        for index, group in enumerate(groups):
            for annotation in group[image["id"]]:
                x, y, width, height = annotation["bbox"]
                box = np.array([x, y, x + width, y + height])
                found = predictor.predict(box=box, multimask_output=False)[0][0]
                masks[index][annotation["id"]] = run_lengths(found)
            if index == 0:
                seconds += time.monotonic() - start
        start = time.monotonic()
    return masks, seconds
