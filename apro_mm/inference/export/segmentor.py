"""A model that was trained on marks as one graph, from the image to a class for each pixel."""

from __future__ import annotations

import copy
from functools import partial

import onnx
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from apro_mm.backbones.efficientnet_lite import FoldedConv
from apro_mm.errors import InputError
from apro_mm.inference.export.tracing import traced
from apro_mm.inference.frameworks import Segmentor


def segmentor_graph(segmentor: Segmentor) -> onnx.ModelProto:
    """Its outputs are `labels` [H, W], and `probabilities` [K, h, w] over the whole image."""
    if segmentor.config.model.decode_head.type == "LTFHead":
        raise InputError(
            "ltf-r101 filters along a spanning tree, which ONNX lacks. Train the default model to "
            "export it, or run this one with `apro-mm predict`"
        )
    model = copy.deepcopy(segmentor.model)
    for parent in list(model.modules()):
        for name, child in parent.named_children():
            if isinstance(child, FoldedConv):
                setattr(parent, name, child.fused())
    width, height = segmentor.config.test_dataloader.dataset.pipeline[1].scale
    image = torch.zeros(96, 160, 3, dtype=torch.uint8)
    label = partial(_label, model, (height, width))
    return traced(label, model, dict(image=image), ["labels", "probabilities"])


def _label(model: nn.Module, size: tuple[int, int], image: Tensor) -> tuple[Tensor, Tensor]:
    """As the test pipeline and the data preprocessor do it."""
    pixels = F.interpolate(image.permute(2, 0, 1)[None].float(), size, mode="bilinear").round()
    statistics = model.get_submodule("data_preprocessor")
    logits = model((pixels - statistics.get_buffer("mean")) / statistics.get_buffer("std"))
    whole = F.interpolate(logits, (image.shape[0], image.shape[1]), mode="bilinear")
    return whole[0].argmax(0), logits[0].softmax(0)
