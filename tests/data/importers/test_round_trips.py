"""Masks go out to each format, and are read back by us and by that tool's own code."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pycocotools.coco import COCO

import apro_mm as am
from apro_mm.data.masks import decoded
from apro_mm.data.reading.boxes import load_boxes
from tests.data.formats.test_writing import NAMES, SHAPES, exported
from tests.helpers import ROOT
from tests.workflows.labelling.scenes import disc, write_boxes, write_scenes

IMPORTERS = ROOT / ".venv/importers"
OPTIONS = dict(
    cvat=dict(to="coco"),
    label_studio=dict(to="coco", polygons=True),
    labelme=dict(to="labelme"),
    ultralytics=dict(to="yolo"),
)


def read_as(tool, export):
    """A split, a class and a mask for each object."""
    assert IMPORTERS.is_dir(), "run `make importers`"
    result, script = export.with_name("read.npz"), Path(__file__).with_name("read_as_tool.py")
    offline = dict(YOLO_OFFLINE="1", YOLO_AUTOINSTALL="0", YOLO_CONFIG_DIR=str(export.parent))
    environment = os.environ | offline | dict(PYTHONPATH=str(IMPORTERS), HOME=str(export.parent))
    subprocess.run([sys.executable, script, tool, export, result], env=environment, check=True)
    found = np.load(result)
    pairs = zip(found["splits"], found["names"], strict=True)
    return [(split, name, found[f"arr_{index}"]) for index, (split, name) in enumerate(pairs)]


def iou(one, other):
    return np.logical_and(one, other).sum() / np.logical_or(one, other).sum()


@pytest.mark.parametrize(("tool", "to"), [("labelme", "labelme"), ("ultralytics", "yolo")])
def test_shapes_of_every_kind_survive(tmp_path, tool, to):
    out = exported(tmp_path, to, [[mask] for mask in SHAPES.values()])
    for (shape, ours), (_, name, theirs) in zip(SHAPES.items(), read_as(tool, out), strict=True):
        assert name == NAMES[1] and iou(ours, theirs) >= 0.95, shape


@pytest.mark.parametrize("tool", ["cvat", "labelme", "ultralytics"])
def test_all_splits_go_out_together(tmp_path, tool):
    masks = dict(train=disc(30, 30, 14), val=disc(90, 50, 30))
    for split, mask in masks.items():
        (folder := tmp_path / "set" / split).mkdir(parents=True)
        coco = write_scenes(folder, [[mask]])
        coco["categories"][0]["id"] = coco["annotations"][0]["category_id"] = 1  # 0 is none to CVAT
        write_boxes(folder, coco, masked_ids=[0])
    am.label(tmp_path / "set", split="all", keep_masks=True, out=tmp_path / "out", **OPTIONS[tool])
    found = read_as(tool, tmp_path / "out")
    assert [(split, name) for split, name, _ in found] == [("train", "moth"), ("val", "moth")]
    assert all(iou(masks[split], mask) > 0.95 for split, _, mask in found)
    assert len(load_boxes(tmp_path / "out", split="val").coco["images"]) == 1


def test_label_studio_takes_empty_masks_and_crowds(tmp_path):
    truth = write_scenes(tmp_path, [[disc(30, 30, 14), disc(90, 50, 30), disc(9, 70, 5)]])
    truth["annotations"][1]["iscrowd"] = 1
    truth["annotations"][2]["segmentation"] = dict(size=[90, 140], counts=[90 * 140])
    write_boxes(tmp_path, truth, masked_ids=range(3))
    out = am.label(tmp_path, keep_masks=True, polygons=True, out=tmp_path / "out/a.json").path
    assert len(read_as("label_studio", out)) == 2


@pytest.mark.slow
@pytest.mark.parametrize("tool", OPTIONS)
def test_400_real_nuclei_go_out_and_back(assets, tmp_path, tool):
    boxes = load_boxes(assets / "data/nuclei", split="val")
    images = sorted(boxes.coco["images"], key=lambda image: image["file_name"])
    objects = [a for i in images for a in boxes.coco["annotations"] if a["image_id"] == i["id"]]
    used = {each["image_id"] for each in objects[:400]}
    coco = dict(
        boxes.coco, images=[i for i in images if i["id"] in used], annotations=objects[:400]
    )
    (tmp_path / "in.json").write_text(json.dumps(coco))
    shutil.copytree(boxes.folder, tmp_path / "images")
    source = COCO(tmp_path / "in.json")
    truth = [source.annToMask(each) for each in source.anns.values()]
    out = tmp_path / (
        "annotations/instances_default.json" if OPTIONS[tool]["to"] == "coco" else "out"
    )
    am.label(tmp_path / "in.json", tmp_path / "images", keep_masks=True, out=out, **OPTIONS[tool])

    back = load_boxes(out).coco["annotations"]
    ours = [
        decoded(each["segmentation"], true.shape) for each, true in zip(back, truth, strict=True)
    ]
    theirs = [mask for _, _, mask in read_as(tool, out)]
    means = [
        np.mean([iou(*pair) for pair in zip(truth, found, strict=True)]) for found in (ours, theirs)
    ]
    print(f"{tool}: {means[0]:.3f} by us, {means[1]:.3f} by its own code")
    assert len(truth) == 400 and min(means) >= 0.95
