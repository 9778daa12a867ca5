"""Frozen R-CNN as an MMDetection detector."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from mmdet.models import BaseDetector
from mmdet.registry import MODELS
from mmdet.structures import SampleList
from mmengine.structures import InstanceData
from torch import Tensor

from apro_mm.engine.frozen_rcnn import FrozenRCNNTrainer
from apro_mm.models.frozen_rcnn.finding import find_objects


@MODELS.register_module()
class FrozenRCNN(FrozenRCNNTrainer, BaseDetector):
    """It trains on `CachedViews`. It predicts on BGR images of any size, which it scales itself."""

    def forward(self, inputs: Any, data_samples: Any = None, mode: str = "tensor") -> Any:
        return BaseDetector.forward(self, inputs, data_samples, mode)

    def predict(self, batch_inputs: Sequence[Tensor], batch_data_samples: SampleList) -> SampleList:
        """batch_inputs: [3, H, W] of uint8 each"""
        found = [self._instances(image.flip(0).permute(1, 2, 0)) for image in batch_inputs]
        return self.add_pred_to_datasample(batch_data_samples, found)

    def extract_feat(self, batch_inputs: Tensor) -> tuple[Tensor, ...]:
        """[B, 3, H, W] with sides of multiples of 32 -> the frozen maps at strides 4, 8 and 16"""
        return self.network.encoder(batch_inputs.flip(1))

    def _forward(self, batch_inputs: Sequence[Tensor], batch_data_samples: Any = None) -> tuple:
        return tuple(self.network(image.flip(0)[None]) for image in batch_inputs)

    def _instances(self, rgb: Tensor) -> InstanceData:
        boxes, scores, labels, patches = find_objects(self.network, rgb)
        masks = np.zeros((len(patches), *rgb.shape[:2]), bool)
        for mask, patch in zip(masks, patches, strict=True):
            mask[patch.window] = patch.pixels
        return InstanceData(
            bboxes=boxes, scores=scores, labels=labels, masks=torch.from_numpy(masks)
        )
