"""The decoder of Learnable Tree Filter (Song et al., NeurIPS 2019)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import torch.nn.functional as F
from mmcv.cnn import ConvModule
from mmseg.models.decode_heads.decode_head import BaseDecodeHead
from mmseg.registry import MODELS
from torch import Tensor, nn

from apro_mm.ops import tree_filter


class ResidualUnit(nn.Module):
    def __init__(self, in_channels: int, channels: int, norm_cfg: dict | None) -> None:
        super().__init__()
        self.project = nn.Conv2d(in_channels, channels, 1, bias=False)
        self.refine = nn.Sequential(
            ConvModule(channels, channels, 3, padding=1, bias=False, norm_cfg=norm_cfg),
            nn.Conv2d(channels, channels, 3, padding=1, bias=False),
        )

    def forward(self, x: Tensor) -> Tensor:
        projected = self.project(x)
        return F.relu(projected + self.refine(projected))


@MODELS.register_module()
class LTFHead(BaseDecodeHead):
    """From the coarsest level to the finest, filters the decoder's state along that level's tree.

    Args:
        in_channels: Of each backbone level, finest first.
        embed_channels: Of the embedding that weighs the tree's edges.
    """

    def __init__(
        self,
        in_channels: Sequence[int],
        channels: int = 512,
        embed_channels: int = 256,
        groups: int = 16,
        **kwargs: Any,
    ) -> None:
        levels = list(range(len(in_channels)))
        defaults = dict(in_index=levels, dropout_ratio=0, align_corners=True, init_cfg=None)
        super().__init__(
            in_channels, channels, input_transform="multiple_select", **defaults | kwargs
        )
        self.groups = groups
        self.context = ConvModule(in_channels[-1], channels, 1, bias=False, norm_cfg=self.norm_cfg)
        self.laterals = nn.ModuleList(
            ResidualUnit(each, channels, self.norm_cfg) for each in in_channels
        )
        self.merges = nn.ModuleList(ResidualUnit(channels, channels, self.norm_cfg) for _ in levels)
        # The coarsest state is constant, so filtering would leave it as it is.
        self.embeddings = nn.ModuleList(
            nn.Conv2d(channels, embed_channels, 1, bias=False) for _ in levels[1:]
        )
        self.final_unit = ResidualUnit(channels, channels, self.norm_cfg)
        for module in self.modules():
            if isinstance(module, nn.Conv2d):
                module.reset_parameters()  # torch's default, as in Tree Energy Loss's code

    def forward(self, inputs: Sequence[Tensor]) -> Tensor:
        """A [B, C, H, W] map for each level -> logits at the finest level's size"""
        features = self._transform_inputs(inputs)
        state = self.context(features[-1].mean((2, 3), keepdim=True))
        for level, feature in reversed(list(enumerate(features))):
            if level < len(self.embeddings):
                state = F.interpolate(
                    state, feature.shape[2:], mode="bilinear", align_corners=self.align_corners
                )
                state = tree_filter(
                    state, self.embeddings[level](state), feature, groups=self.groups
                )
            state = self.merges[level](self.laterals[level](feature) + state)
        return self.cls_seg(self.final_unit(state))

    def init_weights(self) -> None:
        """Leaves the weights alone unless `init_cfg` is set: ConvModule would draw its own."""
        if self.init_cfg:
            super().init_weights()
