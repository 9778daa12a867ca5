"""A segmentor on a user's clicks and strokes."""

from __future__ import annotations

import hashlib
import json
import shutil
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from mmengine.config import Config
from mmengine.registry import init_default_scope

import apro_mm.seg  # noqa: F401, registers what the configs name
from apro_mm.calls import Report
from apro_mm.data.annotations import Record
from apro_mm.data.files import refuse_to_overwrite
from apro_mm.data.images import write_label_png
from apro_mm.data.marks.marked_set import MarkedSet, load_marks
from apro_mm.data.marks.strokes import UNLABELLED
from apro_mm.data.pictures import palette
from apro_mm.data.work_dir import MARKS_FORMAT
from apro_mm.engine.launch import load_config, packaged_config
from apro_mm.engine.shown_images import LOAD_AS_SHOWN
from apro_mm.errors import InputError
from apro_mm.log import logger
from apro_mm.workflows.full_masks import label_maps, read_full_masks
from apro_mm.workflows.train.choices import MARK_MODELS, Model
from apro_mm.workflows.train.framework import (
    FrameworkRecipe,
    iterations_for,
    loader_workers,
    network_of,
    set_data,
    set_length,
)

MOST_CLICKED_PIXELS = 40  # for each class of an image; a stroke has more


class SegmentorRecipe(FrameworkRecipe):
    format = MARKS_FORMAT

    def read_labels(self) -> None:
        options, run = self.options, self.run
        if options.weights and (self.name != "dino" or len(options.weights) > 1):
            raise InputError("with --marks, --weights names DINOv2's, for the model dino")
        others = [run.path, *filter(None, [options.val_ann])]
        marked = load_marks(options.marks, options.images, options.classes, options.brush, others)
        logger.info(marked.summary())
        if len(marked.labels_in_use) < 2:
            raise InputError(
                f"{options.marks[0]}: mark two classes at least; one may be the background"
            )
        self.marked, self.splits = marked, dict(train=marked)
        if options.val_ann:
            images, without = options.val_images or marked.folder, [run.path, *options.marks]
            self.splits["val"] = read_full_masks(options.val_ann, images, marked.classes, without)
        inputs, folder = (
            [f for each in self.splits.values() for f in each.files],
            run.path / "marks",
        )
        refuse_to_overwrite([*run.own_files(), *folder.rglob("*")], inputs)
        if not run.record.exists() and folder.exists():
            raise InputError(f"{run.path} has a folder marks/ already; choose another --work-dir")
        self.digest, self.pixels_a_class = _survey(marked)

    def record(self) -> Record:
        categories = [dict(id=label, name=name) for label, name in enumerate(self.marked.classes)]
        return dict(categories=categories, settings=dict(marks=self.digest, model=self.name))

    def new_config(self) -> Config:
        are_clicks = self.pixels_a_class <= MOST_CLICKED_PIXELS
        config = make_config(MARK_MODELS[self.name], self.marked.classes, are_clicks)
        if self.options.weights:
            config.model.backbone.weights = self.options.weights[0]
        return config

    def attach_data(self, config: Config) -> None:
        sources = {}
        for split in ("train", "val"):
            shutil.rmtree(self.run.label_maps(split), ignore_errors=True)
        for split, found in self.splits.items():
            folder = self.run.label_maps(split)
            for image, labels in label_maps(found, are_full=split == "val"):
                write_label_png(folder / f"{image.name}.png", labels, palette())
            prefix = dict(img_path=str(found.folder.absolute()))
            sources[split] = dict(labels=str(folder), data_prefix=prefix)
        set_data(config, **sources)
        init_default_scope("mmseg")

    def set_length(self, config: Config) -> None:
        images, batch_size = sum(map(bool, self.marked.marked)), config.train_dataloader.batch_size
        suited = iterations_for(MARK_MODELS[self.name], images, batch_size)
        set_length(config, self.affordable_steps(config, suited))

    def report(self, metrics: dict) -> Report:
        report = super().report(metrics)
        if "val" not in self.splits:
            return report
        summary = f"{report}\nmIoU on {self.options.val_ann}: {metrics['mIoU']:.1f}."
        return replace(report, summary=summary, metrics=dict(metrics, miou=metrics["mIoU"]))


def make_config(model: Model, classes: Sequence[str], are_clicks: bool) -> Config:
    """All but the paths and the number of steps."""
    name = model.config.replace("scribble", "point") if are_clicks else model.config
    base = load_config(packaged_config(name))
    config = network_of(base)
    config.update(
        log_processor=base.log_processor,
        param_scheduler=base.param_scheduler,
        auto_scale_lr=base.auto_scale_lr,
        test_evaluator=base.test_evaluator,
        test_cfg=base.test_cfg,
    )
    config.model.decode_head.num_classes = len(classes)
    workers = loader_workers()
    dataset = dict(type="SparseSegDataset", metainfo=dict(classes=classes), skip_unlabelled=True)
    for split in ("train", "test"):
        loader = base[f"{split}_dataloader"]
        pipeline = [LOAD_AS_SHOWN, *loader.dataset.pipeline[1:]]
        own = dict(dataset, pipeline=pipeline, test_mode=split == "test")
        config[f"{split}_dataloader"] = dict(loader, num_workers=workers, dataset=own)
    config.test_pipeline = [LOAD_AS_SHOWN, *base.test_pipeline[1:]]
    return config


def _survey(marked: MarkedSet) -> tuple[str, float]:
    """A digest of the marks, and the median count of pixels for a class in an image."""
    digest, counts = hashlib.sha256(json.dumps(marked.classes).encode()), []
    for image, present in zip(marked.images, marked.marked, strict=True):
        if present:
            labels = image.labels()
            digest.update(json.dumps(image.name).encode() + labels.tobytes())
            counts.append((labels != UNLABELLED).sum() / len(present))
    return digest.hexdigest(), float(np.median(counts))
