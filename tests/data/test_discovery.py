"""Finding a set's labels and images, and what becomes of its bad records."""

import pytest
from PIL import Image

from apro_mm.data.reading.boxes import load_boxes, read_boxes
from apro_mm.errors import InputError
from tests.data.sets import boxes_in, coco_of, load, write

LINE, OTHER = "0 0.25 0.3 0.3 0.4", "0 0.5 0.5 0.1 0.1"
BOX = dict(bbox=[20, 10, 60, 40])
VOC = (
    "<annotation><object><name>0</name><bndbox><xmin>21</xmin><ymin>11</ymin><xmax>80</xmax>"
    "<ymax>50</ymax></bndbox></object></annotation>"
)
BY_KIND = {
    "images/train/a.png": None,
    "images/val/a.png": None,
    "labels/train/a.txt": LINE,
    "labels/val/a.txt": OTHER,
}
BY_SPLIT = {
    "train/images/a.png": None,
    "valid/images/a.png": None,
    "train/labels/a.txt": LINE,
    "valid/labels/a.txt": OTHER,
    "README.txt": "1 set of 2 images",
}
COCO = {
    "train2017/a.png": None,
    "val2017/a.png": None,
    "annotations/instances_train2017.json": coco_of(BOX),
    "annotations/person_keypoints_train2017.json": coco_of(),
    "annotations/instances_val2017.json": coco_of(),
}


def yaml(text):
    return {"data.yaml": f"names: [moth]\n{text}"}


@pytest.mark.parametrize(
    ("files", "ann", "image"),
    [
        (BY_KIND, "", "images/train/a.png"),
        (BY_KIND, "labels", "images/train/a.png"),
        (BY_KIND, "labels/train", "images/train/a.png"),
        (BY_KIND, "labels/train/a.txt", "images/train/a.png"),
        (
            BY_KIND | yaml("path: /gone/set\ntrain: [images/train]"),
            "data.yaml",
            "images/train/a.png",
        ),
        (
            BY_KIND | yaml("train: t.txt") | {"t.txt": "./images/train/a.png"},
            "",
            "images/train/a.png",
        ),
        (BY_SPLIT, "", "train/images/a.png"),
        (BY_SPLIT, "train", "train/images/a.png"),
        (BY_SPLIT | yaml("train: ../train/images\nval: ../valid/images"), "", "train/images/a.png"),
        (COCO, "", "train2017/a.png"),
        (COCO, "annotations/instances_train2017.json", "train2017/a.png"),
        ({"x.json": coco_of(BOX, names=["..\\upload\\a.png"]), "i/a.png": None}, "", "i/a.png"),
        ({"labels/0a1b2c3d-a%20b.txt": LINE, "images/a b.png": None}, "", "images/a b.png"),
        ({"labels/a.rf.1.txt": LINE, "images/a.rf.1.jfif": None}, "", "images/a.rf.1.jfif"),
        ({"d/a.txt": LINE, "d/a.png": None, "train.txt": "data/d/a.png"}, "train.txt", "d/a.png"),
        (
            {f"Annotations/{name}.xml": VOC for name in "ab"}
            | {f"JPEGImages/{name}.jpg": None for name in "ab"}
            | {"SegmentationClass/a.png": None}
            | {"ImageSets/Main/train.txt": "a", "ImageSets/Main/val.txt": "b"},
            "",
            "JPEGImages/a.jpg",
        ),
    ],
)
@pytest.mark.parametrize("names_images", [False, True])
def test_the_train_split_and_its_images_are_found(tmp_path, files, ann, image, names_images):
    root = write(tmp_path / "set", files)
    boxes = load_boxes(root / ann, root if names_images else None, strict=True)
    assert [boxes.folder / each["file_name"] for each in boxes.coco["images"]] == [root / image]
    assert [each["bbox"] for each in boxes.coco["annotations"]] == [BOX["bbox"]]


def test_another_split_and_the_summary(tmp_path):
    boxes = load(tmp_path, BY_SPLIT, split="val")
    assert boxes.coco["annotations"][0]["bbox"] == [90, 45, 20, 10]
    assert "YOLO text, val split; 1 image, 1 box, 1 class;" in boxes.summary
    assert "--split can choose: train" in boxes.warnings[0]
    with pytest.raises(InputError, match="no test split"):
        load_boxes(tmp_path, split="test")


