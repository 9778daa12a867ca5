"""A progress bar in place of the log, for the commands."""

from __future__ import annotations

import contextlib
import io
import warnings
from pathlib import Path
from typing import Any

from mmengine.config import Config
from mmengine.hooks import Hook
from mmengine.registry import HOOKS
from mmengine.runner import Runner
from tqdm import tqdm

from apro_mm.engine.launch import build_runner


@HOOKS.register_module()
class ProgressBarHook(Hook):
    def before_train(self, runner: Runner) -> None:
        self.bar = tqdm(desc="Training", initial=runner.iter, total=runner.max_iters, mininterval=1)

    def after_train_iter(
        self, runner: Runner, batch_idx: int, data_batch: Any = None, outputs: Any = None
    ) -> None:
        self.bar.set_postfix(loss=f"{float(outputs['loss'].detach()):.3f}", refresh=False)
        self.bar.update()
        if self.is_last_train_iter(runner):
            self.bar.close()


def train_with_progress_bar(config: Config, work_dir: Path, iterations: int) -> tuple[Runner, dict]:
    """Trains and validates, and returns the runner and the metrics."""
    config.update(work_dir=str(work_dir), log_level="ERROR")
    config.train_cfg.update(max_iters=iterations, val_begin=iterations + 1)
    config.custom_hooks = [*config.custom_hooks, dict(type="ProgressBarHook")]
    # The frameworks print tables and deprecation notes of their own.
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"mm(engine|cv|det|seg)\.|torch\.")
        runner = build_runner(config)
        runner.train()
        return runner, runner.val()
