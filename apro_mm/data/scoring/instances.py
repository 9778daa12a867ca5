"""All the figures for found objects, as metrics.json holds them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

from apro_mm.data.annotations import Record, has_mask, is_ignored, ordered_categories
from apro_mm.data.scoring.average_precision import COCO_CAP, SIZES, Evaluation
from apro_mm.data.scoring.matching import Pair, best_threshold, by_threshold, pair_up

FORMAT = 1


class InstanceScores:
    """Of masks, if all objects and results have them, and of boxes.

    Args:
        truth: As `read_coco` gives it, with masks that `check_masks` has passed.
        results: COCO results, with the truth's ids.
    """

    def __init__(self, truth: Record, results: Sequence[Record]) -> None:
        self.truth, self.results = truth, results
        self.categories = ordered_categories(truth)
        self.objects = [each for each in truth["annotations"] if not is_ignored(each)]
        has_masks = all(map(has_mask, [*truth["annotations"], *results]))
        self.kind = "segm" if has_masks else "bbox"
        self.boxes = Evaluation(truth, results, "bbox")
        self.main = Evaluation(truth, results, "segm") if has_masks else self.boxes
        self.thresholds = by_threshold(pair_up(truth, results, self.kind, by_class=True))
        self.best = best_threshold(self.thresholds)

    def pairs_at_best(self) -> list[Pair]:
        """Whatever their classes, for the results that reach the best threshold."""
        kept = [each for each in self.results if each["score"] >= self.best["min_score"]]
        return pair_up(self.truth, kept, self.kind, by_class=False)

    def metrics(self) -> dict[str, Any]:
        counts = Counter(each["category_id"] for each in self.objects)
        groups = Counter((each["image_id"], each["category_id"]) for each in self.objects)
        is_crowded = max(groups.values(), default=0) > COCO_CAP
        return dict(
            format=FORMAT,
            images=len(self.truth["images"]),
            objects=len(self.objects),
            truth_is_model_labelled=any(
                "mask_confidence" in a or "score" in a for a in self.objects
            ),
            **self._figures(),
            uncapped=self._figures(capped=False) if is_crowded else None,
            best_threshold=self.best,
            classes={
                category["name"]: dict(objects=counts[category["id"]], **self._figures(label))
                for label, category in enumerate(self.categories)
            },
            sizes={size: self._figures(size=size) for size in SIZES},
        )

    def _figures(
        self, label: int | None = None, size: str | None = None, capped: bool = True
    ) -> dict[str, float | None]:
        boxes, main = (each.figures(label, size, capped) for each in (self.boxes, self.main))
        masks = main if self.kind == "segm" else dict.fromkeys(main)
        return dict(
            mask_ap=masks["ap"],
            mask_ap50=masks["ap50"],
            box_ap=boxes["ap"],
            box_ap50=boxes["ap50"],
            recall=main["recall"],
        )
