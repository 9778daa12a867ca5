"""Progress bars in place of the log, for the commands."""

from __future__ import annotations

import contextlib
import io
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from mmengine.config import Config
from mmengine.hooks import Hook
from mmengine.registry import HOOKS
from mmengine.runner import Runner

from apro_mm.engine.launch import build_runner
from apro_mm.progress import progress_bar


@HOOKS.register_module()
class ProgressBarHook(Hook):
    """Also keeps the last validation's `metrics`."""

    metrics: dict | None = None

    def before_train(self, runner: Runner) -> None:
        self.bar = progress_bar(
            desc="Training",
            initial=runner.iter,
            total=runner.max_iters,
            mininterval=1,
            disable=runner.rank > 0,
        )

    def after_train_iter(
        self, runner: Runner, batch_idx: int, data_batch: Any = None, outputs: Any = None
    ) -> None:
        self.bar.set_postfix(loss=f"{float(outputs['loss'].detach()):.3f}", refresh=False)
        self.bar.update()
        if self.is_last_train_iter(runner):
            self.bar.close()

    def after_train(self, runner: Runner) -> None:
        self.bar.close()

    def before_val(self, runner: Runner) -> None:
        self.val_bar = progress_bar(desc="Validating", total=len(runner.val_dataloader), delay=2)

    def after_val_iter(self, runner: Runner, *args: Any, **kwargs: Any) -> None:
        self.val_bar.update()

    def after_val_epoch(self, runner: Runner, metrics: dict | None = None) -> None:
        self.val_bar.close()
        self.metrics = metrics


class _Discard(io.TextIOBase):
    """MMEngine's loggers keep their stream for good, so it is one that is never closed."""

    def __init__(self, shown: Any) -> None:
        self.shown = getattr(shown, "shown", shown)

    def write(self, text: str) -> int:
        return len(text)


@contextlib.contextmanager
def quiet_frameworks() -> Iterator[None]:
    """They print tables and deprecation notes of their own. The log file still gets the log."""
    with contextlib.redirect_stdout(_Discard(sys.stdout)), warnings.catch_warnings():  # type: ignore[type-var]
        warnings.filterwarnings("ignore", module=r"mm(engine|cv|det|seg)\.|torch\.")
        yield


def say(text: str) -> None:
    """Prints, even within `quiet_frameworks`."""
    print(text, file=getattr(sys.stdout, "shown", sys.stdout), flush=True)


def train_and_validate(
    config: Config, build: Callable[[Config], Runner] = build_runner
) -> tuple[Runner, dict]:
    """Returns the runner, and the trained model's metrics if the config has a validation set."""
    with quiet_frameworks():
        runner, progress = build(config), ProgressBarHook()
        runner.register_hook(progress)
        runner.train()
        if runner.val_loop is not None and progress.metrics is None:
            runner.val()
    return runner, progress.metrics or {}


def train_with_progress_bar(config: Config, work_dir: Path, iterations: int) -> tuple[Runner, dict]:
    """`train_and_validate` in this folder, for this many steps."""
    config.work_dir = str(work_dir)
    config.train_cfg.max_iters = iterations
    return train_and_validate(config)
