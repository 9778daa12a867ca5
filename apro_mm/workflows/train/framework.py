"""What the recipes on MMDetection and MMSegmentation share."""

from __future__ import annotations

import time
from abc import ABC
from itertools import islice

from mmengine.config import Config
from mmengine.model import revert_sync_batchnorm
from mmengine.registry import MODELS
from mmengine.runner import Runner

from apro_mm.calls import Report
from apro_mm.data.work_dir import checkpoint_number
from apro_mm.engine.launch import load_config
from apro_mm.engine.progress import train_and_validate
from apro_mm.engine.runner import runner_device
from apro_mm.log import logger
from apro_mm.workflows.train.choices import CPU_MINUTES, Model
from apro_mm.workflows.train.recipe import Recipe

BATCH_SIZE = 2


class FrameworkRecipe(Recipe, ABC):
    def go_on(self, config: Config) -> None:
        checkpoint, steps = self.run.checkpoint(), config.train_cfg.max_iters
        if self.options.minutes and checkpoint and (checkpoint_number(checkpoint) or 0) >= steps:
            logger.warning(
                f"This run is finished, and {self.name} cannot train on, as its learning rate has "
                "run down. For a longer run, give --minutes with another --work-dir."
            )

    def fit(self, config: Config) -> dict:
        whole = load_config(self.run.config)  # which also registers what it names
        whole.launcher = config.launcher
        return train_and_validate(whole)[1]

    def report(self, metrics: dict) -> Report:
        files = f"The model is {self.run.checkpoint()}, and its config {self.run.config}."
        return Report(files, self.run.path, metrics)

    def affordable_steps(self, config: Config, suited: int) -> int:
        steps = affordable_iterations(config, suited, self.options.iters, self.options.minutes)
        logger.info(f"Training {self.name} on the {self.device_name} for {steps:,} steps.")
        return steps


def network_of(base: Config) -> Config:
    """A config's model, optimiser and runtime, without its data and its schedule."""
    return Config(
        dict(
            default_scope=base.default_scope,
            custom_imports=base.custom_imports,
            runner_type=base.runner_type,
            custom_hooks=base.custom_hooks,
            default_hooks=base.default_hooks,
            env_cfg=base.env_cfg,
            visualizer=base.visualizer,
            model=base.model,
            optim_wrapper=base.optim_wrapper,
            randomness=dict(seed=0),
        )
    )


def loader_workers() -> int:
    return 0 if runner_device() == "cpu" else 4


def set_data(config: Config, train: dict, val: dict | None = None) -> None:
    """`train` and `val` each hold a data set's paths."""
    config.train_dataloader.dataset.update(train)
    config.test_dataloader.dataset.update(val or train)
    config.val_dataloader = val and config.test_dataloader
    config.val_evaluator = val and config.test_evaluator
    config.val_cfg = val and dict(type="ValLoop")


def iterations_for(model: Model, images: int, batch_size: int = BATCH_SIZE) -> int:
    return min(max(model.epochs * images // batch_size, model.min_iters), model.max_iters)


def affordable_iterations(
    config: Config, suited: int, iters: int | None, minutes: float | None
) -> int:
    """`iters` if it is given, or else what suits the data, unless that would take too long."""
    minutes = minutes or (CPU_MINUTES if runner_device() == "cpu" and not iters else None)
    wanted = iters or suited
    affordable = max(int(60 * minutes / seconds_a_step(config)), 1) if minutes else wanted
    if affordable < wanted:
        logger.info(f"{wanted:,} steps would suit this data; --minutes allows for more of them.")
    return min(wanted, affordable)


def seconds_a_step(config: Config) -> float:
    """Measured, as it depends on the machine, the images' size and their numbers of boxes."""
    model = revert_sync_batchnorm(MODELS.build(config.model)).to(runner_device()).train()
    loader = Runner.build_dataloader(config.train_dataloader, seed=0)
    times = []
    for batch in islice(loader, 12):
        losses = model(**model.data_preprocessor(batch, training=True), mode="loss")
        total, _ = model.parse_losses(losses)
        total.backward()
        total.item()  # waits for the device
        times.append(time.monotonic())
        if len(times) > 2 and times[-1] - times[0] > 10:
            break
    return (times[-1] - times[1]) / (len(times) - 2)  # the first steps warm up


def set_length(config: Config, iterations: int) -> None:
    config.train_cfg = dict(type="ResumableIterLoop", max_iters=iterations, val_interval=iterations)
    interval = min(max(iterations // 20, 1), 1000)
    config.default_hooks.checkpoint = dict(
        type="CheckpointHook", by_epoch=False, interval=interval, max_keep_ckpts=2
    )
