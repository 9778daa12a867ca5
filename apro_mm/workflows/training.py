"""Training on a user's boxes, with no config to write."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from mmdet.registry import DATASETS
from mmengine.config import Config
from mmengine.device import get_device
from mmengine.registry import init_default_scope

from apro_mm.data.annotations import Record, clipped_box, has_mask, is_ignored, ordered_categories
from apro_mm.data.boxes import BoxSet, load_boxes
from apro_mm.data.files import blaming, refuse_to_overwrite, sole_writer, write_json
from apro_mm.data.masks import check_masks
from apro_mm.data.names import class_index
from apro_mm.data.plurals import counted
from apro_mm.engine.config_text import write_config
from apro_mm.engine.launch import load_config
from apro_mm.engine.progress import quiet_frameworks, say, train_and_validate
from apro_mm.errors import InputError
from apro_mm.workflows import recipe
from apro_mm.workflows.model_choices import CPU_MODEL, GPU_MODEL, MODELS
from apro_mm.workflows.work_dir import WorkDir


@dataclass
class Request:
    """The options of `apro-mm train`. What is None is chosen, or else as the resumed run has it."""

    ann: Path
    images: Path | None
    work_dir: Path
    val_ann: Path | None = None
    val_images: Path | None = None
    classes: Path | None = None
    model: str | None = None
    use_masks: bool = False
    iters: int | None = None
    minutes: float | None = None
    format: str | None = None
    split: str | None = None
    strict: bool = False


def train(request: Request) -> dict:
    """Returns the metrics on `val_ann`, if that was given."""
    run = WorkDir(request.work_dir.absolute())
    inputs = [request.ann, request.val_ann, request.classes]
    refuse_to_overwrite(run.own_files(), filter(None, inputs))
    run.check_kind(marks=False)
    splits = _read_splits(request)
    with sole_writer(run.path), quiet_frameworks():
        init_default_scope("mmdet")
        config = _resumed(request, run, splits) if run.checkpoint() else _new(request, run, splits)
        write_config(config, run.config)
        _, metrics = train_and_validate(load_config(run.config))
    say(f"The model is {run.checkpoint()}, and its config {run.config}.")
    if "val" in splits:
        say(_scores(metrics, request.val_ann))
    return metrics


def _read_splits(request: Request) -> dict[str, BoxSet]:
    read = partial(
        load_boxes, classes=request.classes, format=request.format, strict=request.strict
    )
    boxes = read(request.ann, request.images, split=request.split).announce()
    coco = boxes.coco
    images = {image["id"]: image for image in coco["images"]}
    usable = [a for a in coco["annotations"] if not is_ignored(a)]
    if not any(clipped_box(each, images[each["image_id"]]) for each in usable):
        raise InputError(
            f"{request.ann}: there is no box to learn from, other than crowds and boxes under a "
            "pixel. A COCO bbox is x, y, width and height, in pixels"
        )
    if request.use_masks:
        if not any(map(has_mask, usable)):
            raise InputError(f"{request.ann}: --use-masks was given, but no object has a mask")
        check_masks(coco, request.ann)
    else:
        for annotation in coco["annotations"]:
            annotation.pop("segmentation", None)
    if request.val_ann is None:
        return dict(train=boxes)
    val = read(request.val_ann, request.val_images or request.images, usual_split="val").announce()
    if not val.coco["annotations"]:
        raise InputError(f"{request.val_ann}: there is no box to validate against")
    check_masks(val.coco, request.val_ann)
    renumbered = _with_categories(val.coco, coco["categories"], request.val_ann)
    return dict(train=boxes, val=val._replace(coco=renumbered))


def _with_categories(coco: Record, categories: list[Record], path: Path) -> Record:
    """Two files may number the same classes differently, so they are matched by name."""
    names = [category["name"] for category in categories]
    used, ids = {each["category_id"] for each in coco["annotations"]}, {}
    for category in coco["categories"]:
        if category["id"] in used:
            with blaming(path, f"category {category['id']!r}"):
                ids[category["id"]] = categories[class_index(category["name"], names)]["id"]
    for annotation in coco["annotations"]:
        annotation["category_id"] = ids[annotation["category_id"]]
    return dict(coco, categories=categories)


def _new(request: Request, run: WorkDir, splits: dict[str, BoxSet]) -> Config:
    coco, on_cpu = splits["train"].coco, get_device() == "cpu"
    name = request.model or (CPU_MODEL if on_cpu else GPU_MODEL)
    # The record comes first, as it marks the folder as ours.
    settings = dict(_settings(request, coco), model=name)
    run.write_record(categories=ordered_categories(coco), settings=settings)
    config = recipe.make_config(MODELS[name], coco, request.use_masks)
    _attach_data(config, request, run, splits)

    suited = recipe.iterations_for(MODELS[name], len(coco["images"]))
    iterations = recipe.affordable_iterations(config, suited, request.iters, request.minutes)
    recipe.set_schedule(config, iterations)
    say(f"Training {name} on the {'CPU' if on_cpu else 'GPU'} for {iterations:,} steps.")
    return config


def _resumed(request: Request, run: WorkDir, splits: dict[str, BoxSet]) -> Config:
    config = load_config(run.config)
    before = dict(run.read_record()["settings"], iters=config.train_cfg.max_iters)
    now = dict(_settings(request, splits["train"].coco), model=request.model, iters=request.iters)
    recipe.check_resumable(run.path, before, now)
    _attach_data(config, request, run, splits)
    say(f"Resuming from {run.checkpoint()}.")
    return config


def _settings(request: Request, coco: Record) -> Record:
    """What must stay the same for training to go on. The files may move."""
    digest = hashlib.sha256()
    for section, fields in (
        ("categories", ("id", "name")),
        ("images", ("id", "file_name")),
        ("annotations", ("image_id", "category_id", "bbox", "iscrowd", "segmentation")),
    ):
        for record in coco[section]:
            digest.update(json.dumps([record.get(field) for field in fields]).encode())
    return dict(use_masks=request.use_masks, boxes=digest.hexdigest())


def _attach_data(config: Config, request: Request, run: WorkDir, splits: dict[str, BoxSet]) -> None:
    sources = {}
    for split, boxes in splits.items():
        write_json(run.boxes(split), boxes.coco)
        prefix = dict(img=str(boxes.folder.absolute()))
        sources[split] = dict(ann_file=str(run.boxes(split)), data_prefix=prefix)
    recipe.set_data(config, **sources)
    config.update(work_dir=str(run.path), resume=True, load_from=None, launcher="none")
    dataset = DATASETS.build(config.train_dataloader.dataset)
    classes = counted(len(dataset.metainfo["classes"]), "class")
    say(f"{request.ann}: {classes}; {dataset.summary}.")


def _scores(metrics: dict, path: Path | None) -> str:
    box = f"Box AP on {path}: {100 * metrics['coco/bbox_mAP']:.1f}."
    if "coco/segm_mAP" not in metrics:
        return f"{box} There is no mask AP, as not every object there has a mask."
    return f"{box} Mask AP: {100 * metrics['coco/segm_mAP']:.1f}."
