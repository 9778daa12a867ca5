"""Training-free segmentation: MaskCLIP, and the methods that followed it."""

from __future__ import annotations

from typing import Any

from mmseg.models import BaseSegmentor
from mmseg.registry import MODELS
from mmseg.utils import OptSampleList, SampleList
from torch import Tensor

from apro_mm.errors import InputError
from apro_mm.losses import Guide
from apro_mm.ops.guides import resize
from apro_mm.teachers.clip.teacher import ClipTeacher


@MODELS.register_module()
class MaskCLIP(BaseSegmentor):
    """Has no weights of its own, and so needs no checkpoint.

    Args:
        teacher: The arguments of `ClipTeacher`.
        pretrained, train_cfg, test_cfg: Unused. MMSegmentation's entry points pass them to all.
    """

    align_corners = False

    def __init__(
        self,
        teacher: dict,
        data_preprocessor: dict,
        pretrained: None = None,
        train_cfg: dict | None = None,
        test_cfg: dict | None = None,
    ) -> None:
        if pretrained:
            raise InputError("MaskCLIP takes its weights as teacher=dict(weights=...)")
        super().__init__(data_preprocessor)
        self.teacher = ClipTeacher(**teacher)
        self.num_classes = self.out_channels = len(self.teacher.names)

    def extract_feat(self, inputs: Tensor) -> Tensor:
        """[B, 3, H, W] -> class scores [B, K, h, w]"""
        return self.teacher.scores(Guide.from_inputs(inputs, self.data_preprocessor))

    def encode_decode(self, inputs: Tensor, batch_data_samples: Any = None) -> Tensor:
        return resize(self.extract_feat(inputs), inputs.shape[2:])

    def predict(self, inputs: Tensor, data_samples: OptSampleList = None) -> SampleList:
        sample = data_samples[0] if data_samples and len(data_samples) == 1 else None
        if self.teacher.scores_pixels and sample is not None and "img_padding_size" not in sample:
            guide = Guide.from_inputs(inputs, self.data_preprocessor)
            scores = self.teacher.scores(guide, sample.ori_shape)
            return self.postprocess_result(scores, data_samples)
        return self.postprocess_result(self.encode_decode(inputs), data_samples)

    def _forward(self, inputs: Tensor, data_samples: OptSampleList = None) -> Tensor:
        return self.extract_feat(inputs)

    def loss(self, inputs: Tensor, data_samples: SampleList) -> dict:
        raise InputError("MaskCLIP has nothing to train. Evaluate it, or train MaskCLIPPlus.")
