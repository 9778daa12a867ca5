"""MMDetection's stock Mask R-CNN R50, on ImageNet weights and true masks, for some minutes."""

from __future__ import annotations

from pathlib import Path

import torch
from mmengine.hub import get_config
from mmengine.registry import init_default_scope

from apro_mm.data.annotations import ordered_categories
from apro_mm.data.files import write_json
from apro_mm.data.reading.boxes import load_boxes
from apro_mm.data.work_dir import WorkDir
from apro_mm.engine.config_text import write_config
from apro_mm.engine.launch import load_config
from apro_mm.engine.progress import quiet_frameworks, train_and_validate
from apro_mm.weights.sources import files_of
from apro_mm.weights.tensor_files import load_tensors
from apro_mm.workflows.train.choices import LITE
from apro_mm.workflows.train.detectors import make_config, set_schedule
from apro_mm.workflows.train.framework import seconds_a_step, set_data

RESNET = "timm/resnet50.a1_in1k"
SIDE = 512


def train_mask_rcnn(data: Path, work_dir: Path, minutes: float) -> None:
    """Writes a work dir that `evaluate` takes.

    So that it takes more steps, it sees one image at a time, and samples fewer regions.
    """
    boxes, run = load_boxes(data), WorkDir(work_dir.absolute())
    run.write_record(categories=ordered_categories(boxes.coco), settings={})
    write_json(run.boxes("train"), boxes.coco)
    torch.save(load_tensors(files_of(RESNET)[0]), weights := run.path / "resnet.pt")
    model = get_config("mmdet::mask_rcnn/mask-rcnn_r50_fpn_1x_coco.py").model
    model.backbone.init_cfg.checkpoint = str(weights)
    for head in (model.roi_head.bbox_head, model.roi_head.mask_head):
        head.num_classes = len(boxes.coco["categories"])
    model.train_cfg.rcnn.sampler.num, model.test_cfg.rpn.max_per_img = 64, 300
    config = make_config(LITE._replace(scale=(SIDE, SIDE)), boxes.coco, use_masks=True)
    config.model, config.custom_hooks, config.work_dir = model, [], str(run.path)
    config.optim_wrapper = dict(optimizer=dict(type="AdamW", lr=2e-4, weight_decay=0.05))
    loader = config.train_dataloader
    loader.batch_size = 1
    loader.dataset.pipeline = [
        step for step in loader.dataset.pipeline if "Zoom" not in step["type"]
    ]
    prefix = dict(img=str(boxes.folder.absolute()))
    set_data(config, dict(ann_file=str(run.boxes("train")), data_prefix=prefix))
    init_default_scope("mmdet")
    with quiet_frameworks():
        steps = max(int(60 * minutes / seconds_a_step(config)), 3)
    set_schedule(config, steps)
    config.default_hooks.checkpoint.update(interval=steps, save_optimizer=False)
    write_config(config, run.config)
    train_and_validate(load_config(run.config))
