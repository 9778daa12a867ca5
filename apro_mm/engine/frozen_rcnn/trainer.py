"""Frozen R-CNN as a model that MMEngine's runner trains."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from mmengine.model import BaseModel
from mmengine.registry import MODELS
from torch import Tensor

from apro_mm.errors import InputError
from apro_mm.models.frozen_rcnn.encoder import PretrainedParts
from apro_mm.models.frozen_rcnn.examples import Example
from apro_mm.models.frozen_rcnn.losses import Losses
from apro_mm.models.frozen_rcnn.network import Network


@MODELS.register_module()
class FrozenRCNNTrainer(BaseModel):
    """It needs no mmcv. `FrozenRCNN` adds predicting for MMDetection, and has the same tensors.

    Args:
        loss_pairwise: Any `PairwiseLoss` for instances, or None.
        draft_weight: Of the masks that SAM 2.1 drafts for the boxes.
        weights: Files, folders or hub names of DINOv2 and SAM 2.1, in place of the defaults.
        encoder: The arguments of `FrozenEncoder`, if those are not ViT-S and tiny.
    """

    def __init__(
        self,
        num_classes: int,
        loss_projection: dict,
        loss_pairwise: dict | None = None,
        draft_weight: float = 2.5,
        weights: Sequence[str] = (),
        encoder: dict | None = None,
        data_preprocessor: dict | None = None,
        init_cfg: dict | None = None,
    ) -> None:
        super().__init__(data_preprocessor=data_preprocessor, init_cfg=init_cfg)
        self.num_classes = num_classes
        self.weights = [weights] if isinstance(weights, str) else list(weights)
        self.network = Network(num_classes, encoder)
        pairwise = MODELS.build(loss_pairwise) if loss_pairwise else None
        self.losses = Losses(MODELS.build(loss_projection), pairwise, draft_weight)

    @cached_property
    def pretrained(self) -> PretrainedParts:
        """Not a module of this one, so that all of SAM stays out of checkpoints."""
        parts = PretrainedParts.load(self.weights)
        parts.sam.to(self.network.scale.device)
        return parts

    @cached_property
    def fingerprint(self) -> str:
        """Of the frozen weights."""
        digest = hashlib.sha256()
        for tensor in self.network.encoder.parameters():
            digest.update(tensor.flatten()[:64].cpu().numpy().tobytes())
        return digest.hexdigest()

    def init_weights(self) -> None:
        parts = self.pretrained
        try:
            self.network.encoder.take_weights(parts)
        except (RuntimeError, KeyError):
            raise InputError(f"these weights need model.encoder = {parts.sizes}") from None

    def forward(self, inputs: Any, data_samples: Any = None, mode: str = "loss") -> Any:
        if mode != "loss":
            raise ValueError("this model only trains; FrozenRCNN and `load_model` predict")
        return self.loss(inputs, data_samples)

    def loss(self, batch_inputs: Sequence[Example], batch_data_samples: Any) -> dict[str, Tensor]:
        return self.losses(self.network, batch_inputs)
