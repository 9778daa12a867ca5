"""A config and a schedule that suit the user's data and device."""

from __future__ import annotations

import time
from collections import Counter
from itertools import islice
from pathlib import Path

from mmengine.config import Config
from mmengine.device import get_device
from mmengine.model import revert_sync_batchnorm
from mmengine.registry import MODELS
from mmengine.runner import Runner

from apro_mm.data.annotations import Record
from apro_mm.engine.launch import load_config, packaged_config
from apro_mm.engine.progress import say
from apro_mm.engine.shown_images import LOAD_AS_SHOWN
from apro_mm.errors import InputError
from apro_mm.workflows.model_choices import CPU_MINUTES, Model

BATCH_SIZE = 2
MAX_DETECTIONS = 300


def make_config(model: Model, coco: Record, use_masks: bool) -> Config:
    """All but the paths and the schedule. No class name enters it: they stay in the data."""
    base = load_config(packaged_config(model.config))
    kept = "default_scope custom_imports runner_type custom_hooks default_hooks env_cfg visualizer"
    config = Config({key: base[key] for key in [*kept.split(), "model", "optim_wrapper"]})
    _fit_head(config, coco, use_masks)

    load, pack = LOAD_AS_SHOWN, dict(type="PackDetInputs")
    resize = dict(type="Resize", scale=model.scale, keep_ratio=True)
    boxes = dict(type="LoadBoxesAndAnyMasks" if use_masks else "LoadAnnotations")
    zoom, flip = dict(type="RandomZoomToBox"), dict(type="RandomFlip", prob=0.5)
    dataset = dict(type="BoxDataset", check_images=False)  # the command has just done so
    workers = 0 if get_device() == "cpu" else 4
    config.train_dataloader = dict(
        batch_size=BATCH_SIZE,
        num_workers=workers,
        sampler=dict(type="InfiniteSampler"),
        dataset=dict(
            dataset, keep_masks=use_masks, pipeline=[load, boxes, zoom, resize, flip, pack]
        ),
    )
    config.test_dataloader = dict(
        batch_size=1,
        num_workers=workers,
        sampler=dict(type="DefaultSampler", shuffle=False),
        dataset=dict(dataset, test_mode=True, pipeline=[load, resize, pack]),
    )
    config.update(
        test_evaluator=dict(type="BoxMaskMetric"),
        test_cfg=dict(type="TestLoop"),
        log_processor=dict(by_epoch=False),
        auto_scale_lr=dict(enable=False, base_batch_size=BATCH_SIZE),
        randomness=dict(seed=0),
    )
    return config


def _fit_head(config: Config, coco: Record, use_masks: bool) -> None:
    model, classes = config.model, len(coco["categories"])
    most = max(Counter(each["image_id"] for each in coco["annotations"]).values())
    room = min(2 * most, MAX_DETECTIONS)
    if "mask_head" in model:
        model.mask_head.update(num_classes=classes, use_masks=use_masks)
        limit = model.test_cfg.max_per_img = max(model.test_cfg.max_per_img, room)
        model.test_cfg.nms_pre = max(model.test_cfg.nms_pre, 3 * limit)
    else:
        model.panoptic_head.update(num_things_classes=classes, use_masks=use_masks)
        limit = model.panoptic_head.num_queries = max(model.panoptic_head.num_queries, room)
        model.test_cfg.max_per_image = limit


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
    minutes = minutes or (CPU_MINUTES if get_device() == "cpu" and not iters else None)
    wanted = iters or suited
    affordable = max(int(60 * minutes / seconds_a_step(config)), 1) if minutes else wanted
    if affordable < wanted:
        say(f"{wanted:,} steps would suit this data; --minutes allows for more of them.")
    return min(wanted, affordable)


def check_resumable(folder: Path, before: Record, now: Record) -> None:
    """Settings that are None now stay as they were."""
    for key, value in now.items():
        if value is not None and value != before[key]:
            what = f"other {key}" if key in ("boxes", "marks") else f"{key}={before[key]}"
            raise InputError(
                f"{folder} was trained with {what}. Repeat that command to resume it, or choose "
                "another --work-dir"
            )


def seconds_a_step(config: Config) -> float:
    """Measured, as it depends on the machine, the images' size and their numbers of boxes."""
    model = revert_sync_batchnorm(MODELS.build(config.model)).to(get_device()).train()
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


def set_schedule(config: Config, iterations: int) -> None:
    set_length(config, iterations)
    warmup = min(max(iterations // 25, 2), 1000)
    config.param_scheduler = [
        dict(type="LinearLR", start_factor=0.05, by_epoch=False, end=warmup),
        dict(type="CosineAnnealingLR", eta_min_ratio=0.02, by_epoch=False),
    ]


def set_length(config: Config, iterations: int) -> None:
    config.train_cfg = dict(type="ResumableIterLoop", max_iters=iterations, val_interval=iterations)
    interval = min(max(iterations // 20, 1), 1000)
    config.default_hooks.checkpoint = dict(
        type="CheckpointHook", by_epoch=False, interval=interval, max_keep_ckpts=2
    )
