import copy
import json
import os

import pytest

from apro_mm.data import files
from apro_mm.data.formats.coco import read_coco
from apro_mm.errors import InputError

CLEAN = dict(
    images=[dict(id=1, file_name="Größe/a b.jpg", width=30, height=20, licence=3)],
    categories=[dict(id=5, name="café")],
    annotations=[dict(id=1, image_id=1, category_id=5, bbox=[1, 2.5, 4, 6], area=24, iscrowd=0)],
)


def read(tmp_path, content, encoding="utf-8"):
    text = json.dumps(content, ensure_ascii=False, indent=1).replace("\n", "\r\n")
    (tmp_path / "boxes.json").write_bytes(text.encode(encoding))
    return read_coco(tmp_path / "boxes.json")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_unicode_encodings(tmp_path, encoding):
    assert read(tmp_path, CLEAN, encoding) == CLEAN


def test_a_code_page_is_not_guessed(tmp_path):
    with pytest.raises(InputError, match=r"boxes\.json, line 5: not UTF-8"):
        read(tmp_path, CLEAN, "cp1252")


def test_strings_windows_paths_and_missing_fields(tmp_path):
    untidy = dict(
        images=[dict(id="1", file_name="Größe\\a b.jpg", width="30", height=20.0, licence=3)],
        categories=[dict(id="5", name=" cafe\u0301 ")],
        annotations=[
            dict(image_id=1.0, category_id=" 5", bbox=["1", "2.5", 4, 6], iscrowd="false")
        ],
    )
    assert read(tmp_path, untidy) == CLEAN


@pytest.mark.parametrize(
    ("section", "change", "message"),
    [
        ("annotations", dict(bbox=[1, 2, 3]), r"annotations\[0\]: bbox must be"),
        ("annotations", dict(bbox=[1, 2, 3, float("nan")]), "got nan"),
        ("annotations", dict(bbox=[1, 2, 3, "4,5"]), "got '4,5'"),
        ("annotations", dict(image_id=9), "image_id 9 is not listed"),
        ("annotations", dict(category_id=None), "category_id must be a number"),
        ("categories", dict(name=None), "name is empty"),
        ("images", dict(width=0), r"images\[0\]: width must be positive"),
        ("images", dict(file_name=7), "file_name must be text"),
    ],
)
def test_a_bad_record_is_named(tmp_path, section, change, message):
    content = copy.deepcopy(CLEAN)
    content[section][0].update(change)
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ([], "expected an object"),
        (dict(CLEAN, images=None), "list named 'images'"),
        (dict(CLEAN, images=CLEAN["images"] * 2), "id 1 is used twice"),
        (dict(CLEAN, categories=[dict(id=5)]), r"categories\[0\]: 'name' is missing"),
        (
            dict(
                CLEAN,
                categories=[dict(id=i, name="a") for i in (5, 6)],
                annotations=[dict(CLEAN["annotations"][0], category_id=i) for i in (5, 6)],
            ),
            "two categories are named 'a'",
        ),
    ],
)
def test_a_bad_file_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"boxes\.json.*{message}"):
        read(tmp_path, content)


def test_truncated_deep_and_huge_files(tmp_path):
    path = tmp_path / "a.json"
    for text, message in (('{"images": [', "line 1, column 13"), ("[" * 200_000, "not usable")):
        path.write_text(text)
        with pytest.raises(InputError, match=message):
            read_coco(path)
    os.truncate(path, files.MAX_TEXT_BYTES + 1)
    with pytest.raises(InputError, match="over the limit"):
        read_coco(path)


def test_a_failed_write_keeps_the_last_good_file(tmp_path):
    files.write_json(tmp_path / "a.json", [1])
    with pytest.raises(OSError, match="full"), files.replacing(tmp_path / "a.json") as partial:
        partial.write_text("[2")
        raise OSError("the disk is full")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["[1]"]


def test_ids_with_leading_zeros_stay_as_they_are(tmp_path):
    content = copy.deepcopy(CLEAN)
    content["images"] = [dict(CLEAN["images"][0], id=name) for name in ("099", "100")]
    content["annotations"][0]["image_id"] = 99
    coco = read(tmp_path, content)
    assert [image["id"] for image in coco["images"]] == ["099", "100"]
    assert coco["annotations"][0]["image_id"] == "099"
