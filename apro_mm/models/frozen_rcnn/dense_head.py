"""The first stage: a pyramid of features, and a box with a score at each of its places."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from apro_mm.models.frozen_rcnn.layers import PixelNorm, resized_like, unit
from apro_mm.models.frozen_rcnn.standardising import StandardFeatures

WIDTH = 64
STRIDES = (8, 16, 32, 64)


class DenseBoxes(NamedTuple):
    """For P places: `logits` [P] of there being an object, its `boxes` [P, 4], and `places`.

    Those are [P, 3]: x, y and stride.
    """

    logits: Tensor
    boxes: Tensor
    places: Tensor


class Pyramid(nn.Module):
    def __init__(self, channels: Sequence[int]) -> None:
        super().__init__()
        fine, middle, semantic = channels
        self.from_semantic = nn.Linear(semantic, 2 * WIDTH)
        self.semantic = nn.Sequential(PixelNorm(2 * WIDTH), nn.ReLU(), unit(2 * WIDTH, WIDTH))
        self.down = nn.ModuleList(unit(WIDTH, WIDTH, stride=2) for _ in STRIDES[2:])
        self.from_middle = nn.Linear(middle, WIDTH)
        self.from_fine, self.fine = nn.Linear(fine, WIDTH // 4), nn.Conv2d(WIDTH // 4, WIDTH, 2, 2)
        self.norm = PixelNorm(WIDTH)

    def forward(self, features: StandardFeatures) -> list[Tensor]:
        """[1, WIDTH, h, w] for each of `STRIDES`."""
        levels = [self.semantic(features.semantic.through(self.from_semantic))]
        for down in self.down:
            levels.append(down(levels[-1]))
        fine = self.fine(features.fine.through(self.from_fine))
        details = features.middle.through(self.from_middle) + fine
        levels.insert(0, self.norm(details))
        for index in reversed(range(len(levels) - 1)):
            levels[index] = levels[index] + resized_like(levels[index + 1], levels[index])
        return levels


class DenseHead(nn.Module):
    """It does not name classes, so that all boxes teach it alike."""

    def __init__(self) -> None:
        super().__init__()
        self.tower = nn.Sequential(unit(WIDTH, WIDTH), unit(WIDTH, WIDTH))
        self.output = nn.Conv2d(WIDTH, 5, 3, padding=1)
        nn.init.normal_(self.output.weight, std=0.01)
        self.output.bias = nn.Parameter(torch.tensor([-4.0, 0.7, 0.7, 0.7, 0.7]))

    def forward(self, levels: Sequence[Tensor]) -> DenseBoxes:
        outputs = [self.output(self.tower(level)) for level in levels]
        values = torch.cat([each.permute(0, 2, 3, 1).reshape(-1, 5) for each in outputs]).float()
        places = torch.cat([_places(*pair) for pair in zip(levels, STRIDES, strict=True)])
        distances, centres = values[:, 1:].clamp(max=5).exp() * places[:, 2:], places[:, :2]
        boxes = torch.cat([centres - distances[:, :2], centres + distances[:, 2:]], 1)
        return DenseBoxes(values[:, 0], boxes, places)


def _places(level: Tensor, stride: int) -> Tensor:
    rows, columns = (torch.arange(level.shape[axis], device=level.device) for axis in (2, 3))
    y, x = torch.meshgrid(rows + 0.5, columns + 0.5, indexing="ij")
    return stride * torch.stack([x, y, torch.ones_like(x)], 2).reshape(-1, 3)
