"""A small backbone with ImageNet weights, quick enough to train on a CPU."""

from __future__ import annotations

import copy
from itertools import pairwise
from typing import Any

import torch
import torch.nn.functional as F
from mmengine.model import BaseModule
from mmengine.registry import MODELS
from torch import Tensor, nn

from apro_mm.weights.lite import ARCHITECTURE, imagenet_weights

OUTPUT_STAGES = (1, 2, 4, 6)


class FoldedConv(nn.Module):
    """A convolution and a frozen batch norm in one pass over the features."""

    def __init__(self, conv: nn.Conv2d, norm: nn.BatchNorm2d) -> None:
        super().__init__()
        self.conv = conv
        self.norm = norm.requires_grad_(False)

    def forward(self, x: Tensor) -> Tensor:
        from timm.layers import Conv2dSame, conv2d_same

        conv = self.conv
        convolve: Any = conv2d_same if isinstance(conv, Conv2dSame) else F.conv2d
        return convolve(x, *self._folded(), conv.stride, conv.padding, conv.dilation, conv.groups)

    def fused(self) -> nn.Conv2d:
        """A plain convolution that gives the same, so that an exported file has no norm."""
        conv = copy.deepcopy(self.conv)
        conv.weight, conv.bias = (nn.Parameter(each.detach()) for each in self._folded())
        return conv

    def _folded(self) -> tuple[Tensor, Tensor]:
        norm: Any = self.norm
        scale = norm.weight * (norm.running_var + norm.eps).rsqrt()
        weight = self.conv.weight * scale[:, None, None, None]
        return weight, norm.bias - norm.running_mean * scale


def fold_norms(network: nn.Module) -> None:
    """Folds each of timm's norms into the convolution before it, and leaves its activation."""
    for parent in list(network.modules()):
        for (conv_name, conv), (norm_name, norm) in pairwise(list(parent.named_children())):
            if isinstance(conv, nn.Conv2d) and isinstance(norm, nn.BatchNorm2d):
                setattr(parent, conv_name, FoldedConv(conv, norm))
                setattr(parent, norm_name, norm.act)


@MODELS.register_module()
class EfficientNetLite(BaseModule):
    """EfficientNet-Lite0: 24, 40, 112 and 320 channels at strides 4 to 32.

    It expects RGB with mean 127 and std 128. Its batch norms are frozen, and so are its
    depthwise convolutions, whose gradients would take a quarter of a step on a CPU.

    Args:
        frozen_stages: The stem and this many of the seven stages are not trained.
        pretrained: Whether `init_weights` loads the ImageNet weights.
    """

    def __init__(
        self, frozen_stages: int = 3, pretrained: bool = True, init_cfg: dict | None = None
    ) -> None:
        super().__init__(init_cfg)
        import timm  # slow to import, and most configs do not need it

        network: nn.Module = timm.create_model(ARCHITECTURE)
        fold_norms(network)
        self.stem = nn.Sequential(network.get_submodule("conv_stem"), network.get_submodule("bn1"))
        self.stages = nn.ModuleList(network.get_submodule("blocks").children())
        self.pretrained = pretrained
        depthwise = [m for m in self.modules() if isinstance(m, nn.Conv2d) and m.groups > 1]
        for module in [self.stem, *self.stages[:frozen_stages], *depthwise]:
            module.requires_grad_(False)

    def init_weights(self) -> None:
        if not self.pretrained or self.init_cfg:
            return super().init_weights()
        weights = imagenet_weights()  # the classifier's are left over
        self.load_state_dict(dict(zip(self.state_dict(), weights, strict=False)))

    def forward(self, images: Tensor) -> tuple[Tensor, ...]:
        """[B, 3, H, W] -> four feature maps"""
        # Depthwise convolutions are several times faster on CPUs with the channels last.
        maps = self.stem(images.contiguous(memory_format=torch.channels_last))
        outputs = []
        for index, stage in enumerate(self.stages):
            maps = stage(maps)
            if index in OUTPUT_STAGES:
                outputs.append(maps)
        return tuple(outputs)
