"""MaskCLIP+: a segmentation network that learns from CLIP's labels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import torch
import torch.nn.functional as F
from mmcv.cnn import ConvModule
from mmengine.structures import PixelData
from mmseg.models import EncoderDecoder
from mmseg.models.decode_heads.decode_head import BaseDecodeHead
from mmseg.registry import MODELS
from mmseg.structures import SegDataSample
from mmseg.utils import SampleList
from torch import Tensor, nn

from apro_mm.errors import InputError
from apro_mm.losses import Guide
from apro_mm.teachers.clip.teacher import ClipTeacher


@MODELS.register_module()
class TextClassifierHead(BaseDecodeHead):
    """DeepLabV2's dilated branches, whose sum is compared with frozen text embeddings.

    `channels` is the embeddings' length. They are kept in checkpoints, so testing needs no CLIP.
    """

    text: Tensor

    def __init__(self, dilations: Sequence[int] = (6, 12, 18, 24), **kwargs: Any) -> None:
        super().__init__(dropout_ratio=0, init_cfg=None, **kwargs)
        del self.conv_seg
        self.branches = nn.ModuleList(
            ConvModule(
                self.in_channels, self.channels, 3, padding=d, dilation=d, norm_cfg=self.norm_cfg
            )
            for d in dilations
        )
        self.register_buffer("text", torch.zeros(self.num_classes, self.channels))

    def forward(self, inputs: Sequence[Tensor]) -> Tensor:
        maps = self._transform_inputs(inputs)
        first, *others = (branch(maps) for branch in self.branches)
        return F.conv2d(sum(others, first), self.text[..., None, None])


@MODELS.register_module()
class MaskCLIPPlus(EncoderDecoder):
    """Trains on the teacher's labels for each crop. The teacher's classes set the class count.

    Args:
        teacher: The arguments of `ClipTeacher`.
        mask_by_ground_truth: Leaves out the pixels that the true labels ignore, as MaskCLIP+ does.
            On VOC and Context that is all background. Without it, no label is read.
    """

    def __init__(
        self, *, teacher: dict, decode_head: dict, mask_by_ground_truth: bool = False, **kwargs: Any
    ) -> None:
        clip = ClipTeacher(**teacher)
        super().__init__(decode_head={**decode_head, "num_classes": len(clip.names)}, **kwargs)
        self.teacher = clip
        self.mask_by_ground_truth = mask_by_ground_truth

    def init_weights(self) -> None:
        super().init_weights()
        text, channels = self.teacher.class_embeddings(), self.decode_head.channels
        if text.shape[1] != channels:
            raise InputError(
                f"The decode head has channels={channels}, but this CLIP needs {text.shape[1]}."
            )
        self.decode_head.text.copy_(text)

    def loss(self, inputs: Tensor, data_samples: SampleList) -> dict[str, Tensor]:
        """inputs: [B, 3, H, W]"""
        labels = self.teacher.labels(Guide.from_inputs(inputs, self.data_preprocessor))
        ignored = self.decode_head.ignore_index
        for label, sample in zip(labels, data_samples, strict=True):
            height, width = sample.img_shape[:2]
            label[:, height:] = label[:, :, width:] = ignored
            if self.mask_by_ground_truth:
                if "gt_sem_seg" not in sample:
                    raise InputError("mask_by_ground_truth needs a pipeline that loads the labels")
                label.masked_fill_(sample.gt_sem_seg.data == ignored, ignored)
        return super().loss(
            inputs, [SegDataSample(gt_sem_seg=PixelData(data=label)) for label in labels]
        )
