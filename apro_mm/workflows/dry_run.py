"""Trying a config for a minute, before it runs for days."""

from __future__ import annotations

import math
import resource
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

import torch
from mmengine.config import Config
from mmengine.hooks import Hook
from mmengine.runner import Runner

from apro_mm.data.plurals import counted
from apro_mm.engine.launch import build_runner, load_config, overrides_in, use_mixed_precision
from apro_mm.engine.progress import quiet_frameworks
from apro_mm.engine.runner import runner_device
from apro_mm.errors import InputError
from apro_mm.ops.routing import backend_for
from apro_mm.progress import progress_bar

TEST_BATCHES = 8
# The images of the paper's splits, by the last parts of their list's or their folder's path.
PAPER_COUNTS = {
    "annotations/voc_2012_train.json": 10_582,
    "annotations/voc_2012_val.json": 1_449,
    "annotations/instances_train2017.json": 118_287,
    "annotations/instances_val2017.json": 5_000,
    "images/train2017": 118_287,
    "images/val2017": 5_000,
    "voc/train": 10_582,
    "voc/val": 1_449,
}


class _EnoughSteps(Exception):
    pass


class _Stopwatch(Hook):
    def __init__(self, steps: int) -> None:
        self.steps = steps
        self.times: list[float] = []
        self.loss = math.nan

    def before_train(self, runner: Runner) -> None:
        self.times.append(time.monotonic())

    def after_train_iter(
        self, runner: Runner, batch_idx: int, data_batch: Any = None, outputs: Any = None
    ) -> None:
        self.loss = float(outputs["loss"].detach())  # which waits for the device
        self.times.append(time.monotonic())
        if not math.isfinite(self.loss):
            raise InputError(f"the loss is {self.loss} at step {runner.iter + 1}")
        if len(self.times) > self.steps:
            raise _EnoughSteps


def config_to_try(path: Path, data_root: str | None, options: Sequence[str], amp: bool) -> Config:
    """As tools/train.py would read it."""
    config = load_config(path, data_root)
    config.merge_from_dict(overrides_in(options))
    if amp and config.get("optim_wrapper"):
        use_mixed_precision(config)
    return config


def dry_run(config: Config, steps: int, gpus: int | None = None) -> Iterator[str]:
    """The lines of the report, each as soon as it is known."""
    trains = config.get("train_cfg") is not None
    with tempfile.TemporaryDirectory() as folder:
        config.update(work_dir=folder, launcher="none", resume=False)
        with quiet_frameworks():
            runner = build_runner(config)
        yield _device()
        if trains:
            yield _checked_data(runner, "train")
        if config.get("test_cfg") is not None:
            yield _checked_data(runner, "test")

        seconds = 0.0
        if trains:
            gpus, note = _gpus_for(config, gpus)
            yield note
            step_seconds, loss = _time_steps(runner, steps)
            total_steps = _total_steps(runner, gpus)
            seconds += total_steps * step_seconds
            yield f"Training: {total_steps:,} steps of {step_seconds:.2f} s. Last loss: {loss:.3g}."
            yield f"A checkpoint takes {_checkpoint_bytes(runner) / 2**20:,.0f} MiB."
        if config.get("test_cfg") is not None:
            test_seconds = _time_testing(runner) / (gpus or 1)
            times = _validations(runner, gpus or 1) if trains else 1
            seconds += times * test_seconds
            yield f"Evaluating: {_duration(test_seconds)}, {times} times."
    yield f"Peak memory: {_peak_bytes() / 2**30:.1f} GiB. More crowded images will need more."
    yield f"The whole run: about {_duration(seconds)}, without the time that GPUs spend talking."


def _device() -> str:
    if runner_device() != "cuda":
        return f"Device: {runner_device()}."
    device = torch.device("cuda", torch.cuda.current_device())
    route = "on it" if backend_for(device).device == device else "on the CPU; see `apro-mm doctor`"
    return f"Device: {torch.cuda.get_device_name(device)}. APro's kernels run {route}."


