"""DeepLabV2 (Chen et al., TPAMI 2018), which sees its input at three scales."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import torch
import torch.nn.functional as F
from mmseg.models.backbones import ResNet
from mmseg.models.decode_heads.decode_head import BaseDecodeHead
from mmseg.registry import MODELS
from mmseg.utils import SampleList
from torch import Tensor, nn


def _resized(maps: Tensor, size: Sequence[int]) -> Tensor:
    return F.interpolate(maps, tuple(size), mode="bilinear", align_corners=True)


@MODELS.register_module()
class MultiScaleResNet(ResNet):
    """Gives its last level for each of the input's `scales`, in place of its levels."""

    def __init__(self, scales: Sequence[float] = (1.0, 0.75, 0.5), **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.scales = scales

    def forward(self, x: Tensor) -> tuple[Tensor, ...]:
        """x: [B, 3, H, W]"""
        features = []
        for scale in self.scales:
            size = [int((side - 1) * scale) + 1 for side in x.shape[2:]]
            features.append(super().forward(_resized(x, size))[-1])
        return tuple(features)


@MODELS.register_module()
class DeepLabV2Head(BaseDecodeHead):
    """A sum of dilated convolutions at each scale. The result is the maximum over the scales.

    The result and each scale have a loss.

    Args:
        shrink_labels: Samples the labels at the logits' size, as published. That loses most
            clicks, so for those the logits are enlarged instead.
    """

    def __init__(
        self,
        in_channels: int = 2048,
        dilations: Sequence[int] = (6, 12, 18, 24),
        shrink_labels: bool = True,
        **kwargs: Any,
    ) -> None:
        initialised = dict(type="Normal", layer="Conv2d", std=0.01)
        defaults = dict(dropout_ratio=0, align_corners=True, init_cfg=initialised)
        super().__init__(in_channels, in_channels, **defaults | kwargs)
        self.shrink_labels = shrink_labels
        self.conv_seg = nn.ModuleList(
            nn.Conv2d(in_channels, self.out_channels, 3, padding=each, dilation=each)
            for each in dilations
        )

    def forward(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        """A [B, C, H, W] map for each scale, largest first -> the result, then each scale's"""
        by_scale = [torch.stack([conv(x) for conv in self.conv_seg]).sum(0) for x in inputs]
        resized = [_resized(each, by_scale[0].shape[2:]) for each in by_scale]
        # As published, the smallest scale alone meets the labels at its own size.
        return [torch.stack(resized).amax(0), *resized[:-1], by_scale[-1]]

    def loss_by_feat(self, outputs: Sequence[Tensor], samples: SampleList) -> dict[str, Tensor]:
        labels, losses = self._stack_batch_gt(samples)[:, 0], {}
        for index, logits in enumerate(outputs):
            if self.shrink_labels:
                targets = _sampled(labels, logits.shape[2:])
            else:
                targets, logits = labels, _resized(logits, labels.shape[1:])
            name = f"loss_ce_scale{index}" if index else "loss_ce"
            losses[name] = self.loss_decode(logits, targets, ignore_index=self.ignore_index)
        return losses

    def predict_by_feat(self, outputs: Sequence[Tensor], batch_img_metas: list[dict]) -> Tensor:
        return super().predict_by_feat(outputs[0], batch_img_metas)


def _sampled(labels: Tensor, size: Sequence[int]) -> Tensor:
    """[B, H, W] -> [B, *size], with aligned corners"""
    rows, columns = (
        torch.linspace(0, old - 1, new, device=labels.device).round().long()
        for old, new in zip(labels.shape[1:], size, strict=True)
    )
    return labels[:, rows[:, None], columns]
