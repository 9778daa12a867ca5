"""SAM 2.1 tiny as Transformers runs it: the whole image, and the library's own choice of mask."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from apro_mm.data.crops import Box, cut_out
from apro_mm.data.marks.strokes import UNLABELLED
from apro_mm.ops.guides import guide_from_rgb, resize
from apro_mm.teachers.sam.model import CANVAS
from apro_mm.weights.defaults import SAM2


class PlainSam2:
    def __init__(self) -> None:
        from transformers import Sam2Model

        self.model: Any = Sam2Model.from_pretrained(SAM2.name, revision=SAM2.revision).eval()

    @torch.no_grad()
    def look_at(self, rgb: np.ndarray) -> None:
        """[H, W, 3]"""
        self.size = rgb.shape[0], rgb.shape[1]
        self.scale = torch.tensor([CANVAS / self.size[1], CANVAS / self.size[0]])
        pixels = cut_out(rgb, Box(0, 0, self.size[1], self.size[0]), (CANVAS, CANVAS))
        self.embeddings = self.model.get_image_embeddings(guide_from_rgb(pixels[None]))

    def mask_in(self, bbox: Sequence[float]) -> np.ndarray:
        """x, y, width and height -> [H, W]"""
        x, y, width, height = bbox
        box = torch.tensor([x, y, x + width, y + height]) * self.scale.repeat(2)
        return (self._logits(input_boxes=box[None, None], multimask_output=False) > 0).numpy()

    def labels_from(self, rgb: np.ndarray, clicks: np.ndarray) -> np.ndarray:
        """Each click on an object is a prompt, against those on other classes. Both are [H, W]."""
        self.look_at(rgb)
        points = []
        for label in set(np.unique(clicks).tolist()) - {UNLABELLED}:
            parts, count = ndimage.label(clicks == label)
            centres = ndimage.center_of_mass(parts > 0, parts, range(1, count + 1))
            points += [(label, column + 0.5, row + 0.5) for row, column in centres]
        best, labels = torch.zeros(self.size), np.zeros(self.size, np.uint8)
        for own in (point for point in points if point[0]):
            prompt = [own, *(point for point in points if point[0] != own[0])]
            places = torch.tensor([point[1:] for point in prompt]).float() * self.scale
            kinds = torch.tensor([point is own for point in prompt]).int()
            logits = self._logits(
                input_points=places[None, None],
                input_labels=kinds[None, None],
                multimask_output=len(prompt) == 1,
            )
            labels[(logits > best).numpy()], best = own[0], best.maximum(logits)
        return labels

    @torch.no_grad()
    def _logits(self, **prompts: Any) -> Tensor:
        found = self.model(image_embeddings=self.embeddings, **prompts)
        surest = found.pred_masks[0, 0, found.iou_scores[0, 0].argmax()]
        return resize(surest[None, None].float(), self.size)[0, 0]
