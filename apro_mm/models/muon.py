"""Muon (Jordan et al., 2024) for hidden weights, and AdamW for all else, as one optimiser.

torch's own Muon takes no convolutions, and is absent before 2.9.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor, nn

NEWTON_SCHULZ, ROUNDS = (3.4445, -4.7750, 2.0315), 4
MOMENTUM = 0.9
WARMUP_STEPS, FALLING_SHARE, LEAST_FACTOR = 20, 0.7, 0.02


def trapezoid(step: int, steps: int) -> float:
    """The factor of the rate, which rises, holds, and falls linearly."""
    falling = max((steps - step) / max(steps, 1) / FALLING_SHARE, LEAST_FACTOR)
    return min((step + 1) / WARMUP_STEPS, 1, falling)


def parameter_groups(model: nn.Module) -> list[dict]:
    """Layers with "output" in their names, biases and norms go to AdamW, with no decay."""
    trained = {name: each for name, each in model.named_parameters() if each.requires_grad}
    hidden = [name for name, each in trained.items() if each.dim() > 1 and "output" not in name]
    others = [each for name, each in trained.items() if name not in hidden]
    return [
        dict(params=[trained[name] for name in hidden], muon=True),
        dict(params=others, weight_decay=0.0),
    ]


class Muon(torch.optim.Optimizer):
    """A group with `muon=True` takes orthogonal steps, of about the size that AdamW's have."""

    def __init__(self, params: Iterable[Any], lr: float = 3e-3, weight_decay: float = 0.2) -> None:
        super().__init__(params, dict(lr=lr, weight_decay=weight_decay, muon=False))

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            direction = _muon_direction if group["muon"] else _adam_direction
            for weight in (each for each in group["params"] if each.grad is not None):
                weight.mul_(1 - group["lr"] * group["weight_decay"])
                weight.sub_(direction(weight.grad, self.state[weight]), alpha=group["lr"])


def orthogonalised(matrix: Tensor) -> Tensor:
    """[M, N] with the same singular vectors, and singular values near 1."""
    if matrix.shape[0] > matrix.shape[1]:
        return orthogonalised(matrix.T).T
    a, b, c = NEWTON_SCHULZ
    matrix = matrix / (matrix.norm() + 1e-7)
    # Each round multiplies by a polynomial of the small Gram matrix, so that is all it needs.
    gram = matrix @ matrix.T
    product = identity = torch.eye(len(gram), device=gram.device)
    for _ in range(ROUNDS):
        factor = a * identity + b * gram + c * gram @ gram
        product, gram = factor @ product, factor @ gram @ factor
    return product @ matrix


def _muon_direction(gradient: Tensor, state: dict) -> Tensor:
    momentum = state.setdefault("momentum", torch.zeros_like(gradient))
    ahead = gradient.add(momentum.mul_(MOMENTUM).add_(gradient), alpha=MOMENTUM).flatten(1)
    return (0.2 * max(ahead.shape) ** 0.5 * orthogonalised(ahead)).reshape(gradient.shape)


def _adam_direction(gradient: Tensor, state: dict) -> Tensor:
    step = state["step"] = state.get("step", 0) + 1
    mean = state.setdefault("mean", torch.zeros_like(gradient)).lerp_(gradient, 0.1)
    power = state.setdefault("power", torch.zeros_like(gradient)).lerp_(gradient.square(), 0.01)
    return mean / (1 - 0.9**step) / ((power / (1 - 0.99**step)).sqrt() + 1e-8)
