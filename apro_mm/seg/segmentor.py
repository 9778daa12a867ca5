"""Training a decode head from sparse labels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import torch
import torch.nn.functional as F
from mmengine.structures import PixelData
from mmseg.models import EncoderDecoder
from mmseg.registry import MODELS
from mmseg.structures import SegDataSample
from mmseg.utils import SampleList, add_prefix
from torch import Tensor, nn

from apro_mm.data.marks.strokes import PADDING, UNLABELLED
from apro_mm.losses import Group, Guide
from apro_mm.ops.dense_crf import dense_crf


@MODELS.register_module()
class SparseEncoderDecoder(EncoderDecoder):
    """Adds a pairwise loss, on unlabelled pixels, to whatever loss the decode head has.

    In the labels, 255 is unlabelled and 254 is padding. The heads see both as 255. If `test_cfg`
    has `dense_crf`, a dense CRF with those options follows the network.

    Args:
        loss_pairwise: Any `PairwiseLoss` with `use_sigmoid=False`, or None.
        feature_source: The part of the decode head whose input is the guide's feature.
        enlarge_logits: The pairwise loss works at the input's size, and not at the head's.
    """

    def __init__(
        self,
        *,
        loss_pairwise: dict | None = None,
        feature_source: str = "conv_seg",
        enlarge_logits: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.loss_pairwise = MODELS.build(loss_pairwise) if loss_pairwise else None
        if self.loss_pairwise is not None and self.loss_pairwise.use_sigmoid:
            raise ValueError("loss_pairwise needs use_sigmoid=False, as its channels are classes")
        if self.out_channels != self.num_classes:
            raise ValueError(
                f"the decode head needs a channel for each of its {self.num_classes} classes"
            )
        self.feature_source = feature_source
        self.enlarge_logits = enlarge_logits
        self.data_preprocessor.seg_pad_val = PADDING

    def loss(self, inputs: Tensor, data_samples: SampleList) -> dict[str, Tensor]:
        """inputs: [B, 3, H, W]"""
        labels = torch.stack([sample.gt_sem_seg.data for sample in data_samples])
        for_heads = [
            SegDataSample(gt_sem_seg=PixelData(data=each), metainfo=sample.metainfo)
            for each, sample in zip(
                labels.masked_fill(labels == PADDING, UNLABELLED), data_samples, strict=True
            )
        ]
        levels = self.extract_feat(inputs)
        losses, logits, feature = self._decode(levels, for_heads)
        if self.with_auxiliary_head:
            losses.update(self._auxiliary_head_forward_train(levels, for_heads))
        if self.loss_pairwise is not None:
            guide = self.guide_for(inputs, data_samples, feature)
            if self.enlarge_logits:
                logits = F.interpolate(
                    logits, inputs.shape[2:], mode="bilinear", align_corners=self.align_corners
                )
            unlabelled = F.interpolate(
                (labels == UNLABELLED).float(), logits.shape[2:], mode="nearest"
            )
            known = known_classes(labels, self.num_classes, logits.shape[2:])
            losses.update(self.loss_pairwise.pooled([Group(logits, guide, unlabelled, known)]))
        return losses

    def inference(self, inputs: Tensor, batch_img_metas: list[dict]) -> Tensor:
        """inputs [B, 3, H, W] -> logits [B, K, H, W]"""
        logits = super().inference(inputs, batch_img_metas)
        options = self.test_cfg.get("dense_crf")
        if options is None:
            return logits
        images, logits = Guide.from_inputs(inputs, self.data_preprocessor).rgb(), logits.float()
        for own, rgb, meta in zip(logits, images, batch_img_metas, strict=True):
            left, right, top, bottom = meta.get("img_padding_size", (0, 0, 0, 0))
            unpadded = ..., slice(top, own.shape[1] - bottom), slice(left, own.shape[2] - right)
            own[unpadded] = dense_crf(own[unpadded], rgb[unpadded], **options)
        return logits

    def guide_for(self, inputs: Tensor, samples: SampleList, feature: Tensor | None) -> Guide:
        """The images that `KeepGuide` set aside, or else the inputs [B, 3, H, W] themselves."""
        if "guide" not in samples[0]:
            return Guide.from_inputs(inputs, self.data_preprocessor, feature=feature)
        images = [F.pad(s.guide.data, s.get("padding_size", (0, 0, 0, 0))) for s in samples]
        return Guide.from_rgb(torch.stack(images), feature=feature)

    def run_head(self, x: Sequence[Tensor]) -> tuple[Any, Tensor | None]:
        """The decode head's output, and the input of its `feature_source` if it has that part."""
        seen: list[Tensor] = []
        source = dict(self.decode_head.named_modules()).get(self.feature_source, nn.Identity())
        with source.register_forward_pre_hook(lambda module, inputs: seen.append(inputs[0])):
            output = self.decode_head(x)
        return output, seen[-1] if seen else None

    def _decode(
        self, levels: Sequence[Tensor], samples: SampleList
    ) -> tuple[dict[str, Tensor], Tensor, Tensor | None]:
        output, feature = self.run_head(levels)
        losses = add_prefix(self.decode_head.loss_by_feat(output, samples), "decode")
        # A head with side outputs puts its main one first.
        return losses, output if isinstance(output, Tensor) else output[0], feature


def known_classes(labels: Tensor, num_classes: int, size: Sequence[int]) -> Tensor:
    """labels [B, 1, H, W] -> [B, K, *size]: each class's share of the labelled pixels in a cell."""
    rows, columns = (
        torch.arange(old, device=labels.device) * new // old
        for old, new in zip(labels.shape[2:], size, strict=True)
    )
    slots = (labels.clamp(max=num_classes) * size[0] + rows[:, None]) * size[1] + columns
    counts = torch.zeros(len(labels), (num_classes + 1) * size[0] * size[1], device=labels.device)
    counts.scatter_add_(1, slots.flatten(1), torch.ones_like(slots, dtype=counts.dtype).flatten(1))
    counts = counts.view(len(labels), -1, *size)[:, :num_classes]
    return counts / counts.sum(1, keepdim=True).clamp(min=1)
