"""What share of a training step the pseudo-labels, or a whole pairwise loss, take."""

from __future__ import annotations

import copy
import statistics
import tempfile
import time
from itertools import islice, product
from pathlib import Path

import torch
from mmengine.model import BaseModel

from apro_mm.engine.launch import build_runner, load_config
from apro_mm.engine.progress import quiet_frameworks
from apro_mm.errors import InputError


def profile_step(path: Path, data_root: str | None, options: dict, steps: int = 2) -> dict:
    """On the CPU, after one step to warm up. Loading the data is left out."""
    if torch.cuda.is_available():
        raise InputError("--step times the CPU: run it with CUDA_VISIBLE_DEVICES=")
    config = load_config(path, data_root)
    config.merge_from_dict(options)
    with tempfile.TemporaryDirectory() as folder:
        config.update(work_dir=folder, log_level="ERROR")
        config.train_dataloader.update(num_workers=0, persistent_workers=False)
        runner = build_runner(config)
        model, optimiser = runner.model.train(), runner.build_optim_wrapper(config.optim_wrapper)
        model.init_weights()
        runner.message_hub.update_info("iter", 0)  # which MMDetection's BoxInst reads
        loader = iter(runner.train_dataloader)
        model.train_step(next(loader), optimiser)
        batches = [next(loader) for _ in range(steps)]
        with torch.autograd.profiler.profile() as profile:
            start = time.perf_counter()
            for batch in batches:
                model.train_step(batch, optimiser)
            step_ms = 1000 * (time.perf_counter() - start) / steps
    ops = [event for event in profile.key_averages() if event.key.startswith("apro_mm::")]
    labels_ms = sum(event.cpu_time_total for event in ops) / 1000 / steps
    return {
        "config": path.stem,
        "step ms": step_ms,
        "pseudo-labels ms": labels_ms,
        "share %": 100 * labels_ms / step_ms,
    }


def loss_cost(path: Path, checkpoint: str, steps: int = 8) -> float:
    """The milliseconds that a trained model's pairwise loss, and any teacher, add to a step."""
    config = load_config(path)
    with tempfile.TemporaryDirectory() as folder, quiet_frameworks():
        config.update(work_dir=folder, log_level="ERROR")
        runner = build_runner(config)
        runner.load_checkpoint(checkpoint)
        runner.message_hub.update_info("iter", 10**9)  # past any warm-up
        model, bare = runner.model.train(), copy.deepcopy(runner.model.train())
        for part, name in product(list(bare.modules()), ("loss_pairwise", "mean_teacher")):
            if hasattr(part, name):
                setattr(part, name, None)
        gaps = [
            _seconds_for(model, batch) - _seconds_for(bare, batch)
            for batch in islice(runner.train_dataloader, steps)
        ]
    return max(1000 * statistics.median(gaps), 0)


def _seconds_for(model: BaseModel, batch: dict) -> float:
    """Forward and backward, as the better of two tries."""
    times = []
    for _ in range(2):
        data, start = copy.deepcopy(batch), time.perf_counter()
        losses = model(**model.data_preprocessor(data, training=True), mode="loss")
        total, _ = model.parse_losses(losses)
        total.backward()
        total.item()  # waits for the device
        times.append(time.perf_counter() - start)
    return min(times)
