"""What share of a training step the pseudo-labels take."""

from __future__ import annotations

import tempfile
import time
from pathlib import Path

import torch

from apro_mm.engine.launch import build_runner, load_config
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
