"""SOLOv2 and Mask2Former on a user's boxes."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from mmdet.registry import DATASETS
from mmengine.config import Config
from mmengine.registry import init_default_scope

import apro_mm.det  # noqa: F401, registers what the configs name
from apro_mm.calls import Report, refuse
from apro_mm.data.annotations import Record, ordered_categories
from apro_mm.data.files import write_json
from apro_mm.data.plurals import counted
from apro_mm.data.work_dir import FORMAT
from apro_mm.engine.launch import load_config, packaged_config
from apro_mm.engine.shown_images import LOAD_AS_SHOWN
from apro_mm.log import logger
from apro_mm.workflows.train.boxes import (
    box_settings,
    read_training_boxes,
    read_validation,
    without_masks,
)
from apro_mm.workflows.train.choices import MODELS, Model
from apro_mm.workflows.train.framework import (
    BATCH_SIZE,
    FrameworkRecipe,
    iterations_for,
    loader_workers,
    network_of,
    set_data,
    set_length,
)

MAX_DETECTIONS = 300


class DetectorRecipe(FrameworkRecipe):
    format = FORMAT

    def read_labels(self) -> None:
        options = self.options
        refuse(f"is not for {self.name}; see APRO_MM_WEIGHTS", weights=options.weights)
        boxes = read_training_boxes(options)
        self.splits = dict(train=boxes if options.use_masks else without_masks(boxes))
        self.coco = self.splits["train"].coco
        if options.val_ann:
            self.splits["val"] = read_validation(options, options.val_ann, self.coco["categories"])

    def record(self) -> Record:
        settings = dict(box_settings(self.coco, self.options.use_masks), model=self.name)
        return dict(categories=ordered_categories(self.coco), settings=settings)

    def new_config(self) -> Config:
        return make_config(MODELS[self.name], self.coco, self.options.use_masks)

    def attach_data(self, config: Config) -> None:
        sources = {}
        for split, boxes in self.splits.items():
            write_json(self.run.boxes(split), boxes.coco)
            prefix = dict(img=str(boxes.folder.absolute()))
            sources[split] = dict(ann_file=str(self.run.boxes(split)), data_prefix=prefix)
        set_data(config, **sources)
        init_default_scope("mmdet")
        dataset = DATASETS.build(config.train_dataloader.dataset)
        classes = counted(len(dataset.metainfo["classes"]), "class")
        logger.info(f"{self.options.ann}: {classes}; {dataset.summary}.")

    def set_length(self, config: Config) -> None:
        suited = iterations_for(MODELS[self.name], len(self.coco["images"]))
        set_schedule(config, self.affordable_steps(config, suited))

    def report(self, metrics: dict) -> Report:
        report = super().report(metrics)
        if "val" not in self.splits:
            return report
        box_ap, mask_ap = 100 * metrics["coco/bbox_mAP"], metrics.get("coco/segm_mAP")
        scores = f"Box AP on {self.options.val_ann}: {box_ap:.1f}. "
        if mask_ap is None:
            scores += "There is no mask AP, as not every object there has a mask."
        else:
            scores += f"Mask AP: {(mask_ap := 100 * mask_ap):.1f}."
        figures = dict(metrics, box_ap=box_ap, mask_ap=mask_ap)
        return replace(report, summary=f"{report}\n{scores}", metrics=figures)


def make_config(model: Model, coco: Record, use_masks: bool) -> Config:
    """All but the paths and the schedule. No class name enters it: they stay in the data."""
    config = network_of(load_config(packaged_config(model.config)))
    _fit_head(config, coco, use_masks)

    load, pack = LOAD_AS_SHOWN, dict(type="PackDetInputs")
    resize = dict(type="Resize", scale=model.scale, keep_ratio=True)
    boxes: Record = dict(type="LoadAnnotations")
    if use_masks:  # each is cropped and shrunk before the next is decoded
        boxes = dict(type="LoadBoxesAndAnyMasks", lazy=True)
    zoom, flip = dict(type="RandomZoomToBox"), dict(type="RandomFlip", prob=0.5)
    dataset = dict(type="BoxDataset", check_images=False)  # the command has just done so
    workers = loader_workers()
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


def set_schedule(config: Config, iterations: int) -> None:
    set_length(config, iterations)
    warmup = min(max(iterations // 25, 2), 1000)
    config.param_scheduler = [
        dict(type="LinearLR", start_factor=0.05, by_epoch=False, end=warmup),
        dict(type="CosineAnnealingLR", eta_min_ratio=0.02, by_epoch=False),
    ]
