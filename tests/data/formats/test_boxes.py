"""VOC XML and YOLO text, as people save them, against boxes that are known."""

import json
import os
import tracemalloc

import pytest
from PIL import Image

from apro_mm.data.reading import xml
from apro_mm.data.reading.boxes import read_boxes
from apro_mm.errors import InputError

VOC = """<annotation><filename>a b.jpg</filename><size><width>40</width><height>20</height></size>
<object><name>café</name><difficult>1</difficult>
<part><name>hand</name><bndbox><xmin>1</xmin><ymin>1</ymin><xmax>2</xmax><ymax>2</ymax></bndbox></part>
<bndbox><xmin>11</xmin><ymin>3</ymin><xmax>30</xmax><ymax>12</ymax></bndbox></object>
<object><name>ant</name>
<bndbox><xmin>1</xmin><ymin>1</ymin><xmax>40</xmax><ymax>20</ymax></bndbox></object>
</annotation>
"""
YOLO = "1 0.5 0.35 0.5 0.5\n0 0.5 0.5 1 1\n"
BOXES = [("a b.jpg", "café", [10, 2, 20, 10]), ("a b.jpg", "ant", [0, 0, 40, 20])]


@pytest.fixture
def read(tmp_path):
    """Writes files into labels/, and reads that folder."""
    for folder in ("images", "labels"):
        (tmp_path / folder).mkdir()
    for name in ("a b.jpg", "empty.PNG"):
        Image.new("RGB", (40, 20)).save(tmp_path / "images" / name)

    def write_and_read(files, encoding="utf-8", classes=None):
        for name, text in files.items():
            (tmp_path / "labels" / name).write_bytes(text.encode(encoding))
        return read_boxes(tmp_path / "labels", tmp_path / "images", classes and tmp_path / classes)

    return write_and_read


def boxes_in(coco):
    files = {image["id"]: image["file_name"] for image in coco["images"]}
    names = {category["id"]: category["name"] for category in coco["categories"]}
    return [(files[a["image_id"]], names[a["category_id"]], a["bbox"]) for a in coco["annotations"]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "files",
    [{"a b.xml": VOC}, {"a b.txt": YOLO, "classes.txt": "ant\ncafé\n"}],
    ids=["voc", "yolo"],
)
def test_encodings_and_line_ends(read, files, line_end, encoding):
    saved = {name: text.replace("\n", line_end) for name, text in files.items()}
    assert boxes_in(read(saved, encoding)) == BOXES


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("A B.XML", VOC.replace("bndbox", "BndBox").replace("a b.jpg", "renamed.jpg")),
        ("other.xml", VOC.replace("a b.jpg", r"C:\photos\a b.JPG")),
        ("a b.xml", VOC.replace(">40</width", ">0</width").replace(">11<", "> 11.0\n<")),
        ("a b.xml", VOC.replace("<xmin>11", "<xmin>30").replace("<xmax>30", "<xmax>11")),
    ],
    ids=["letter case", "found by <filename>", "no size", "ends swapped"],
)
def test_untidy_voc(read, name, text):
    coco = read({name: text})
    assert boxes_in(coco) == BOXES and len(coco["images"]) == 1
    assert coco["annotations"][0]["difficult"] == 1
    assert coco["categories"] == [dict(id=1, name="ant"), dict(id=2, name="café")]


@pytest.mark.parametrize(
    "line",
    [
        "\n  1\t0.5  0.35 0.5 0.5 # checked\n",
        "1.0 5e-1 .35 0.5 0.5",
        "1,0.5,0.35,0.5,0.5",
        "1, 0.5, 0.35, 0.5, 0.5",
        "1;0,5;0,35;0,5;0,5",
        "1 0.5 0.35 0.5 0.5 0.9",
        "1 0.25 0.1 0.75 0.1 0.75 0.6",
    ],
)
def test_untidy_yolo(read, line):
    coco = read({"A B.TXT": line})
    assert boxes_in(coco) == [("a b.jpg", "1", [10, 2, 20, 10])]
    assert [image["file_name"] for image in coco["images"]] == ["a b.jpg", "empty.PNG"]


@pytest.mark.parametrize("names", ["[no, café]", "\n  1: café\n  0: no"])
def test_yolo_names_from_a_yaml_above_the_labels(read, tmp_path, names):
    (tmp_path / "data.yaml").write_text(f"train: images\nnames: {names}\n", "utf-8")
    assert read({"a b.txt": YOLO})["categories"] == [dict(id=0, name="no"), dict(id=1, name="café")]


