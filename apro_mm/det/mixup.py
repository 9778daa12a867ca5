"""MixUp that keeps its two images, as a mask must follow the edges of its own, and not of both."""

from __future__ import annotations

import numpy as np
import torch
from mmdet.datasets.transforms import CachedMixUp, PackDetInputs
from mmdet.registry import TRANSFORMS

from apro_mm.errors import InputError


@TRANSFORMS.register_module()
class LayeredMixUp(CachedMixUp):
    """Takes `CachedMixUp`'s place and arguments. Only filters and `PackLayers` may follow it."""

    def transform(self, results: dict) -> dict:
        image, boxes = results["img"], results["gt_bboxes"].tensor.clone()
        results = super().transform(results)
        if results["img"] is not image:
            results["unmixed"] = image, boxes, results["img"]
        return results


@TRANSFORMS.register_module()
class PackLayers(PackDetInputs):
    """`PackDetInputs`, with what `LayeredMixUp` kept.

    A mixed sample gets `rgb_layers` [2, 3, H, W], the second right to one grey level, and its
    instances get `layers` [K] of 0 and 1.
    """

    def transform(self, results: dict) -> dict:
        packed = super().transform(results)
        if "unmixed" not in results:
            return packed
        first, first_boxes, mixed = results["unmixed"]
        if not np.array_equal(mixed, results["img"]):
            raise InputError("LayeredMixUp must come after every step that changes the image")
        second = (2 * mixed.astype(np.int16) - first).clip(0, 255)
        bgr = torch.from_numpy(np.stack([first, second]).astype(np.uint8))
        sample = packed["data_samples"]
        sample.rgb_layers = bgr.permute(0, 3, 1, 2).flip(1)
        boxes = sample.gt_instances.bboxes.tensor  # told by their values, as filters drop some
        sample.gt_instances.layers = 1 - (boxes[:, None] == first_boxes).all(2).any(1).long()
        return packed
