"""MMEngine's runner, with CPU ranks, strict loading and atomic checkpoints."""

from __future__ import annotations

import os
import random
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np
import torch
from mmengine.config import Config
from mmengine.device import get_device
from mmengine.dist import is_distributed, master_only
from mmengine.model import (
    BaseTTAModel,
    MMDistributedDataParallel,
    is_model_wrapper,
    revert_sync_batchnorm,
)
from mmengine.registry import RUNNERS, DefaultScope, init_default_scope
from mmengine.runner import Runner, find_latest_checkpoint
from mmengine.visualization import Visualizer
from torch import nn

from apro_mm.data.files import replacing
from apro_mm.engine.backbone_files import fitting_backbones
from apro_mm.engine.checkpoints import check_weights_match, latest_checkpoint, weights_in
from apro_mm.engine.config_text import LiteralConfig, write_config
from apro_mm.engine.cpu_ranks import join_cpu_ranks
from apro_mm.engine.placement import check_placement
from apro_mm.errors import InputError
from apro_mm.install.requirements import require_mmcv_on

_chosen_device: ContextVar[torch.device | None] = ContextVar("runner_device", default=None)


def runner_device() -> str:
    """As MMEngine's `get_device`, unless `running_on` says otherwise."""
    chosen = _chosen_device.get()
    return get_device() if chosen is None else chosen.type


@contextmanager
def running_on(device: torch.device) -> Iterator[None]:
    """Runners within use this device. The seeds and the scope that they set are undone after."""
    token, scope = _chosen_device.set(device), DefaultScope.get_current_instance()
    states = random.getstate(), np.random.get_state()
    gpus = [device] if device.type == "cuda" else []
    try:
        with torch.random.fork_rng(gpus), torch.cuda.device(device if gpus else -1):
            yield
    finally:
        _chosen_device.reset(token)
        random.setstate(states[0])
        np.random.set_state(states[1])
        if scope is not None:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "The current default scope")
                init_default_scope(scope.scope_name)


def unwrapped(model: nn.Module) -> Any:
    """The model inside any wrappers for distributed training or test-time augmentation."""
    while is_model_wrapper(model) or isinstance(model, BaseTTAModel):
        model = model.get_submodule("module")
    return model


@RUNNERS.register_module()
class AProRunner(Runner):
    _testing = _has_trained = False

    @classmethod
    def from_cfg(cls, cfg: Config | dict) -> Runner:
        return super().from_cfg(LiteralConfig.of(cfg) if isinstance(cfg, Config) else cfg)

    @property
    def iter(self) -> int:
        # MMEngine would build the training loop to say 0, and so need the training data.
        return 0 if self._testing and not self._has_trained else super().iter

    @master_only
    def dump_config(self) -> None:
        name = Path(self.cfg.filename or f"{self.timestamp}.py").name
        write_config(self.cfg, Path(self.work_dir, name))

    def setup_env(self, env_cfg: dict) -> None:
        # MMEngine's launchers select a GPU, even for gloo.
        if (
            self.launcher in ("pytorch", "slurm")
            and runner_device() == "cpu"
            and not is_distributed()
        ):
            join_cpu_ranks(self.launcher, env_cfg.get("dist_cfg", {}))
        super().setup_env(env_cfg)

    def build_visualizer(self, visualizer: Visualizer | dict | None = None) -> Visualizer:
        # MMEngine would hand over an earlier run's, which writes to that run's folder.
        if isinstance(visualizer, dict) and Visualizer.check_instance_created(
            visualizer.get("name", "visualizer")
        ):
            visualizer = {**visualizer, "name": self.log_dir}
        return super().build_visualizer(visualizer)

    def build_model(self, model: nn.Module | dict) -> nn.Module:
        if isinstance(model, dict):
            check_placement(model)
        if self.cfg.get("default_scope") == "mmdet":
            require_mmcv_on(torch.device(runner_device()))
        return super().build_model(model)

    def _init_model_weights(self) -> None:
        with fitting_backbones(unwrapped(self.model), self.cfg.get("backbone_may_lack", ())):
            super()._init_model_weights()

    def load_or_resume(self) -> None:
        if self._resume and self._load_from is None and not self._has_loaded:
            # MMEngine notes the last one's full path, which a kill, a full disk or a move spoils.
            noted = Path(self.work_dir, Path(find_latest_checkpoint(self.work_dir) or "").name)
            latest = noted if noted.is_file() else latest_checkpoint(self.work_dir)
            self._load_from: str | None = str(latest) if latest else None
            self._resume: bool = latest is not None
        super().load_or_resume()

    def resume(self, filename: str, *args: Any, **options: Any) -> None:
        if not args:
            options.setdefault("map_location", runner_device())
        super().resume(filename, *args, **options)

    def wrap_model(self, model_wrapper_cfg: dict | None, model: nn.Module) -> nn.Module:
        if not any(parameter.requires_grad for parameter in model.parameters()):
            return model.to(
                runner_device()
            )  # torch refuses to wrap it, and there is nothing to share
        if not self.distributed and runner_device() != get_device():
            return revert_sync_batchnorm(model).to(runner_device())
        if not self.distributed or runner_device() != "cpu" or model_wrapper_cfg is not None:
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
