"""Running Frozen R-CNN's MMDetection config with MMEngine alone, and so with no mmcv."""

from __future__ import annotations

from mmengine.config import Config

from apro_mm.engine.config_text import LiteralConfig
from apro_mm.engine.runner import AProRunner


def standalone_runner(config: Config) -> AProRunner:
    """It only trains. Its checkpoints, and the config in them, are those of the whole config."""
    return AProRunner(
        model=dict(config.model, type="FrozenRCNNTrainer"),
        work_dir=config.work_dir,
        train_dataloader=config.train_dataloader,
        train_cfg=config.train_cfg,
        optim_wrapper=config.optim_wrapper,
        param_scheduler=config.param_scheduler,
        default_hooks={name: config.default_hooks[name] for name in ("logger", "checkpoint")},
        custom_hooks=config.custom_hooks,
        resume=config.resume,
        launcher=config.launcher,
        env_cfg=config.env_cfg,
        log_processor=config.log_processor,
        randomness=config.randomness,
        default_scope="mmengine",
        cfg=LiteralConfig.of(config),
    )
