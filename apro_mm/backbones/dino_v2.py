"""A frozen backbone that knows far more than a small network can learn from a small set."""

from __future__ import annotations

import hashlib

import torch
from mmengine.model import BaseModule
from mmengine.registry import MODELS
from torch import Tensor

from apro_mm.backbones.efficientnet_lite import EfficientNetLite
from apro_mm.ops.guides import guide_from_rgb, resize

DETAIL_STAGES = 3


@MODELS.register_module()
class DinoV2(BaseModule):
    """DINOv2's ViT-S with 384 channels at stride 16, after two maps that show the edges.

    Those are EfficientNet-Lite0's, with 24 and 40 channels at strides 4 and 8. It expects RGB
    with mean 127 and std 128, and none of it is trained.

    Args:
        pretrained: Whether `init_weights` loads both networks' weights.
        weights: DINOv2's file, folder or hub name, in place of the default.
        remembered_mb: On a CPU, the ViT's output for this much of the training images is kept.
            That pays only if the pipeline gives the same few views of each again and again.
    """

    def __init__(
        self,
        pretrained: bool = True,
        weights: str | None = None,
        remembered_mb: float = 0,
        init_cfg: dict | None = None,
    ) -> None:
        super().__init__(init_cfg)
        from apro_mm.teachers.dino import Dino  # slow to import, and most configs do not need it

        self.vit = Dino()
        self.details = EfficientNetLite(frozen_stages=DETAIL_STAGES, pretrained=pretrained)
        self.details.stages = self.details.stages[:DETAIL_STAGES]
        self.pretrained, self.weights, self.remembered_mb = pretrained, weights, remembered_mb
        self.memory: dict[bytes, Tensor] = {}

    def init_weights(self) -> None:
        from apro_mm.teachers.dino import load_dino

        if not self.pretrained or self.init_cfg:
            return super().init_weights()
        self.details.init_weights()
        self.vit.load_state_dict(load_dino(self.weights).state_dict())

    @torch.no_grad()
    def forward(self, images: Tensor) -> tuple[Tensor, ...]:
        """[B, 3, H, W] -> three feature maps"""
        if self.training and self.remembered_mb and images.device.type == "cpu":
            features = torch.cat([self._remembered(image) for image in images.split(1)])
        else:
            features = self._features(images)
        return *self.details(images), features

    def _features(self, images: Tensor) -> Tensor:
        size = [-(-side // 16) * self.vit.stride for side in images.shape[2:]]
        return self.vit(guide_from_rgb(resize(images, size) * 128 + 127))

    def _remembered(self, image: Tensor) -> Tensor:
        key = hashlib.sha256(repr(image.shape).encode() + image.numpy().tobytes()).digest()
        if key in self.memory:
            return self.memory[key]
        features = self._features(image)
        if (len(self.memory) + 1) * features.nbytes <= self.remembered_mb * 10**6:
            self.memory[key] = features
        return features
