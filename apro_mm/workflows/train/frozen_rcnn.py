"""Frozen R-CNN on a user's boxes. It needs no mmcv."""

from __future__ import annotations

import math
from functools import cached_property

from mmengine.config import Config

from apro_mm.calls import Report
from apro_mm.data.annotations import Record, ordered_categories
from apro_mm.data.files import write_json
from apro_mm.data.plurals import counted
from apro_mm.data.views import boxed_images, suited_scale
from apro_mm.data.work_dir import FROZEN_RCNN_FORMAT, checkpoint_number
from apro_mm.engine.config_text import read_config
from apro_mm.engine.frozen_rcnn.standalone import standalone_runner
from apro_mm.engine.launch import packaged_config
from apro_mm.engine.progress import train_and_validate
from apro_mm.inference.frozen_rcnn import FrozenRCNNModel
from apro_mm.log import logger
from apro_mm.models.frozen_rcnn.encoder import PretrainedParts
from apro_mm.models.frozen_rcnn.length import BATCH_SIZE, Length, suited_length
from apro_mm.workflows.train.boxes import box_settings, read_training_boxes, without_masks
from apro_mm.workflows.train.choices import CACHE_GB, FROZEN_RCNN_CONFIG
from apro_mm.workflows.train.recipe import Recipe
from apro_mm.workflows.train.splitting import split_boxes
from apro_mm.workflows.train.timing import measure_costs
from apro_mm.workflows.train.verdict import verdict

CHECKPOINTS = 8
VIEWS_SHARE = 0.5  # of the minutes, when a finished run trains on


class FrozenRCNNRecipe(Recipe):
    format = FROZEN_RCNN_FORMAT

    def read_labels(self) -> None:
        options, boxes = self.options, read_training_boxes(self.options)
        taught = boxes if options.use_masks else without_masks(boxes)
        self.settings = dict(box_settings(taught.coco, options.use_masks), model=self.name)
        held_before = self.run.read_record().get("held_out") if self.run.checkpoint() else None
        self.splits = split_boxes(options, boxes, held_before)
        self.train = self.splits.train if options.use_masks else without_masks(self.splits.train)
        self.images = boxed_images(self.train.coco)

    @cached_property
    def encoder(self) -> Record:
        if self.run.checkpoint():
            return self.run.read_record().get("encoder", {})
        return PretrainedParts.load(self.options.weights).sizes

    def record(self) -> Record:
        return dict(
            categories=ordered_categories(self.train.coco),
            settings=dict(self.settings, hold_out=self.options.hold_out),
            held_out=self.splits.held_out,
            encoder=self.encoder,
        )

    def new_config(self) -> Config:
        config = read_config(packaged_config(FROZEN_RCNN_CONFIG))
        config.model.update(num_classes=len(self.train.coco["categories"]), encoder=self.encoder)
        return config

    def attach_data(self, config: Config) -> None:
        options = self.options
        for loader, split, boxes in (
            (config.train_dataloader, "train", self.train),
            (config.test_dataloader, "val", self.splits.val or self.splits.train),
        ):
            write_json(path := self.run.boxes(split), boxes.coco)
            prefix = dict(img=str(boxes.folder.absolute()))
            loader.dataset.update(data_root="", ann_file=str(path), data_prefix=prefix)
        dataset = config.train_dataloader.dataset
        dataset.use_masks = options.use_masks
        dataset.cache_gb = options.cache_gb or dataset.get("cache_gb", CACHE_GB)
        config.model.weights = list(options.weights) or config.model.weights

    def set_length(self, config: Config) -> None:
        scale, iters = suited_scale(self.images), self.options.iters
        length = suited = suited_length(self.images, scale, self.device.type != "cpu")
        if iters:
            length = Length(min(suited.views, iters * BATCH_SIZE), iters)
        if self.options.minutes:
            seconds = measure_costs(config, self.device).seconds(length)
            length = length.shortened(min(60 * self.options.minutes / seconds, 1))
        _apply(config, length)
        logger.info(
            f"Training {self.name} on the {self.device_name} for {counted(length.steps, 'step')}, "
            f"on {counted(length.views, 'view')} of {counted(len(self.images), 'image')}, scaled "
            f"by {scale:.2g}."
        )
        if length.views < len(self.images):
            logger.warning(
                f"So short a run leaves images out. {suited.steps:,} steps would suit them."
            )

    def go_on(self, config: Config) -> None:
        checkpoint, steps = self.run.checkpoint(), config.train_cfg.max_iters
        assert checkpoint is not None
        if (checkpoint_number(checkpoint) or 0) < steps:
            return
        if not self.options.minutes:
            logger.info("This run is finished. With --minutes, it trains on.")
            return
        costs, seconds = measure_costs(config, self.device), 60 * self.options.minutes
        more_steps = math.ceil((1 - VIEWS_SHARE) * seconds / costs.step)
        more_views = int(VIEWS_SHARE * seconds / costs.view)
        schedule = config.param_scheduler[0]
        schedule.restarts = [*schedule.get("restarts", []), steps]
        _apply(
            config, Length(config.train_dataloader.dataset.views + more_views, steps + more_steps)
        )
        logger.info(
            f"Training on for {counted(more_steps, 'step')}, with {more_views:,} more views."
        )

    def fit(self, config: Config) -> dict:
        return train_and_validate(config, standalone_runner)[1]

    def report(self, metrics: dict) -> Report:
        return verdict(FrozenRCNNModel.in_work_dir(self.run, self.device), self.run, self.splits)


def _apply(config: Config, length: Length) -> None:
    config.train_dataloader.dataset.views = length.views
    config.train_cfg.max_iters = length.steps
    config.default_hooks.checkpoint.interval = min(math.ceil(length.steps / CHECKPOINTS), 1000)
    if config.model.loss_pairwise and not config.param_scheduler[0].get("restarts"):
        config.model.loss_pairwise.warmup_iters = math.ceil(length.steps / 10)