def _checked_data(runner: Runner, split: str) -> str:
    """Our data sets check their files when they are built. Other ones are checked here."""
    try:
        with quiet_frameworks():
            dataset = getattr(runner, f"{split}_dataloader").dataset
    except FileNotFoundError as error:
        raise InputError(f"the {split} data is not where the config expects it: {error}") from None
    if not len(dataset):
        raise InputError(f"the {split} data set is empty; check its data_root and data_prefix")
    for index in progress_bar(range(len(dataset)), f"Looking for the {split} files", delay=2):
        item = dataset.get_data_info(index)
        for path in filter(None, (item.get("img_path"), item.get("seg_map_path"))):
            if not Path(path).is_file():
                raise InputError(f"{path}: there is no such file")

    count = getattr(dataset, "image_count", len(dataset))
    source = getattr(dataset, "ann_file", "")
    if not Path(source).is_file():
        source = getattr(dataset, "data_prefix", {}).get("img_path", "")
    classes = counted(len(dataset.metainfo["classes"]), "class")
    line = f"Data to {split} on: {counted(count, 'image')}, {classes}"
    expected = PAPER_COUNTS.get("/".join(Path(source).parts[-2:]))
    if expected is None:
        return f"{line}."
    if count == expected:
        return f"{line}, as in the paper."
    return f"{line}. WARNING: the paper's {source} has {expected:,}."


def _gpus_for(config: Config, gpus: int | None) -> tuple[int, str]:
    each = config.train_dataloader.batch_size
    planned = config.get("auto_scale_lr", {}).get("base_batch_size")
    gpus = gpus or max((planned or each) // each, 1)
    note = f"Batch: {gpus} × {counted(each, 'image')}."
    if planned and gpus * each != planned:
        note += f" WARNING: the rate and the schedule are for {planned}; see --auto-scale-lr."
    return gpus, note


def _time_steps(runner: Runner, steps: int) -> tuple[float, float]:
    """The seconds that a step takes, loading included, and the last loss."""
    stopwatch = _Stopwatch(steps)
    runner.register_hook(stopwatch)
    with quiet_frameworks(), suppress(_EnoughSteps):
        runner.train()
    return _settled_mean(stopwatch.times), stopwatch.loss


def _time_testing(runner: Runner) -> float:
    """The seconds that one device takes for all of the test set, without scoring it."""
    runner.model.eval()
    evaluator, times, images = runner.test_evaluator, [time.monotonic()], 0
    with quiet_frameworks(), torch.no_grad():
        for batch in islice(runner.test_dataloader, TEST_BATCHES):
            predictions = runner.model.test_step(batch)
            evaluator.process(predictions, batch)
            images += len(predictions)
            times.append(time.monotonic())
        evaluator.evaluate(images)  # so that a fault in it does not wait for the first validation
    return _settled_mean(times) * len(runner.test_dataloader)


def _settled_mean(times: Sequence[float]) -> float:
    """Of the gaps between these moments, but for the first third, which warm up."""
    gaps = [later - earlier for earlier, later in pairwise(times)]
    return statistics.mean(gaps[len(gaps) // 3 :])


def _total_steps(runner: Runner, gpus: int) -> int:
    if epochs := runner.cfg.train_cfg.get("max_epochs"):
        return epochs * math.ceil(len(runner.train_dataloader) / gpus)
    return runner.max_iters


def _validations(runner: Runner, gpus: int) -> int:
    if runner.cfg.get("val_cfg") is None:
        return 0
    length = runner.cfg.train_cfg.get("max_epochs") or _total_steps(runner, gpus)
    return math.ceil(length / runner.val_interval)


def _checkpoint_bytes(runner: Runner) -> int:
    with quiet_frameworks():
        runner.save_checkpoint(runner.work_dir, "trial.pth")
    return Path(runner.work_dir, "trial.pth").stat().st_size


def _peak_bytes() -> int:
    if runner_device() == "cuda":
        return torch.cuda.max_memory_reserved()
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.0f} s"
