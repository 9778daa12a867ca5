"""A small network that learns what the objects of one data set look like."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import torch
import torch.nn.functional as F
from PIL import Image
from torch import Tensor, nn

from apro_mm.data.crops import Box, cut_out
from apro_mm.errors import InputError
from apro_mm.ops.guides import guide_from_rgb, resize
from apro_mm.weights.tensor_files import load_tensors, save_tensors

FORMAT = 2  # 1 names no teacher
# Every box is stretched to the same square in the middle of its crop.
SIDE, MARGIN = 128, 16
INSIDE = slice(MARGIN, SIDE - MARGIN)
WIDTHS = (16, 24, 32, 40)
COLOURS = 6


def crop_round(rgb: np.ndarray, box: Box, side: int = SIDE, margin: int = MARGIN) -> Tensor:
    """A student's view of a box in an image [H, W, 3]: [3, side, side] of uint8."""
    height, width = box.size
    reach_y, reach_x = (length * margin / (side - 2 * margin) for length in box.size)
    pad_y, pad_x = math.ceil(reach_y), math.ceil(reach_x)
    # Beyond the image, its edge repeats.
    rows = np.arange(box.y0 - pad_y, box.y1 + pad_y).clip(0, rgb.shape[0] - 1)
    columns = np.arange(box.x0 - pad_x, box.x1 + pad_x).clip(0, rgb.shape[1] - 1)
    region = pad_x - reach_x, pad_y - reach_y, pad_x + width + reach_x, pad_y + height + reach_y
    crop = Image.fromarray(rgb[np.ix_(rows, columns)])
    resized = crop.resize((side, side), Image.Resampling.BILINEAR, region)
    return torch.from_numpy(np.array(resized)).permute(2, 0, 1)


def by_contrast(pixels: Tensor, crops: Tensor) -> Tensor:
    """Colours [B, 3, H, W] on the scale of their crops [B, 3, SIDE, SIDE], however faint."""
    mean = crops.float().mean((2, 3), keepdim=True)
    spread = (crops - mean).square().mean((1, 2, 3), keepdim=True).sqrt()
    return (pixels - mean) / (spread + 1)


def _unit(inputs: int, outputs: int, stride: int = 1) -> nn.Module:
    convolution = nn.Conv2d(inputs, outputs, 3, stride, 1, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


class Student(nn.Module):
    """A U-Net finds the shape at half of the crop's size. A head then judges each pixel by itself.

    The head can therefore run at the image's own resolution, where thin parts are still seen.
    """

    teacher = "mobile_sam"  # whose masks it amends, as a file or a hub name
    geometry: Tensor
    least_share: Tensor  # of the final logits; above 0 if it proved better than the teacher

    def __init__(self) -> None:
        super().__init__()
        steps = list(pairwise(WIDTHS))
        self.stem = _unit(COLOURS + 2, WIDTHS[0])
        self.down = nn.ModuleList(
            nn.Sequential(_unit(fine, coarse, 2), _unit(coarse, coarse)) for fine, coarse in steps
        )
        self.lift = nn.ModuleList(nn.Conv2d(coarse, fine, 1) for fine, coarse in reversed(steps))
        self.up = nn.ModuleList(_unit(fine, fine) for fine, _ in reversed(steps))
        self.from_shape = nn.Conv2d(WIDTHS[0], WIDTHS[0], 1)
        self.from_colour = nn.Conv2d(COLOURS, WIDTHS[0], 1)
        self.judge = nn.Conv2d(WIDTHS[0], 1, 1)

        across = (torch.arange(SIDE // 2) * 2 + 1 - SIDE / 2) / (SIDE / 2 - MARGIN)  # ±1 at the box
        in_box = (across[:, None].abs() < 1) & (across.abs() < 1)
        radius = (across[:, None].square() + across.square()).sqrt()
        self.register_buffer("geometry", torch.stack([in_box, radius - 1])[None], persistent=False)
        self.register_buffer("least_share", torch.zeros(()))

    def forward(self, crops: Tensor) -> Tensor:
        """[B, 3, SIDE, SIDE] from 0 to 255 -> logits over the boxes alone, [B, 1, h, w]"""
        return self._logits(crops, crops[..., INSIDE, INSIDE])

    @torch.no_grad()
    def logits_in(self, rgb: np.ndarray, box: Box, size: Sequence[int]) -> Tensor:
        """For a box in an image [H, W, 3]: [*size], as the mean of the crop and its mirror."""
        crops, pixels = (
            torch.stack([each, each.flip(2)]).to(self.geometry.device)
            for each in (crop_round(rgb, box), cut_out(rgb, box, size))
        )
        plain, mirrored = self._logits(crops, pixels)[:, 0].cpu()
        return (plain + mirrored.flip(1)) / 2

    def _logits(self, crops: Tensor, pixels: Tensor) -> Tensor:
        """`pixels` [B, 3, h, w] are those of the boxes, at any size."""
        geometry = self.geometry.expand(len(crops), -1, -1, -1)
        inputs = torch.cat([_colours(F.avg_pool2d(crops.float(), 2), crops), geometry], 1)
        levels = [self.stem(inputs.contiguous(memory_format=torch.channels_last))]
        for down in self.down:
            levels.append(down(levels[-1]))
        features = levels.pop()
        for lift, up in zip(self.lift, self.up, strict=True):
            finer = levels.pop()
            features = up(finer + resize(lift(features), finer.shape[2:]))
        inside = slice(MARGIN // 2, (SIDE - MARGIN) // 2)
        shape = resize(self.from_shape(features[..., inside, inside]), pixels.shape[2:])
        colours = _colours(pixels, crops).contiguous(memory_format=torch.channels_last)
        return self.judge((shape + self.from_colour(colours)).relu())


def _colours(pixels: Tensor, crops: Tensor) -> Tensor:
    return torch.cat([guide_from_rgb(pixels), by_contrast(pixels, crops)], 1)


def save_student(path: Path, student: Student) -> None:
    save_tensors(
        path,
        dict(kind="student", format=FORMAT, teacher=student.teacher, weights=student.state_dict()),
    )


def load_student(path: Path) -> Student:
    stored, student = load_tensors(path), Student()
    if stored.get("kind") != "student":
        raise InputError(f"{path}: not a student that `apro-mm label --save-student` wrote")
    if stored.get("format") not in (1, FORMAT):
        raise InputError(f"{path} has format {stored.get('format')!r}; upgrade apro-mm")
    try:
        student.load_state_dict(stored["weights"])
    except (KeyError, RuntimeError, TypeError):
        raise InputError(f"{path}: its weights are not a student's") from None
    student.teacher = str(stored.get("teacher", Student.teacher))
    return student.eval()
