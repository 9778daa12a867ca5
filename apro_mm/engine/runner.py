"""MMEngine's runner, with CPU ranks, strict loading and atomic checkpoints."""

from __future__ import annotations

import os
from datetime import timedelta
from pathlib import Path
from typing import Any

import torch.distributed
from mmengine.device import get_device
from mmengine.dist import is_distributed, master_only
from mmengine.model import (
    BaseTTAModel,
    MMDistributedDataParallel,
    is_model_wrapper,
    revert_sync_batchnorm,
)
from mmengine.registry import RUNNERS
from mmengine.runner import Runner
from torch import nn

from apro_mm.data.files import replacing
from apro_mm.engine.checkpoints import check_weights_match, weights_in
from apro_mm.errors import InputError


def unwrapped(model: nn.Module) -> Any:
    """The model inside any wrappers for distributed training or test-time augmentation."""
    while is_model_wrapper(model) or isinstance(model, BaseTTAModel):
        model = model.get_submodule("module")
    return model


@RUNNERS.register_module()
class AProRunner(Runner):
    _testing = _has_trained = False

    def setup_env(self, env_cfg: dict) -> None:
        # MMEngine's launchers select a GPU, even for gloo.
        if self.launcher == "pytorch" and get_device() == "cpu" and not is_distributed():
            seconds = env_cfg.get("dist_cfg", {}).get("timeout", 1800)
            torch.distributed.init_process_group("gloo", timeout=timedelta(seconds=seconds))
        super().setup_env(env_cfg)

    def wrap_model(self, model_wrapper_cfg: dict | None, model: nn.Module) -> nn.Module:
        if not self.distributed or get_device() != "cpu" or model_wrapper_cfg is not None:
            return super().wrap_model(model_wrapper_cfg, model)
        return MMDistributedDataParallel(
            module=revert_sync_batchnorm(model),  # which exists only for GPUs
            broadcast_buffers=False,
            find_unused_parameters=self.cfg.get("find_unused_parameters", False),
        )

    def train(self) -> nn.Module:
        self._has_trained = True
        return super().train()

    def test(self) -> dict:
        if (
            self._load_from is None
            and not self._has_loaded
            and not self._has_trained
            and self.model.state_dict()
        ):
            raise InputError("This model needs a checkpoint; without one its weights are random.")
        self._testing = True
        return super().test()

    def call_hook(self, fn_name: str, **kwargs: Any) -> None:
        # Only fine-tuning may start from weights that fit in part.
        if fn_name == "after_load_checkpoint" and (self._testing or self._resume):
            name = self._load_from or "The checkpoint"
            check_weights_match(unwrapped(self.model), weights_in(kwargs["checkpoint"], name), name)
        super().call_hook(fn_name, **kwargs)

    @master_only
    def save_checkpoint(self, out_dir: str, filename: str, *args: Any, **kwargs: Any) -> None:
        if "://" in os.fspath(out_dir):
            return super().save_checkpoint(out_dir, filename, *args, **kwargs)
        with replacing(Path(out_dir, filename)) as partial:
            super().save_checkpoint(str(partial.parent), partial.name, *args, **kwargs)
