"""The image as the pairwise losses see it."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import torch
from torch import Tensor, nn

from apro_mm.ops import SpanningTree, build_tree
from apro_mm.ops.checks import at_least_fp32, check_guide
from apro_mm.ops.guides import guide_from_rgb, resize, rgb_from_guide

T = TypeVar("T")
NOISE = 0.02  # about one grey level, which is not worth stretching


class Guide:
    """A batch of images, with what has been derived from them during this step.

    Args:
        image: [B, 3, H, W], RGB with ImageNet's mean and std. Every zeta assumes this scale.
        feature: [B, D, h, w] a network's feature map, for the losses that use one.
        unpadded_sizes: Each image's height and width. By default, nothing is padding.
    """

    def __init__(
        self,
        image: Tensor,
        feature: Tensor | None = None,
        unpadded_sizes: Sequence[Sequence[int]] | None = None,
    ) -> None:
        check_guide("image", image)
        self.image = at_least_fp32(image.detach())
        self.feature = feature
        self.unpadded_sizes = unpadded_sizes or [image.shape[2:]] * len(image)
        self._derived: dict[Hashable, Any] = {}

    @classmethod
    def from_rgb(cls, rgb: Tensor, **options: Any) -> Guide:
        """rgb: [B, 3, H, W] from 0 to 255"""
        return cls(guide_from_rgb(rgb), **options)

    @classmethod
    def from_inputs(cls, inputs: Tensor, preprocessor: nn.Module, **options: Any) -> Guide:
        """From a network's inputs [B, 3, H, W], however its MM data preprocessor scaled them."""
        pixels = inputs.float()
        if getattr(preprocessor, "mean", None) is not None:
            pixels = pixels * preprocessor.std + preprocessor.mean  # type: ignore[operator]
        # MM pipelines load BGR. MMEngine and MMSegmentation name the swap differently.
        names = "_channel_conversion", "channel_conversion"
        is_rgb = any(getattr(preprocessor, name, False) for name in names)
        return cls.from_rgb(pixels if is_rgb else pixels.flip(1), **options)

    def rgb(self) -> Tensor:
        """[B, 3, H, W] from 0 to 255"""
        return rgb_from_guide(self.image)

    def derived(self, key: Hashable, compute: Callable[[], T]) -> T:
        """`compute()`, once for each key, however many predictions share this guide."""
        if key not in self._derived:
            self._derived[key] = compute()
        return self._derived[key]

    def at(self, size: Sequence[int]) -> Guide:
        """The guide with its image resized."""
        if tuple(size) == self.image.shape[2:]:
            return self
        return self.derived(tuple(size), lambda: Guide(resize(self.image, size), self.feature))

    def with_contrast(self, least: float) -> Guide:
        """The guide with each faint image stretched to a standard deviation of about `least`."""
        return self.derived(("contrast", least), lambda: self._stretched(least))

    def _stretched(self, least: float) -> Guide:
        parts = zip(self.image, self.unpadded_sizes, strict=True)
        variances = [
            image[:, :height, :width].var((1, 2), correction=0) for image, (height, width) in parts
        ]
        gains = least / (torch.stack(variances).mean(1).sqrt() + NOISE)
        image = self.image * gains.clamp(min=1).view(-1, 1, 1, 1)
        return Guide(image, self.feature, self.unpadded_sizes)

    @property
    def tree(self) -> SpanningTree:
        return self.derived("tree", lambda: build_tree(self.image))

    def required_feature(self) -> Tensor:
        if self.feature is None:
            raise ValueError("this loss is set to use a feature map: pass Guide(image, feature)")
        return self.feature

    def split(self) -> list[Guide]:
        """A guide for each image."""
        features = [None] * len(self.image) if self.feature is None else self.feature.split(1)
        parts = zip(self.image.split(1), features, self.unpadded_sizes, strict=True)
        return [Guide(image, feature, [size]) for image, feature, size in parts]
