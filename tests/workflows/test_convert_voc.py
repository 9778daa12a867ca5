import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image
from pycocotools.coco import COCO
from scipy.io import loadmat, savemat

from apro_mm.errors import InputError
from apro_mm.workflows.convert_voc import convert_voc


@pytest.mark.parametrize(("split", "count"), [("train", 26), ("val", 20)])
def test_real_files_give_exact_masks_and_their_own_classes(assets, voc, split, count):
    coco, source = COCO(voc / f"annotations/voc_2012_{split}.json"), assets / "data/voc"
    assert len(coco.imgs) == len(list((voc / split).iterdir())) == count
    for image in coco.imgs.values():
        stem, annotations = image["file_name"][:-4], coco.imgToAnns[image["id"]]
        if (source / f"sbd/inst/{stem}.mat").exists():
            instances = loadmat(source / f"sbd/inst/{stem}.mat")["GTinst"][0, 0]["Segmentation"]
            classes = loadmat(source / f"sbd/cls/{stem}.mat")["GTcls"][0, 0]["Segmentation"]
            assert np.array_equal(Image.open(voc / f"classes/{stem}.png"), classes)
            assert [a["category_id"] for a in annotations] == [
                classes[instances == k][0] for k in np.unique(instances)[1:]
            ]
        else:
            instances = np.array(
                Image.open(source / f"VOCdevkit/VOC2012/SegmentationObject/{stem}.png")
            )
            objects = ElementTree.parse(
                source / f"VOCdevkit/VOC2012/Annotations/{stem}.xml"
            ).findall("object")
            names = [objects[k - 1].findtext("name") for k in np.setdiff1d(instances, [0, 255])]
            assert [coco.cats[a["category_id"]]["name"] for a in annotations] == names
        for number, annotation in zip(np.setdiff1d(instances, [0, 255]), annotations, strict=True):
            y, x = np.nonzero(instances == number)
            assert np.array_equal(coco.annToMask(annotation), instances == number)
            assert annotation["bbox"] == [x.min(), y.min(), np.ptp(x) + 1, np.ptp(y) + 1]


@pytest.fixture
def sources(tmp_path):
    """VOC labels everything class 1, and SBD class 2, with a second instance that is empty."""
    voc, sbd = tmp_path / "voc", tmp_path / "sbd"
    for folder in (
        "JPEGImages",
        "SegmentationClass",
        "SegmentationObject",
        "ImageSets/Segmentation",
    ):
        (voc / folder).mkdir(parents=True)
    (sbd / "inst").mkdir(parents=True)
    for stem in "abcd":
        Image.new("RGB", (4, 3)).save(voc / f"JPEGImages/{stem}.jpg")
        for kind in ("Class", "Object"):
            Image.new("L", (4, 3), 1).save(voc / f"Segmentation{kind}/{stem}.png")
        savemat(
            sbd / f"inst/{stem}.mat",
            dict(GTinst=dict(Segmentation=np.ones((3, 4), np.uint8), Categories=[2, 3])),
        )
    shutil.copytree(voc / "JPEGImages", sbd / "img")
    (voc / "ImageSets/Segmentation/train.txt").write_text("\ufeffa \r\n\r\nb\r\n")
    (voc / "ImageSets/Segmentation/val.txt").write_text("c\n")
    (sbd / "train.txt").write_text("b\nc\n")
    (sbd / "val.txt").write_text("d\n")
    return voc, sbd, tmp_path / "out"


def test_no_val_image_is_trained_on_and_vocs_masks_win(sources):
    for _ in range(2):  # a second run replaces the first
        assert convert_voc(*sources) == dict(train=3, val=1)
    coco = COCO(sources[2] / "annotations/voc_2012_train.json")
    found = [(coco.imgs[a["image_id"]]["file_name"], a["category_id"]) for a in coco.anns.values()]
    assert found == [("a.jpg", 1), ("b.jpg", 1), ("d.jpg", 2)]


def test_a_damaged_file_is_named(sources):
    (sources[1] / "inst/d.mat").write_bytes(b"")
    with pytest.raises(InputError, match=r"d\.mat: not an SBD"):
        convert_voc(*sources)


def test_an_empty_validation_list_is_refused(sources):
    (sources[0] / "ImageSets/Segmentation/val.txt").write_text("")
    with pytest.raises(InputError, match=r"val\.txt is empty"):
        convert_voc(*sources)