def test_two_folders_that_mirror_each_other_are_read_whole(tmp_path):
    write(tmp_path, BY_KIND | {"images/empty/b.png": None})
    coco = read_boxes(tmp_path / "labels", tmp_path / "images")
    assert [i["file_name"] for i in coco["images"]] == ["empty/b.png", "train/a.png", "val/a.png"]
    assert boxes_in(read_boxes(tmp_path / "labels/val", None))[0][0] == "../../images/val/a.png"


def test_links_are_followed_without_looping(tmp_path):
    write(
        tmp_path,
        {"far/i/a.png": None, "far/l/a.txt": LINE, "images/b.png": None, "labels/b.txt": LINE},
    )
    for folder, target in (("images", "i"), ("labels", "l")):
        (tmp_path / folder / "more").symlink_to(tmp_path / "far" / target)
        (tmp_path / folder / "again").symlink_to(tmp_path / folder)
        (tmp_path / folder / "up").symlink_to(tmp_path)
    coco = read_boxes(tmp_path / "labels", tmp_path / "images")
    assert [name for name, *_ in boxes_in(coco)] == ["b.png", "more/a.png"]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"labels/p/a.txt": LINE, "images/p/b.png": None, "images/q/a.png": None}, "no image of"),
        ({"labels/val/a.txt": LINE, "images/train/a.png": None}, "no image of"),
        ({"labels/a.txt": LINE, "p/a.png": None, "q/a.png": None}, "could be .* --images can"),
        ({"x.json": coco_of(), "y.json": coco_of(), "a.png": None}, "both COCO files"),
    ],
)
def test_a_label_is_not_given_to_another_image(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, files)


def test_format_settles_a_folder_of_two(tmp_path):
    write(tmp_path, {"a.xml": VOC, "a.txt": OTHER, "a.png": None})
    assert load_boxes(tmp_path, format="voc").coco["annotations"][0]["bbox"] == BOX["bbox"]


def test_a_few_bad_records_are_skipped_and_many_refuse(tmp_path):
    def with_bad(count):
        annotations = [dict(BOX, id=1, category_id=None if i < count else 1) for i in range(50)]
        return {"x.json": coco_of(*annotations), "a.png": None}

    boxes = load(tmp_path, with_bad(5))
    assert sorted(each["id"] for each in boxes.coco["annotations"]) == list(range(1, 46))
    assert "Skipped 5 of 50 boxes" in boxes.warnings[-1] and "annotations[0]" in boxes.warnings[-1]
    with pytest.raises(InputError, match=r"annotations\[0\]"):
        load(tmp_path, with_bad(1), strict=True)
    with pytest.raises(InputError, match="6 of 50 boxes are bad"):
        load(tmp_path, with_bad(6))


def test_an_image_whose_labels_are_unreadable_is_not_taken_for_empty(tmp_path):
    write(tmp_path, {f"{n}.txt": LINE for n in "abc"} | {f"{n}.png": None for n in "abcd"})
    (tmp_path / "b.txt").write_bytes(b"\x81\x82\x83\x84")
    names = [image["file_name"] for image in load_boxes(tmp_path).coco["images"]]
    assert names == ["a.png", "c.png", "d.png"]


def test_boxes_on_a_turned_image_are_kept_only_if_they_are_as_shown(tmp_path):
    turned = Image.Exif()
    turned[274] = 6
    Image.new("RGB", (200, 100)).save(tmp_path / "a.png", exif=turned)
    (image,) = load(tmp_path, {"x.json": coco_of(dict(bbox=[10, 150, 20, 20]))}).coco["images"]
    assert (image["width"], image["height"]) == (100, 200)
    for box in ([150, 10, 20, 20], [10, 10, 20, 20]):  # as stored, and either
        with pytest.raises(InputError, match="its EXIF tag turns it"):
            load(tmp_path, {"x.json": coco_of(dict(bbox=box))})
