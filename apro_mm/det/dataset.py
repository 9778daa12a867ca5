"""Loading boxes, and nothing else unless it is asked for."""

from __future__ import annotations

import os
from collections import Counter
from typing import Any

import numpy as np
from mmdet.datasets import BaseDetDataset
from mmdet.datasets.transforms import LoadAnnotations
from mmdet.registry import DATASETS, TRANSFORMS
from mmdet.structures.mask import BitmapMasks
from mmengine.logging import print_log

from apro_mm.data.annotations import Record, class_names, clipped_box, has_mask, is_ignored
from apro_mm.data.formats.coco import read_coco
from apro_mm.data.images import checked_size
from apro_mm.data.masks import check_masks
from apro_mm.data.plurals import counted
from apro_mm.det.encoded_masks import EncodedMasks
from apro_mm.errors import InputError
from apro_mm.progress import progress_bar


@DATASETS.register_module()
class BoxDataset(BaseDetDataset):
    """A COCO-format file, of which only the boxes count.

    Classes are those of `metainfo`, matched by name, or else the file's in the order of their ids.

    Args:
        keep_masks: Passes on the masks that the file has, for `LoadBoxesAndAnyMasks`.
        check_images: First makes sure that every image is there, whole, and of the stated size.
    """

    def __init__(
        self, *args: Any, keep_masks: bool = False, check_images: bool = True, **kwargs: Any
    ) -> None:
        self.keep_masks = keep_masks
        self.check_images = check_images
        super().__init__(*args, **kwargs)

    def load_data_list(self) -> list[dict]:
        coco = read_coco(self.ann_file)
        if self.keep_masks or self.test_mode:  # so that a bad mask does not wait for evaluation
            check_masks(coco, self.ann_file)
        classes = self._metainfo.setdefault("classes", class_names(coco))
        self._metainfo["ann_file"] = self.ann_file  # for BoxMaskMetric
        labels = {
            c["id"]: classes.index(c["name"]) for c in coco["categories"] if c["name"] in classes
        }
        if not labels:
            raise InputError(f"{self.ann_file}: it has none of the classes {list(classes)}")
        folder = self.data_prefix.get("img", self.data_root or "")
        items = {
            image["id"]: dict(
                img_id=image["id"],
                img_path=os.path.join(folder, image["file_name"]),
                height=image["height"],
                width=image["width"],
                instances=[],
            )
            for image in coco["images"]
        }
        counts: Counter[str] = Counter()
        for annotation in coco["annotations"]:
            counts[self._add_instance(items[annotation["image_id"]], annotation, labels)] += 1
        outcomes = ", ".join(f"{count} {outcome}" for outcome, count in counts.most_common())
        self.image_count = len(items)  # before any filter
        self.summary = f"{counted(len(items), 'image')}; boxes: {outcomes or 'none'}"
        print_log(f"{self.ann_file}: {self.summary}", "current")
        if self.check_images:
            for item in progress_bar(items.values(), "Checking images", delay=2):
                checked_size(item["img_path"], (item["width"], item["height"]))
        return list(items.values())

    def _add_instance(self, item: dict, annotation: Record, labels: dict) -> str:
        """Adds the box to its image if it is usable, and says what became of it."""
        if annotation["category_id"] not in labels:
            return "skipped as another class"
        if is_ignored(annotation):
            return "skipped as crowds or ignored"
        if (box := clipped_box(annotation, item)) is None:
            return "skipped as under a pixel or outside"
        instance = dict(bbox=box, bbox_label=labels[annotation["category_id"]], ignore_flag=0)
        if self.keep_masks and has_mask(annotation):
            instance["mask"] = annotation["segmentation"]
        item["instances"].append(instance)
        x, y, width, height = annotation["bbox"]
        return "used" if box == [x, y, x + width, y + height] else "clipped"

    def filter_data(self) -> list[dict]:
        if self.test_mode or not self.filter_cfg:
            return self.data_list
        return [
            item
            for item in self.data_list
            if (item["instances"] or not self.filter_cfg.get("filter_empty_gt"))
            and min(item["width"], item["height"]) >= self.filter_cfg.get("min_size", 0)
        ]


@TRANSFORMS.register_module()
class LoadBoxesAndAnyMasks(LoadAnnotations):
    """For heads with `use_masks`. An instance that has only a box gets an empty mask.

    Args:
        lazy: Decodes each mask only when it is resized, so that a photograph's are never all whole.
    """

    def __init__(self, lazy: bool = False) -> None:
        super().__init__(with_bbox=True, with_mask=True)
        self.lazy = lazy

    def _load_masks(self, results: dict) -> None:
        size = results["ori_shape"]
        if self.lazy:
            outlines = [instance.get("mask") for instance in results["instances"]]
            results["gt_masks"] = EncodedMasks(outlines, size)
            return
        masks = np.zeros((len(results["instances"]), *size), np.uint8)
        for mask, instance in zip(masks, results["instances"], strict=True):
            outline = instance.get("mask")
            if isinstance(outline, list):
                outline = [polygon for polygon in outline if len(polygon) >= 6]
            if outline:
                mask[:] = self._poly2mask(outline, *size)
        results["gt_masks"] = BitmapMasks(masks, *size)
