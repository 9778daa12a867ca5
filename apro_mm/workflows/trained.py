"""The model in a work dir, ready for images."""

from __future__ import annotations

import logging
from pathlib import Path

import numpy as np
from mmcv.transforms import Compose
from mmengine.dataset import pseudo_collate
from mmengine.device import get_device
from mmengine.model import revert_sync_batchnorm
from mmengine.registry import MODELS, init_default_scope
from torch import Tensor

from apro_mm.engine.checkpoints import check_weights_match, load_checkpoint, weights_in
from apro_mm.engine.launch import load_config
from apro_mm.engine.progress import quiet_frameworks
from apro_mm.errors import InputError
from apro_mm.workflows.work_dir import WorkDir


class Trained:
    def __init__(self, work_dir: Path, marks: bool = False) -> None:
        self.run = WorkDir(work_dir)
        self.run.check_kind(marks)
        self.categories = self.run.read_record()["categories"]
        if (path := self.run.checkpoint()) is None:
            raise InputError(f"{work_dir} has no checkpoint yet; run `apro-mm train` again")
        config, checkpoint = load_config(self.run.config), load_checkpoint(path)
        with quiet_frameworks():
            init_default_scope(config.default_scope)
            self.model = revert_sync_batchnorm(MODELS.build(config.model))
        weights = weights_in(checkpoint, str(path))
        check_weights_match(self.model, weights, str(path))
        self.model.load_state_dict(weights)
        self.model.to(get_device()).eval().requires_grad_(False)
        self._pipeline = Compose(config.test_dataloader.dataset.pipeline[1:])  # all but loading

        done, planned = checkpoint.get("meta", {}).get("iter"), config.train_cfg.max_iters
        if done is not None and done < planned:
            logging.getLogger(__name__).warning(
                f"Training stopped at step {done} of {planned}; `apro-mm train` would finish it."
            )

    def batch_of(self, rgb: np.ndarray) -> tuple[Tensor, list]:
        """[H, W, 3] -> the network's input [1, 3, H', W'], resized and padded, and its sample."""
        size = rgb.shape[:2]
        item = dict(img=np.ascontiguousarray(rgb[..., ::-1]), img_shape=size, ori_shape=size)
        batch = self.model.data_preprocessor(pseudo_collate([self._pipeline(item)]))
        return batch["inputs"], batch["data_samples"]
