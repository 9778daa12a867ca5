"""The demo: `train` on a few dozen images with boxes, and then `predict`."""

from __future__ import annotations

import shutil
from pathlib import Path

import numpy as np

from apro_mm.calls import Report
from apro_mm.data.formats.coco import read_coco
from apro_mm.data.images import read_rgb
from apro_mm.data.pictures import save_sheet, with_boxes
from apro_mm.data.views import boxed_images
from apro_mm.data.work_dir import WorkDir
from apro_mm.devices import Device
from apro_mm.inference.loading import load_model
from apro_mm.log import logger
from apro_mm.workflows.demos.scenes import write_demo_set
from apro_mm.workflows.train.choices import FROZEN_RCNN
from apro_mm.workflows.train.driver import run_training
from apro_mm.workflows.train.options import TrainOptions

TRAIN_IMAGES, VAL_IMAGES, STEPS = 40, 12, 150
TITLES = ("A training image", "An unseen image", "What the model finds")


def run_default_demo(
    folder: Path, steps: int | None, picture: Path, device: Device = None
) -> Report:
    data, run = folder / "data", WorkDir(folder / "run")
    logger.info(f"Making a data set in {data}, and training on its boxes.")
    write_demo_set(data, TRAIN_IMAGES, VAL_IMAGES)
    if run.record.exists():  # an earlier demo's
        shutil.rmtree(run.path)
    labels = {split: data / f"annotations/{split}.json" for split in ("train", "val")}
    options = TrainOptions(
        work_dir=run.path,
        ann=labels["train"],
        images=data / "train",
        val_ann=labels["val"],
        val_images=data / "val",
        model=FROZEN_RCNN,
        iters=steps or STEPS,
        device=device,
    )
    metrics, model, rows = run_training(options).metrics, load_model(run.path, device), []
    least = metrics["best_threshold"]["min_score"]
    taught, unseen = (boxed_images(read_coco(path))[:3] for path in labels.values())
    for example, new in zip(taught, unseen, strict=True):
        boxed = with_boxes(read_rgb(data / "train" / example.file_name), example.boxes.tolist())
        rgb = read_rgb(data / "val" / new.file_name)
        rows.append([boxed, rgb, np.array(model.predict(rgb, least).draw(rgb))])
    save_sheet(picture, TITLES, rows)
    score = f"Mask AP on {metrics['images']} unseen images: {metrics['mask_ap']:.1f}"
    return Report(f"{score}\nPicture: {picture}", picture, metrics)
