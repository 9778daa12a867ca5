"""SOLO's assignment of boxes to grid cells, for all images, levels and boxes at once."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from apro_mm.det.boxes import pixel_boxes

MIN_BOX_PIXELS = 10


class CellAssigner(nn.Module):
    """Cells are numbered level after level, each in row-major order."""

    cells: Tensor

    def __init__(
        self, num_grids: Sequence[int], scale_ranges: Sequence[Sequence[float]], pos_scale: float
    ) -> None:
        super().__init__()
        self.pos_scale = pos_scale
        cells = [
            (column, row, 1 / grid, *scales)
            for grid, scales in zip(num_grids, scale_ranges, strict=True)
            for row in range(grid)
            for column in range(grid)
        ]
        self.register_buffer("cells", torch.tensor(cells).T.contiguous(), persistent=False)

    def forward(
        self, boxes: Tensor, image_size: Sequence[int], filled: Tensor | None = None
    ) -> Tensor:
        """Each cell's box [B, cells], or -1.

        Args:
            boxes: [B, K, 4], padded with zeros, K > 0. They choose the levels and the reach.
            filled: [B, K, 4], their `target_boxes`, which give the centres and the pixel counts.
        """
        column, row, cell_size, smallest, largest = self.cells.float()
        sides = (boxes[..., 2:] - boxes[..., :2]).unsqueeze(-1)
        filled = (pixel_boxes(boxes, image_size) if filled is None else filled).unsqueeze(-1)
        pixels = (filled[:, :, 2:] - filled[:, :, :2]).clamp(min=0).prod(2)
        scale = sides.prod(2).sqrt()
        claims = (scale >= smallest) & (scale <= largest) & (pixels >= MIN_BOX_PIXELS)

        for axis, place, full in ((0, column, image_size[1]), (1, row, image_size[0])):
            centre = (filled[:, :, axis] + filled[:, :, axis + 2] - 1) / 2
            reach = 0.5 * sides[:, :, axis] * self.pos_scale
            first, middle, last = (
                torch.div(point / full, cell_size, rounding_mode="trunc")
                for point in (centre - reach, centre, centre + reach)
            )
            claims &= (place >= first) & (place <= last) & ((place - middle).abs() <= 1)

        # A cell claimed twice goes to the later box.
        numbers = torch.arange(1, boxes.shape[1] + 1, device=boxes.device, dtype=torch.int32)
        return (claims * numbers[:, None]).amax(1).long() - 1

    def nearest_cells(self, boxes: Tensor, image_size: Sequence[int]) -> Tensor:
        """boxes [K, 4] -> [K, cells], true for the first level's cell nearest each centre."""
        column, row, cell_size = self.cells[:3]
        x, y = ((boxes[:, :2] + boxes[:, 2:]) / 2).split(1, 1)
        distance = torch.hypot(
            x / image_size[1] / cell_size - column - 0.5, y / image_size[0] / cell_size - row - 0.5
        )
        nearest = distance.masked_fill(cell_size != cell_size[0], torch.inf).argmin(1, keepdim=True)
        return nearest == torch.arange(len(column), device=boxes.device)

    def misfits(self, cells: Tensor, boxes: Tensor, image_size: Sequence[int]) -> Tensor:
        """How ill cells [K] suit their boxes [K, 4]: by scale first, and then by place. -> [K]"""
        column, row, cell_size, smallest, largest = self.cells[:, cells].float()
        x0, y0, x1, y1 = boxes.unbind(1)
        by_scale = ((x1 - x0) * (y1 - y0) / (smallest * largest)).log().abs()
        across = (x0 + x1 - 1) / 2 / image_size[1] / cell_size - column - 0.5
        down = (y0 + y1 - 1) / 2 / image_size[0] / cell_size - row - 0.5
        return 1000 * by_scale + torch.maximum(across.abs(), down.abs())
