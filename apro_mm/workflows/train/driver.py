"""Training any of the models, with no config to write. Running it again resumes."""

from __future__ import annotations

from contextlib import nullcontext
from pathlib import Path

import torch
from mmengine.config import Config

from apro_mm.calls import Report, refuse
from apro_mm.data.annotations import Record
from apro_mm.data.files import refuse_to_overwrite, sole_writer
from apro_mm.data.work_dir import WorkDir
from apro_mm.devices import choose_device
from apro_mm.engine.config_text import read_config, write_config
from apro_mm.engine.progress import quiet_frameworks
from apro_mm.engine.runner import running_on
from apro_mm.errors import InputError
from apro_mm.install.requirements import require_framework, require_mmcv_on
from apro_mm.log import logger
from apro_mm.workers import joined_ranks
from apro_mm.workflows.train.choices import FROZEN_RCNN, MARK_MODEL
from apro_mm.workflows.train.options import TrainOptions
from apro_mm.workflows.train.recipe import Recipe


def run_training(options: TrainOptions, default_model: str | None = None) -> Report:
    """Under torchrun, only the first rank writes and reports."""
    run, device = WorkDir(options.work_dir.absolute()), choose_device(options.device)
    inputs = [options.ann, options.val_ann, options.classes]
    refuse_to_overwrite(run.own_files(), filter(None, inputs))
    backend = "gloo" if device.type == "cpu" else "cpu:gloo,cuda:nccl"
    with running_on(device), joined_ranks(backend) as ranks, quiet_frameworks():
        run.check_kind(marks=bool(options.marks))
        recipe = _recipe(_model_name(options, run, default_model), options, run, device)
        ranks.wait_for_all()  # so that all have seen the same folder
        if ranks.is_first:
            recipe.read_labels()
        with sole_writer(run.path) if ranks.is_first else nullcontext():
            if ranks.is_first:
                write_config(_resumed(recipe) if run.checkpoint() else _new(recipe), run.config)
            ranks.wait_for_all()
            config = read_config(run.config)
            config.launcher = "pytorch" if ranks.total > 1 else "none"
            metrics = recipe.fit(config)
            return recipe.report(metrics) if ranks.is_first else Report("")


def _model_name(options: TrainOptions, run: WorkDir, default: str | None) -> str:
    recorded = run.read_record()["settings"].get("model") if run.record.exists() else None
    if run.checkpoint():
        check_resumable(run.path, dict(model=recorded), dict(model=options.model))
    return options.model or recorded or default or (MARK_MODEL if options.marks else FROZEN_RCNN)


def _recipe(name: str, options: TrainOptions, run: WorkDir, device: torch.device) -> Recipe:
    """Each is imported only when it is needed, as most need a framework."""
    if name == FROZEN_RCNN:
        from apro_mm.workflows.train.frozen_rcnn import FrozenRCNNRecipe

        return FrozenRCNNRecipe(name, options, run, device)
    refuse(f"is for {FROZEN_RCNN}", hold_out=options.hold_out, cache_gb=options.cache_gb)
    require_framework("mmseg" if options.marks else "mmdet")
    if options.marks:
        from apro_mm.workflows.train.segmentors import SegmentorRecipe

        return SegmentorRecipe(name, options, run, device)
    require_mmcv_on(device)
    from apro_mm.workflows.train.detectors import DetectorRecipe

    return DetectorRecipe(name, options, run, device)


def _new(recipe: Recipe) -> Config:
    config = recipe.new_config()
    # The record comes first, as it marks the folder as ours.
    recipe.run.write_record(format=recipe.format, **recipe.record())
    _attach_data(recipe, config)
    recipe.set_length(config)
    return config


def _resumed(recipe: Recipe) -> Config:
    run, config = recipe.run, read_config(recipe.run.config)
    before = dict(run.read_record()["settings"], iters=config.train_cfg.max_iters)
    check_resumable(run.path, before, dict(recipe.record()["settings"], iters=recipe.options.iters))
    _attach_data(recipe, config)
    logger.info(f"Resuming from {run.checkpoint()}.")
    recipe.go_on(config)
    return config


def _attach_data(recipe: Recipe, config: Config) -> None:
    config.update(work_dir=str(recipe.run.path), resume=True, load_from=None, launcher="none")
    recipe.attach_data(config)


def check_resumable(folder: Path, before: Record, now: Record) -> None:
    """Settings that are None now stay as they were."""
    for key, value in now.items():
        if value is not None and value != before.get(key):
            what = f"other {key}" if key in ("boxes", "marks") else f"{key}={before.get(key)}"
            raise InputError(
                f"{folder} was trained with {what}. Repeat that command to resume it, or choose "
                "another --work-dir"
            )
