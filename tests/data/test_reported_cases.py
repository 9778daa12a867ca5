"""Inputs of the kinds that people have reported, each with its right result."""

import json
from pathlib import Path

import numpy as np
import pytest

from apro_mm.data.boxes import load_boxes
from apro_mm.data.images import find_images, read_rgb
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
