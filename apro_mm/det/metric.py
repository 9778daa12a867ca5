"""COCO's metric for files that may hold only boxes."""

from __future__ import annotations

import logging
from typing import Any

from mmdet.datasets.api_wrappers import COCO
from mmdet.evaluation import CocoMetric
from mmdet.registry import METRICS
from mmengine.logging import print_log

from apro_mm.data.annotations import has_mask
from apro_mm.data.formats.coco import read_coco
from apro_mm.data.masks import check_masks


@METRICS.register_module()
class BoxMaskMetric(CocoMetric):
    """Box AP, and mask AP if every object has a mask. Results carry the file's own category ids.

    Args:
        ann_file: By default, that of the `BoxDataset` being evaluated.
    """

    metrics: list[str]

    def __init__(
        self, ann_file: str | None = None, metric: Any = ("bbox", "segm"), **kwargs: Any
    ) -> None:
        super().__init__(metric=[metric] if isinstance(metric, str) else list(metric), **kwargs)
        self.ann_file = ann_file
        self._coco_api = COCO()

    def compute_metrics(self, results: list) -> dict[str, float]:
        if not self._coco_api.dataset:
            self._read_ground_truth(self.ann_file or self.dataset_meta["ann_file"])
        metrics = super().compute_metrics(results)
        if not metrics and not self.format_only:  # nothing was detected
            return {f"{name}_mAP": 0.0 for name in self.metrics}
        return metrics

    def _read_ground_truth(self, path: str) -> None:
        coco = read_coco(path)
        check_masks(coco, path)
        ids = {category["name"]: category["id"] for category in coco["categories"]}
        # A class that the file lacks still needs an id for its detections.
        spare = max((known for known in ids.values() if isinstance(known, int)), default=0) + 1
        self.cat_ids = [
            ids.get(name, spare + i) for i, name in enumerate(self.dataset_meta["classes"])
        ]
        for number, annotation in enumerate(coco["annotations"], 1):
            annotation["id"] = number  # pycocotools takes an id of 0 for "unmatched"
        unmasked = sum(not has_mask(annotation) for annotation in coco["annotations"])
        if unmasked and "segm" in self.metrics:
            self.metrics = [name for name in self.metrics if name != "segm"] or ["bbox"]
            note = f"No mask AP, only box AP: {unmasked} objects in {path} have no mask."
            print_log(note, "current", logging.WARNING)
        self._coco_api.dataset = {"info": {}, **coco}
        self._coco_api.createIndex()
