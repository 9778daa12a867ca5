"""Multi-scale testing, as Tree Energy Loss does it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import torch
import torch.nn.functional as F
from mmengine.structures import PixelData
from mmseg.models import SegTTAModel
from mmseg.registry import MODELS
from mmseg.utils import SampleList
from torch import Tensor


@MODELS.register_module()
class SumLogitsTTA(SegTTAModel):
    """Sums the logits of scaled and flipped copies of the input, then resizes them bicubically.

    It makes the copies itself, so its pipeline is the plain test pipeline.
    """

    def __init__(
        self,
        module: Any,
        scales: Sequence[float] = (0.5, 0.75, 1.0, 1.25, 1.5, 1.75, 2.0),
        **kwargs: Any,
    ) -> None:
        super().__init__(module, **kwargs)
        self.scales = scales

    def test_step(self, data: dict) -> SampleList:
        batch = self.module.data_preprocessor(data, False)
        inputs = batch["inputs"]
        plain, mirrored = (self._over_scales(each) for each in (inputs, inputs.flip(3)))
        for sample, logits in zip(batch["data_samples"], plain + mirrored.flip(3), strict=True):
            height, width = sample.img_shape[:2]
            logits = F.interpolate(
                logits[None, :, :height, :width], sample.ori_shape, mode="bicubic"
            )[0]
            sample.seg_logits = PixelData(data=logits)
            sample.pred_sem_seg = PixelData(data=logits.argmax(0, keepdim=True))
        return batch["data_samples"]

    def _over_scales(self, inputs: Tensor) -> Tensor:
        size = inputs.shape[2:]
        total = torch.zeros((), device=inputs.device)
        for scale in self.scales:
            scaled = F.interpolate(
                inputs, [round(side * scale) for side in size], mode="bilinear", align_corners=True
            )
            total = total + self.module.encode_decode(scaled, [dict(img_shape=size)] * len(inputs))
        return total
