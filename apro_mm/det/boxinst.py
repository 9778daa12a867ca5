"""MMDetection's BoxInst, made to stand images without objects."""

from __future__ import annotations

import torch
from mmdet.models.detectors import BoxInst
from mmdet.registry import MODELS
from mmdet.structures import SampleList
from torch import Tensor

from apro_mm.losses.registry import running_iteration


@MODELS.register_module()
class BoxInstDetector(BoxInst):
    """Takes the stock model's arguments and checkpoints. It logs the warm-up of its loss apart."""

    @property
    def num_classes(self) -> int:
        return self.bbox_head.num_classes

    def loss(self, batch_inputs: Tensor, batch_data_samples: SampleList) -> dict[str, Tensor]:
        """batch_inputs: [B, 3, H, W]"""
        losses = super().loss(batch_inputs, batch_data_samples)
        # With no object these get no gradient, and the other ranks would wait for it.
        unreached = [*self.mask_head.parameters(), *self.bbox_head.controller.parameters()]
        nothing = 0 * torch.stack([each.sum() for each in unreached]).sum()
        losses["loss_mask_project"] = losses["loss_mask_project"] + nothing
        warmup = min((running_iteration() or 0) / self.mask_head.warmup_iters, 1.0)
        return {**losses, "pairwise_warmup": torch.full((), warmup, device=batch_inputs.device)}
