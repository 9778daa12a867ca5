"""COCO's average precision, by pycocotools, for the whole set, each class and each size."""

from __future__ import annotations

import contextlib
import io
from collections import Counter
from collections.abc import Sequence

import numpy as np
from pycocotools.coco import COCO
from pycocotools.cocoeval import COCOeval

from apro_mm.data.annotations import Record, ordered_categories

COCO_CAP = 100  # detections of one class in one image
SIZES = ("small", "medium", "large")


class Evaluation:
    """Of boxes, if `kind` is "bbox", or of masks, if it is "segm". Figures are in per cent.

    Args:
        truth: As `read_coco` gives it, with masks that `check_masks` has passed.
        results: COCO results, with the truth's ids.
    """

    def __init__(self, truth: Record, results: Sequence[Record], kind: str) -> None:
        self.categories = ordered_categories(truth)
        # pycocotools takes an id of 0 for "unmatched", and cannot sort ids of mixed types.
        images = {image["id"]: number for number, image in enumerate(truth["images"], 1)}
        labels = {category["id"]: number for number, category in enumerate(self.categories, 1)}

        def indexed(annotations: Sequence[Record]) -> COCO:
            coco = COCO()
            coco.dataset = dict(
                images=[dict(image, id=images[image["id"]]) for image in truth["images"]],
                categories=[dict(id=number) for number in labels.values()],
                annotations=[
                    dict(
                        a,
                        id=id,
                        image_id=images[a["image_id"]],
                        category_id=labels[a["category_id"]],
                    )
                    for id, a in enumerate(annotations, 1)
                ],
            )
            coco.createIndex()
            return coco

        if kind == "bbox":
            results = [dict(each, area=each["bbox"][2] * each["bbox"][3]) for each in results]
        groups = Counter((each["image_id"], each["category_id"]) for each in results)
        with contextlib.redirect_stdout(io.StringIO()):
            self.coco = COCOeval(indexed(truth["annotations"]), indexed(results), kind)
            self.coco.params.maxDets = [COCO_CAP, max([COCO_CAP + 1, *groups.values()])]
            self.coco.evaluate()
            self.coco.accumulate()

    def figures(
        self, label: int | None = None, size: str | None = None, capped: bool = True
    ) -> dict[str, float | None]:
        """`ap`, `ap50` and `recall`, which is at an IoU of 0.5. None where there is no object."""
        labels = slice(None) if label is None else label
        where = labels, SIZES.index(size) + 1 if size else 0, 0 if capped else 1
        precision = self.coco.eval["precision"][(slice(None), slice(None), *where)]
        recall = self.coco.eval["recall"][(0, *where)]
        return dict(ap=_mean(precision), ap50=_mean(precision[0]), recall=_mean(recall))

    def precision_at_recalls(self, label: int | None = None) -> list[float]:
        """At an IoU of 0.5, for each recall from 0 to 100."""
        precision = self.coco.eval["precision"][0, :, slice(None) if label is None else label, 0, 1]
        return [_mean(row) or 0.0 for row in precision]


def _mean(values: np.ndarray) -> float | None:
    known = np.asarray(values)[np.asarray(values) >= 0]
    return round(100 * float(known.mean()), 2) if known.size else None
