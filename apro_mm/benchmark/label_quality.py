"""How near `apro-mm label` comes to true masks that it was not shown."""

from __future__ import annotations

import time
from pathlib import Path

import numpy as np
from pycocotools import mask as mask_utils
from pycocotools.coco import COCO
from scipy.stats import spearmanr

from apro_mm import label, train
from apro_mm.data.annotations import Record
from apro_mm.data.files import write_json
from apro_mm.data.formats.coco import read_coco

OWN_MODEL_STEPS = 500
CIRCLE = np.array([(np.cos(turn), np.sin(turn)) for turn in np.linspace(0, 2 * np.pi, 100)])


def score_labels(data: Path, work_dir: Path) -> list[dict]:
    """Trains on the boxes of the train split with `lite`, and labels both splits.

    `data` holds annotations/{train,val}.json, train/ and val/.
    """
    rows = []
    for split in ("train", "val"):
        truth = data / f"annotations/{split}.json"
        boxes, raw, masks = (work_dir / f"{split}_{n}.json" for n in ("boxes", "raw", "masks"))
        coco = read_coco(truth)
        for annotation in coco["annotations"]:
            del annotation["segmentation"], annotation["area"]
        write_json(boxes, coco)
        images, run = data / split, work_dir / "run"
        start = time.monotonic()
        if split == "train":
            train(boxes, images, work_dir=run, model="lite")
        trained = time.monotonic()
        label(boxes, images, out=masks, work_dir=run)
        seconds = {"training s": trained - start, "labelling s": time.monotonic() - trained}
        label(boxes, images, out=raw, work_dir=run, raw=True)
        rows.append({"split": split, **_overlaps(COCO(truth), COCO(raw), COCO(masks)), **seconds})
    return rows


def _overlaps(truth: COCO, raw: COCO, labelled: COCO) -> dict[str, str]:
    """Mean IoUs, beside two shapes that need no model."""
    ious, confidences = [], []
    for key, annotation in labelled.anns.items():
        true_mask, (x, y, width, height) = truth.annToRLE(truth.anns[key]), annotation["bbox"]
        corners = [x, y, x + width, y, x + width, y + height, x, y + height]
        ellipse = (x, y) + (1 + CIRCLE) * (width / 2, height / 2)
        masks = mask_utils.frPyObjects([corners, ellipse.ravel().tolist()], *true_mask["size"])
        masks += [raw.annToRLE(raw.anns[key]), labelled.annToRLE(annotation)]
        ious.append(mask_utils.iou(masks, [true_mask], [0])[:, 0])
        confidences.append(annotation["mask_confidence"])
    names = "filled boxes", "ellipses", "label --raw", "label"
    correlation = spearmanr(confidences, [each[-1] for each in ious])[0]
    return {
        "boxes": str(len(ious)),
        **{name: f"{mean:.3f}" for name, mean in zip(names, np.mean(ious, 0), strict=True)},
        "rank correlation with confidence": f"{correlation:.2f}",
    }


def score_own_models(data: Path, work_dir: Path) -> list[dict]:
    """`train` on the train split's boxes, beside `label` and then `train --use-masks`."""
    boxes, masks, images = work_dir / "boxes.json", work_dir / "masks.json", data / "train"
    coco = read_coco(data / "annotations/train.json")
    for annotation in coco["annotations"]:
        del annotation["segmentation"], annotation["area"]
    write_json(boxes, coco)
    if not masks.exists():
        label(boxes, images, out=masks)
    row: dict[str, object] = {"mask AP on val": data.name}
    validation: Record = dict(val_ann=data / "annotations/val.json", val_images=data / "val")
    for title, ann in (("from boxes", boxes), ("from label's masks", masks)):
        options: Record = dict(model="lite", iters=OWN_MODEL_STEPS, use_masks=ann == masks)
        report = train(ann, images, work_dir=work_dir / ann.stem, **validation, **options)
        row[title] = report.metrics["mask_ap"]
    return [row]
