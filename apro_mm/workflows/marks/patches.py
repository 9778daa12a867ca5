"""An image as patches, each with the teacher's feature and the classes that are marked in it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from apro_mm.data.marks.strokes import UNLABELLED
from apro_mm.devices import Device, choose_device
from apro_mm.ops.guides import resample
from apro_mm.teachers.dino import load_dino
from apro_mm.teachers.sam import load_sam
from apro_mm.weights.defaults import DINO
from apro_mm.weights.loading import DINO_KIND, MOBILE_SAM_KIND, SAM_KIND, find_weights
from apro_mm.weights.sources import Source

PATCHES, LONGEST_ROW = 1000, 64


class Patches(NamedTuple):
    """Unit `features` [N, C], and each class's share [N, K] of the marked pixels in a patch."""

    features: Tensor
    marks: Tensor
    grid: tuple[int, int]

    @property
    def is_marked(self) -> Tensor:
        return self.marks.sum(1) > 0


class Embedder:
    """DINOv2, or the image encoder of SAM or MobileSAM: whichever `weights` hold."""

    def __init__(self, weights: Source | None = None, device: Device = None) -> None:
        self.device = choose_device(device)
        found = find_weights(weights or DINO, [DINO_KIND, MOBILE_SAM_KIND, SAM_KIND])
        if found.kind == DINO_KIND:
            self.embed, self.stride = load_dino(found.path).to(self.device).embed, 14
        else:
            self.embed, self.stride = load_sam(found.path).to(self.device).embed, 16

    def features(self, rgb: np.ndarray) -> Tensor:
        """[H, W, 3] -> [C, h, w] in half precision, on the CPU"""
        size = rgb.shape[:2]
        scale = min((PATCHES / (size[0] * size[1])) ** 0.5, LONGEST_ROW / max(size))
        seen = [max(round(side * scale), 1) * self.stride for side in size]
        pixels = torch.from_numpy(rgb).to(self.device).permute(2, 0, 1)[None].float()
        return F.normalize(self.embed(resample(pixels, seen))[0], dim=0).half().cpu()


def patches_of(features: Tensor, labels: np.ndarray, num_classes: int) -> Patches:
    """`Embedder.features` [C, h, w], and the marks as a label map [H, W]."""
    grid = features.shape[1], features.shape[2]
    return Patches(
        features.flatten(1).T.float(), shares(labels, num_classes, grid).flatten(1).T, grid
    )


def shares(labels: np.ndarray, num_classes: int, size: tuple[int, int]) -> Tensor:
    """[H, W] -> [K, *size]: each class's share of the marked pixels in a cell, or else 0."""
    rows, columns = np.nonzero(labels != UNLABELLED)
    cell_rows = (2 * rows + 1) * size[0] // (2 * labels.shape[0])
    cell_columns = (2 * columns + 1) * size[1] // (2 * labels.shape[1])
    shape = (num_classes, *size)
    slots = np.ravel_multi_index((labels[rows, columns], cell_rows, cell_columns), shape)
    counts = torch.from_numpy(np.bincount(slots, minlength=np.prod(shape))).view(shape).float()
    return counts / counts.sum(0).clamp(min=1)
