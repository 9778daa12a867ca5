"""What follows the class on a YOLO line."""

import pytest

from apro_mm.errors import InputError
from tests.data.sets import load, near

BOX = "0 0.25 0.3 0.3 0.4"
POLYGON = "0 0.1 0.2 0.35 0.1 0.4 0.4 0.15 0.5"
POSE = {"data.yaml": "kpt_shape: [2, 2]\nnames: [moth]"}


@pytest.mark.parametrize(
    ("line", "files", "options", "fields"),
    [
        (f"{BOX} 0.9", {}, {}, dict(score=0.9)),
        (f"{BOX} 12", {}, {}, dict(track_id=12)),
        (f"{BOX} 0.9 2", {}, {}, dict(score=0.9, track_id=2)),
        (f"{BOX} 0.9 1", {}, dict(format="yolo-boxes"), {}),
        (f"{BOX} 0.2 0.2 0.3 0.3", POSE, {}, {}),
        (f"{BOX} 0.2 0.2 2 0 0 0", {}, {}, {}),
        (f"{POLYGON} 0.9", {}, {}, dict(score=0.9, segmentation=...)),
        (f"{POLYGON} 0.9 7", {}, {}, dict(score=0.9, track_id=7, segmentation=...)),
    ],
)
def test_the_box_and_what_follows_it(tmp_path, line, files, options, fields):
    (found,) = load(tmp_path, {"a.txt": line, "a.png": None} | files, **options).coco["annotations"]
    assert found["bbox"] == near(20, 10, 60, 40)
    others = {key: found[key] for key in ("score", "track_id") if key in found}
    assert others | (dict(segmentation=...) if "segmentation" in found else {}) == fields


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("0 0.95 0.25 0.3 0.3 0.4", "score come second"),
        (f"{BOX} 0.9 1", "track id 1, or a triangle"),
        (f"{POLYGON} 0.9 1", "score and track id 1"),
        ("0 0.7 0.7 0.2 0.2 0.65 0.7 0.75 0.72", "keypoints, or a polygon"),
        ("0 0.7 0.7 0.2 0.2 0.65 0.7 0.93 0.75 0.72 0.41", "keypoints, or a polygon"),
        (f"{BOX} -0.7", "an angle"),
        ("0 0.1 0.1 0.4 0.5", "two corners"),
    ],
)
def test_two_readings_are_named(tmp_path, line, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, {"a.txt": f"{line}\n" * 3, "a.png": None})


@pytest.mark.parametrize(
    "files",
    [
        {"labels/_darknet.labels": "moth"},
        {"insects.names": "moth"},
        {"night.yml": "names: {0: moth}", "other.yaml": "rate: 1", "broken.yaml": "a: ["},
    ],
)
def test_names_are_found(tmp_path, files):
    boxes = load(tmp_path, {"labels/a.txt": BOX, "images/a.png": None} | files, "labels")
    assert boxes.coco["categories"] == [dict(id=0, name="moth")]


def test_two_lists_of_names_are_not_guessed_between(tmp_path):
    files = {"a.txt": BOX, "a.png": None, "x.yaml": "names: [moth]", "y.yaml": "names: [bat]"}
    with pytest.raises(InputError, match="different classes; choose with --classes"):
        load(tmp_path, files)
