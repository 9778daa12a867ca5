"""A trained Frozen R-CNN, ready for images. It needs torch, and no MM package."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from apro_mm.data.crops import Box
from apro_mm.data.instances import InstanceMasks
from apro_mm.data.work_dir import WorkDir, checkpoint_number
from apro_mm.errors import InputError
from apro_mm.inference.models import InstanceModel
from apro_mm.log import logger
from apro_mm.models.frozen_rcnn.finding import find_objects, outline_boxes
from apro_mm.models.frozen_rcnn.network import LEAST_SCORE
from apro_mm.models.frozen_rcnn.storage import StoredModel, model_of, read_model


class FrozenRCNNModel(InstanceModel):
    def __init__(self, stored: StoredModel, device: torch.device) -> None:
        self.network, self.categories = stored.network.to(device), stored.categories

    @classmethod
    def in_file(cls, path: Path, device: torch.device) -> FrozenRCNNModel:
        return cls(read_model(path), device)

    @classmethod
    def in_work_dir(cls, run: WorkDir, device: torch.device) -> FrozenRCNNModel:
        return cls(read_model(run.model) if run.model.exists() else _unfinished(run), device)

    def _find(self, rgb: np.ndarray, min_score: float) -> InstanceMasks:
        image, least = torch.from_numpy(rgb), max(min_score, LEAST_SCORE)
        boxes, scores, class_ids, patches = find_objects(self.network, image, least)
        return InstanceMasks.of(boxes, scores, class_ids, self.class_names, patches, rgb)

    def outline(self, rgb: np.ndarray, boxes: Sequence[Box]) -> Tensor:
        """Logits [N, S, S] over boxes in an image [H, W, 3]."""
        corners = torch.tensor(boxes, dtype=torch.float32).view(-1, 4)
        return outline_boxes(self.network, torch.from_numpy(rgb), corners)


def _unfinished(run: WorkDir) -> StoredModel:
    if (path := run.checkpoint()) is None:
        raise InputError(f"{run.path} has no checkpoint yet; run `apro-mm train` again")
    from apro_mm.engine.checkpoints import load_checkpoint, weights_in

    record, weights = run.read_record(), weights_in(load_checkpoint(path), str(path))
    tensors = {name.removeprefix("network."): tensor for name, tensor in weights.items()}
    step = checkpoint_number(path)
    logger.warning(f"Training stopped at step {step}; `apro-mm train` would finish it.")
    return model_of(tensors, record["categories"], record.get("encoder"), path)
