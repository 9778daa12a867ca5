"""Asking an MMDetection model for the mask in a given box."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from apro_mm.det.zoom import window_around
from apro_mm.inference.completion import complete
from apro_mm.inference.frameworks import ConfiguredModel
from apro_mm.ops.guides import resample, resize

MARGIN = 1.4  # within the range that RandomZoomToBox trains on


def mask_in_box(
    trained: ConfiguredModel,
    rgb: np.ndarray,
    box: Sequence[float],
    pixels: tuple[slice, slice],
    propagate: bool = True,
) -> tuple[np.ndarray, float]:
    """The mask of `rgb[pixels]`, seen in a crop round the box, and a confidence.

    The confidence is the mask's soft IoU with the model's guess, times that with its completion.
    """

    x0, y0, x1, y1 = window_around(box, rgb.shape, MARGIN)
    crop, (rows, columns) = rgb[y0:y1, x0:x1], pixels
    place = slice(rows.start - y0, rows.stop - y0), slice(columns.start - x0, columns.stop - x0)
    box_in_crop = np.subtract(box, (x0, y0, x0, y0)).tolist()
    guess = final = _probabilities(trained, crop, box_in_crop).cpu()
    if propagate:
        inside = torch.zeros_like(guess, dtype=torch.bool)
        inside[place] = True
        final = complete(guess, torch.tensor(crop).permute(2, 0, 1), inside)
    mask = final[place] > 0.5
    return mask.numpy(), _soft_iou(mask, guess[place]) * _soft_iou(mask, final[place])


def _soft_iou(mask: Tensor, probabilities: Tensor) -> float:
    return float((probabilities * mask).sum() / probabilities.maximum(mask).sum().clamp(min=1e-6))


def _probabilities(trained: ConfiguredModel, rgb: np.ndarray, box: list[float]) -> Tensor:
    """[H, W, 3] -> [H, W] for the object in the box."""
    inputs, samples = trained.batch_of(rgb)
    boxes = inputs.new_tensor([box]) * inputs.new_tensor(samples[0].scale_factor).repeat(2)
    logits = resize(trained.model.logits_for_boxes(inputs, samples, boxes)[None], inputs.shape[2:])
    height, width = samples[0].img_shape
    unpadded = logits[..., :height, :width].sigmoid()
    return resample(unpadded, rgb.shape[:2])[0, 0]
