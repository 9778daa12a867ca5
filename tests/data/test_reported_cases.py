"""Inputs of the kinds that people have reported, each with its right result."""

import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from apro_mm.cli import main
from apro_mm.data.images import find_images, read_rgb
from apro_mm.data.marks.marked_set import load_marks
from apro_mm.data.reading.boxes import load_boxes
from apro_mm.errors import InputError
from tests.data.sets import boxes_in


def test_every_case_of_boxes(assets, subtests):
    folders = sorted(path.parent for path in assets.glob("cases/boxes/*/expected.json"))
    assert len(folders) >= 46
    for folder in folders:
        with subtests.test(folder.name):
            check_case(folder, json.loads((folder / "expected.json").read_text()))


def check_case(folder, expected):
    images = expected["images"] and folder / expected["images"]
    try:
        boxes = load_boxes(folder / expected["ann"], images)
    except InputError as error:
        words = expected.get("error_names") or expected["or_error_names"]
        assert all(word in str(error).replace(str(folder), "").lower() for word in words)
        return
    found = sorted([Path(file).name, name, *box] for file, name, box in boxes_in(boxes.coco))
    assert found == [pytest.approx(box, abs=1.5) for box in sorted(expected["boxes"])]
    for field in expected.get("absent_fields", []):
        assert not any(each.get(field) for each in boxes.coco["annotations"])
    assert all(word in " ".join(boxes.warnings) for word in expected.get("warning_names", []))
    for image in boxes.coco["images"]:
        contrast = np.ptp(read_rgb(boxes.folder / image["file_name"]))
        assert contrast >= expected.get("min_contrast", 0)
    if "predict_finds" in expected:
        names = [path.relative_to(images).as_posix() for path in find_images([images]).values()]
        assert sorted(names) == expected["predict_finds"]


@pytest.mark.parametrize(
    "kind",
    [
        "hwc_npy",
        "soft_grey_png",
        "jpeg_mask",
        "float_labels",
        "1hw_labels",
        "alpha_only",
        "ignore_255",
        "palette_mode",
        "upper_case_partner",
    ],
)
def test_every_case_of_refining(assets, tmp_path, kind):
    folder = assets / f"cases/semantic/refine_{kind}"
    truth = np.array(Image.open(folder / "truth.png"))
    for coarse in folder.glob("coarse*"):
        main(["refine", str(next(folder.glob("image*"))), str(coarse), f"--out={tmp_path}"])
        [result] = map(Image.open, tmp_path.iterdir())
        expected = (truth == 1) * 255 if "binary" in coarse.name else truth
        assert (np.array(result) == expected).mean() >= 0.95
        assert np.array_equal(np.unique(result), np.unique(expected))


@pytest.mark.parametrize(
    ("kind", "marks", "expected"),
    [
        ("cvat_xml", "labels", {(50, 7): 0, (27, 35): 1, (71, 40): 2, (70, 30): 255}),
        ("cvat_xml", "annotations.xml", {(50, 7): 0, (27, 35): 1, (71, 40): 2}),
        ("labelme_beside", "images", {(50, 7): 0, (27, 35): 1, (71, 40): 2}),
        ("labelme_rectangle", "labels", {(62, 26): 2, (80, 54): 2, (81, 54): 255}),
        ("labelme_polygon", "labels", {(50, 7): 0, (27, 35): 1, (33, 35): 1, (71, 40): 2}),
        ("labelme_ignore", "labels", {(50, 7): 255, (4, 4): 0}),
        ("transparent", "labels", {(0, 71): 255, (27, 35): 1}),
        ("white_brush", "labels", {(0, 71): 255, (27, 35): 1}),
    ],
)
def test_every_case_of_marks(assets, kind, marks, expected):
    folder = assets / f"cases/semantic/marks_{kind}"
    brush = "disc" if kind == "white_brush" else None
    found = load_marks([folder / marks], folder / "images", ["background", "disc", "box"], brush)
    labels = found.images[0].labels()
    assert {(x, y): labels[y, x] for x, y in expected} == expected
