"""Matching a query to a box by their extents."""

from __future__ import annotations

import torch
import torch.nn.functional as F
from mmdet.models.task_modules.assigners.match_cost import BaseMatchCost
from mmdet.registry import TASK_UTILS
from mmengine.structures import InstanceData
from torch import Tensor

from apro_mm.losses.projection import project
from apro_mm.ops.guides import resize

UPSAMPLINGS = (None, "projections", "logits")
QUERIES_AT_ONCE = 25  # at the input's size, where 100 would take 400 MB


@TASK_UTILS.register_module()
class BoxProjectionCost(BaseMatchCost):
    """The dice distances between a query's and a box's extents along both axes.

    Args:
        upsample: None compares them at the logits' size. The others compare at the input's size,
            as APro's release does. "logits" is its way exactly. "projections" enlarges only the
            two rows of maxima, which costs next to nothing, and settles near-ties otherwise.
    """

    def __init__(self, weight: float = 1.0, upsample: str | None = None) -> None:
        super().__init__(weight)
        if upsample not in UPSAMPLINGS:
            raise ValueError(f"upsample must be one of {UPSAMPLINGS}, got {upsample!r}")
        self.upsample = upsample

    def __call__(
        self, pred_instances: InstanceData, gt_instances: InstanceData, img_meta: dict | None = None
    ) -> Tensor:
        """Mask logits [Q, H, W] and box masks [K, H, W], each under `masks` -> costs [Q, K]

        To upsample, it takes `gt_instances.bboxes` [K, 4] in whole pixels, within
        `img_meta["batch_input_shape"]`.
        """
        logits, costs = pred_instances.masks.detach(), []
        with torch.autocast(logits.device.type, enabled=False):
            if self.upsample is None:
                peaks, targets = project(logits), project(gt_instances.masks)
            else:
                assert img_meta is not None
                size = img_meta["batch_input_shape"]
                peaks, targets = self._peaks_at(size, logits), _spans(gt_instances.bboxes, size)
            for peak, target in zip(peaks, targets, strict=True):
                pred = peak.sigmoid()
                squares = pred.square().sum(1, keepdim=True) + target.square().sum(1)
                costs.append(1 - (2 * pred @ target.T + 1) / (squares + 1))
        return self.weight * (costs[0] + costs[1])

    def _peaks_at(self, size: tuple[int, int], logits: Tensor) -> tuple[Tensor, Tensor]:
        """[Q, h, w] -> the maxima of the columns [Q, W] and of the rows [Q, H]"""
        if self.upsample == "projections":
            columns, rows = project(logits)
            return _stretched(columns, size[1]), _stretched(rows, size[0])
        parts = [
            project(resize(some[None].float(), size)[0]) for some in logits.split(QUERIES_AT_ONCE)
        ]
        return torch.cat([columns for columns, _ in parts]), torch.cat([rows for _, rows in parts])


def _stretched(profiles: Tensor, length: int) -> Tensor:
    return F.interpolate(profiles[None], length, mode="linear", align_corners=False)[0]


def _spans(boxes: Tensor, size: tuple[int, int]) -> tuple[Tensor, Tensor]:
    """[K, 4] -> which columns [K, W] and which rows [K, H] each box covers"""
    x0, y0, x1, y1 = boxes.split(1, 1)
    rows, columns = (torch.arange(side, device=boxes.device) for side in size)
    return ((columns >= x0) & (columns < x1)).float(), ((rows >= y0) & (rows < y1)).float()
