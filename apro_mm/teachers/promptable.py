"""The interface of a model that turns a box into a mask."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from apro_mm.data.crops import Box, resample_to_box
from apro_mm.data.decisions import Click
from apro_mm.teachers.box_logits import CROWDED, BoxLogits, Proposals, pool, right_side_out
from apro_mm.teachers.views import LONGEST_SIDE, View, framed, views_for


class BoxTeacher(nn.Module, ABC):
    """A frozen model that outlines the object in a box. Several threads may share one."""

    sees_whole_images = False  # if so, an image's boxes should be asked about together

    @abstractmethod
    def candidates(self, rgb: Tensor, boxes: Tensor) -> Proposals:
        """For a picture [3, H, W] from 0 to 255, and boxes [K, 4] as x0, y0, x1, y1 in it.

        H and W are multiples of 32, and at most 1,024.
        """

    def views_for(self, box: Box, fast: bool) -> list[View]:
        """The crops in which this teacher sees a box best."""
        return views_for(box, fast)

    def image_logits(
        self, rgb: np.ndarray, boxes: Sequence[Box], fast: bool = False
    ) -> list[BoxLogits]:
        """`box_logits` for several boxes of one image."""
        return [self.box_logits(rgb, box, fast) for box in boxes]

    def corrected(self, rgb: np.ndarray, box: Box, mask: Tensor, clicks: Sequence[Click]) -> Tensor:
        """Logits over a box, given its mask [h, w] and a user's clicks. Only SAM 2 uses them."""
        return 4 * mask.float() - 2

    def box_logits(self, rgb: np.ndarray, box: Box, fast: bool = False) -> BoxLogits:
        """For a box that is not empty, in an image [H, W, 3]: all views' candidates, pooled."""
        views = self.views_for(box, fast)
        return self.pooled(rgb, box, [self.look(rgb, box, view) for view in views], views)

    @staticmethod
    def pooled(
        rgb: np.ndarray, box: Box, proposals: list[Proposals], views: list[View]
    ) -> BoxLogits:
        if box.size[0] * box.size[1] >= CROWDED * rgb.shape[0] * rgb.shape[1]:
            proposals = [each._replace(logits=right_side_out(each.logits)) for each in proposals]
        return pool(proposals, views)

    @torch.no_grad()
    def look(self, rgb: np.ndarray, box: Box, view: View) -> Proposals:
        """The M candidates in one view: logits [M, h, w] over the box, and quality [M]."""
        frame, device = framed(rgb, box, view), next(self.parameters()).device
        found = self.candidates(frame.picture.to(device), frame.box[None].to(device))
        stride = frame.picture.shape[-1] // found.logits.shape[-1]
        logits = found.logits[0, :, : frame.size[0] // stride, : frame.size[1] // stride]
        logits = logits.flip(2) if view.flip else logits
        over_box = resample_to_box(logits, frame.window, box, box.capped_size(LONGEST_SIDE))
        return Proposals(over_box.cpu(), found.quality[0].cpu())


class PromptableTeacher(BoxTeacher):
    """One whose embedding of an image is a single map, which is of use in itself."""

    @abstractmethod
    def embed(self, rgb: Tensor) -> Tensor:
        """[B, 3, H, W] from 0 to 255 -> [B, C, H / 16, W / 16]

        H and W are multiples of 16, and at most 1,024.
        """

    @abstractmethod
    def propose(self, embedding: Tensor, boxes: Tensor) -> Proposals:
        """One image's embedding [C, h, w], and boxes [K, 4] as x0, y0, x1, y1 in its pixels."""

    def candidates(self, rgb: Tensor, boxes: Tensor) -> Proposals:
        return self.propose(self.embed(rgb[None])[0], boxes)
