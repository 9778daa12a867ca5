"""How near `apro-mm label` comes to true masks that it was not shown."""

from __future__ import annotations

import time
from pathlib import Path

import numpy as np
from pycocotools import mask as mask_utils
from pycocotools.coco import COCO
from scipy.stats import spearmanr

from apro_mm import cli
from apro_mm.data.coco import read_coco
from apro_mm.data.files import write_json


def score_labels(data: Path, work_dir: Path) -> list[dict]:
    """Trains on the boxes of the train split with default settings, and labels both splits.

    `data` holds annotations/{train,val}.json, train/ and val/.
    """
    rows = []
    for split in ("train", "val"):
        truth = data / f"annotations/{split}.json"
        boxes, masks = work_dir / f"{split}_boxes.json", work_dir / f"{split}_masks.json"
        coco = read_coco(truth)
        for annotation in coco["annotations"]:
            del annotation["segmentation"], annotation["area"]
        write_json(boxes, coco)
        options = [f"--ann={boxes}", f"--images={data / split}", f"--work-dir={work_dir / 'run'}"]
        start = time.monotonic()
        if split == "train":
            cli.main(["train", *options])
        trained = time.monotonic()
        cli.main(["label", *options, f"--out={masks}"])
        seconds = {"training s": trained - start, "labelling s": time.monotonic() - trained}
        rows.append({"split": split, **_overlaps(COCO(truth), COCO(masks)), **seconds})
    return rows


def _overlaps(truth: COCO, labelled: COCO) -> dict[str, str]:
    table = []
    for key, annotation in labelled.anns.items():
        true_mask, mask = truth.annToRLE(truth.anns[key]), labelled.annToRLE(annotation)
        (box,) = mask_utils.frPyObjects(np.array([annotation["bbox"]], float), *mask["size"])
        ious = mask_utils.iou([mask, box], [true_mask], [0])[:, 0]
        table.append([*ious, annotation["mask_confidence"]])
    ours, filled, confidence = np.transpose(table)
    return {
        "boxes": str(len(table)),
        "IoU of filled boxes": f"{filled.mean():.3f}",
        "IoU": f"{ours.mean():.3f}",
        "rank correlation with confidence": f"{spearmanr(confidence, ours)[0]:.2f}",
    }
