"""Padding test images as APro's release does for Mask2Former."""

from __future__ import annotations

from mmdet.datasets.transforms import Pad
from mmdet.registry import TRANSFORMS


@TRANSFORMS.register_module()
class PadKeepingShape(Pad):
    """`Pad` that leaves `img_shape` unpadded, as cutting the masks back to the image needs."""

    def transform(self, results: dict) -> dict:
        unpadded = results["img_shape"]
        return {**super().transform(results), "img_shape": unpadded}
