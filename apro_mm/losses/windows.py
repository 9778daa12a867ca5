"""A pixel's neighbours as shifted views, which take no memory of their own."""

from __future__ import annotations

import torch.nn.functional as F
from torch import Tensor


def neighbours(
    maps: Tensor, size: int, dilation: int = 1, outside: str = "constant"
) -> list[Tensor]:
    """[..., H, W] -> one such map for each place in the window but its centre, row by row.

    `outside` is a mode of `F.pad`, by default zeros.
    """
    reach, (height, width) = size // 2 * dilation, maps.shape[-2:]
    padded = F.pad(maps, (reach,) * 4, outside if maps.numel() else "constant")
    steps = range(0, 2 * reach + 1, dilation)
    return [
        padded[..., y : y + height, x : x + width]
        for y in steps
        for x in steps
        if (y, x) != (reach, reach)
    ]
