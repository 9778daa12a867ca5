"""The interface of a model that turns a box into a mask."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

from torch import Tensor, nn


class Proposals(NamedTuple):
    """M candidate masks for each of K boxes. The first is the one that the model would give.

    Attributes:
        logits: [K, M, h, w], over the whole of the image that was embedded.
        quality: [K, M], the model's own guess at each candidate's IoU.
    """

    logits: Tensor
    quality: Tensor


class PromptableTeacher(nn.Module, ABC):
    """Embeds an image once, then answers any number of boxes in it."""

    @abstractmethod
    def embed(self, rgb: Tensor) -> Tensor:
        """[B, 3, H, W] from 0 to 255 -> [B, C, H / 16, W / 16]

        H and W are multiples of 16, and at most 1,024.
        """

    @abstractmethod
    def propose(self, embedding: Tensor, boxes: Tensor) -> Proposals:
        """One image's embedding [C, h, w], and boxes [K, 4] as x0, y0, x1, y1 in its pixels."""