def test_two_spellings_of_a_class_need_a_list(read, tmp_path):
    files = {"a b.xml": VOC.replace("café", "ANT")}
    with pytest.raises(InputError, match=r"object 2: is 'ant' the class 'ANT'.*--classes"):
        read(files)
    for listed, expected in (("Ant", ["Ant", "Ant"]), ("ant\nANT", ["ANT", "ant"])):
        (tmp_path / "names").write_text(listed)
        assert [name for _, name, _ in boxes_in(read(files, classes="names"))] == expected


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({}, "no labels are here"),
        ({"a b.xml": VOC, "a b.txt": YOLO}, "both VOC"),
        ({"a b.xml": VOC.replace("<ymin>3</ymin>", "")}, r"b\.xml, object 1: .*ymin.* is missing"),
        ({"a b.xml": VOC.replace(">11<", ">1,1<")}, "object 1: xmin must be a number, got '1,1'"),
        ({"a b.xml": VOC.replace(">40</w", ">50</w")}, "is 40×20, but its labels are for 50×20"),
        ({"a b.xml": VOC, "copy.xml": VOC}, "labels for one image"),
        ({"a b.xml": "<html/>"}, "not a VOC"),
        ({"a b.xml": '<!DOCTYPE a [<!ENTITY b "c">]>' + VOC}, "entities are refused"),
        ({"gone.xml": VOC.replace("a b", "gone")}, r"gone\.xml: there is no image"),
        ({"gone.txt": YOLO}, r"gone\.txt: there is no image"),
        ({"a b.txt": "\n0 20 10 8 8"}, r"b\.txt, line 2: .*fractions.*got 20"),
        ({"a b.txt": "0 0.5 0.5 0.5"}, "line 1: expected a class.*got 4 values"),
        ({"a b.txt": "ant 0.5 0.5 0.5 0.5"}, "the class must be a number, got 'ant'"),
        ({"a b.txt": "0 nan 0.5 0.5 0.5"}, "got 'nan'"),
        ({"a b.txt": YOLO, "classes.txt": "ant"}, "the class is 1, but there are 1 class names"),
        ({"a b.txt": YOLO, "classes.txt": "a\nb\n\nc"}, r"classes\.txt, class 2: name is empty"),
        ({"a b.txt": YOLO, "classes.txt": "a\na"}, "'a' is listed twice"),
        ({"a b.txt": YOLO, "data.yaml": "names: [[a]]"}, "expected `names`"),
    ],
)
def test_bad_labels_are_named(read, files, message):
    with pytest.raises(InputError, match=message):
        read(files)


def test_a_huge_xml_file_is_refused(read, tmp_path):
    (tmp_path / "labels/a b.xml").touch()
    os.truncate(tmp_path / "labels/a b.xml", xml.MAX_XML_BYTES + 1)
    with pytest.raises(InputError, match="over the limit"):
        read({})


def test_real_voc_boxes_equal_mmdetections(assets, tmp_path):
    from mmdet.datasets import VOCDataset

    root = assets / "data/voc/VOCdevkit/VOC2012"
    stems = sorted(path.stem for path in (root / "Annotations").iterdir())
    (tmp_path / "list.txt").write_text("\n".join(stems))
    stock = VOCDataset(
        ann_file=str(tmp_path / "list.txt"), data_prefix=dict(sub_data_root=str(root))
    )
    expected = [
        (f"{stem}.jpg", stock.metainfo["classes"][each["bbox_label"]], each["bbox"])
        for index, stem in enumerate(stems)
        for each in stock.get_data_info(index)["instances"]
    ]
    ours = boxes_in(read_boxes(root / "Annotations", root / "JPEGImages"))
    # MMDetection gives the last pixel, where COCO's box ends after it.
    assert [(f, n, [x, y, x + w - 1, y + h - 1]) for f, n, (x, y, w, h) in ours] == expected


def test_memory_grows_in_proportion_to_the_boxes(tmp_path):
    from apro_mm.benchmark.reading import read_as_dataset, write_boxes

    peaks = []
    for count in (2000, 20_000):
        write_boxes(tmp_path / "boxes.json", count)
        tracemalloc.start()
        dataset = read_as_dataset(tmp_path / "boxes.json")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert dataset.summary.endswith(f"{count} used")
    assert peaks[1] < 12 * peaks[0]


def test_a_coco_files_images_are_checked(read, tmp_path):
    image = dict(id=1, file_name="gone.jpg", width=4, height=4)
    (tmp_path / "a.json").write_text(json.dumps(dict(images=[image], categories=[])))
    with pytest.raises(InputError, match=r"gone\.jpg: No such file"):
        read_boxes(tmp_path / "a.json", tmp_path / "images")
