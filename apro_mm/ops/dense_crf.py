"""The dense CRF of Krähenbühl and Koltun (2011), as a step after a network."""

from __future__ import annotations

import torch
from torch import Tensor

from apro_mm.ops.permutohedral import Lattice, pixel_features


@torch.no_grad()
def dense_crf(
    logits: Tensor,
    rgb: Tensor,
    num_iters: int = 10,
    spatial_weight: float = 3.0,
    spatial_std: float = 1.0,
    bilateral_weight: float = 4.0,
    bilateral_std: float = 67.0,
    colour_std: float = 3.0,
) -> Tensor:
    """Mean-field inference with Potts costs. Each kernel is normalised at each pixel.

    Args:
        logits: [K, H, W]
        rgb: [3, H, W] from 0 to 255.

    Returns:
        [K, H, W] logits, in fp32.
    """
    size = logits.shape[1:]
    if rgb.shape != (3, *size):
        raise ValueError(f"logits are {list(logits.shape)}, but rgb is {list(rgb.shape)}")
    unary = scores = logits.float().flatten(1).T.contiguous()
    kernels = []
    for weight, features in (
        (spatial_weight, pixel_features(size, spatial_std).to(rgb.device)),
        (bilateral_weight, pixel_features(size, bilateral_std, rgb.float(), colour_std)),
    ):
        lattice = Lattice(features)
        kernels.append((weight / lattice.filter(torch.ones_like(unary[:, :1])), lattice))
    for _ in range(num_iters):
        beliefs = scores.softmax(1)
        scores = unary + sum(scale * lattice.filter(beliefs) for scale, lattice in kernels)
    return scores.T.reshape(logits.shape)
