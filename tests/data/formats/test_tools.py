"""Each labelling tool's files, against boxes that are known."""

import base64
import io
import math
import tracemalloc

import numpy as np
import pytest
from PIL import Image
from pycocotools import mask as mask_utils

from apro_mm.benchmark.label_files import WRITERS, write_set
from apro_mm.data.formats import BOX_FORMATS
from apro_mm.data.reading.boxes import load_boxes
from apro_mm.errors import InputError
from tests.data.sets import boxes_in, coco_of, load, near

BOX = near(20, 10, 60, 40)
# That box, turned by 30 degrees about its centre.
TURNED_SIZE = 60 * math.cos(math.pi / 6) + 40 / 2, 60 / 2 + 40 * math.cos(math.pi / 6)
TURNED = near(50 - TURNED_SIZE[0] / 2, 30 - TURNED_SIZE[1] / 2, *TURNED_SIZE)
CORNERS = "<xmin>20</xmin><ymin>10</ymin><xmax>80</xmax><ymax>50</ymax>"
PER_CENT = dict(x=10, y=10, width=30, height=40)


def voc(shape):
    return {"a.xml": f"<annotation><object><name>moth</name>{shape}</object></annotation>"}


def cvat(shape):
    return {
        "x.xml": f'<annotations><image name="a.png" width="200" height="100">{shape}</image></annotations>'
    }


def labelme(*shapes):
    return {"a.json": dict(shapes=[dict(label="moth") | s for s in shapes], imagePath="..\\b.png")}


def via(attributes=None, **shape):
    region = dict(shape_attributes=shape, region_attributes=attributes or dict(kind="moth"))
    return {"x.json": dict(k=dict(filename="a.png", regions={"0": region}))}


def studio(*values, image="/data/upload/3/0a1b2c3d-a.png"):
    results = [dict(id="r", from_name="label", value=value) for value in values]
    cancelled = dict(was_cancelled=True, result=[])
    return {"x.json": [dict(data=dict(image=image), annotations=[dict(result=results), cancelled])]}


def table(*lines):
    return {"x.csv": "\n".join(lines)}


@pytest.mark.parametrize(
    ("files", "box"),
    [
        ({"x.json": coco_of(dict(bbox=[80, 50, -60, -40]))}, BOX),
        ({"x.json": coco_of(dict(bbox=[0.1, 0.1, 0.3, 0.4]))}, BOX),
        ({"x.json": coco_of(dict(bbox=[20, 10, 80, 50], bbox_mode=0))}, BOX),
        ({"x.json": coco_of(dict(bbox=[20, 10, 60, 40]), width=None, height=0)}, BOX),
        ({"x.json": coco_of(dict(bbox=[20, 10, 60, 40], attributes=dict(rotation=30)))}, TURNED),
        (
            voc(
                f"<robndbox><cx>50</cx><cy>30</cy><w>60</w><h>40</h><angle>{math.pi / 6}</angle></robndbox>"
            ),
            TURNED,
        ),
        (
            voc(
                f"<bndbox>{CORNERS}</bndbox><attributes><attribute><name>rotation</name><value>30</value></attribute></attributes>"
            ),
            TURNED,
        ),
        (
            voc(
                "<polygon><x1>20</x1><y1>10</y1><x2>80</x2><y2>20</y2><x3>30</x3><y3>50</y3></polygon>"
            ),
            BOX,
        ),
        (
            cvat(
                '<box label="moth" xtl="20" ytl="10" xbr="80" ybr="50" rotation="30"/><tag label="x"/>'
            ),
            TURNED,
        ),
        (cvat('<polygon label="moth" points="20,10;80,20;30,50"/>'), BOX),
        (cvat('<ellipse label="moth" cx="50" cy="30" rx="20" ry="30" rotation="90"/>'), BOX),
        (
            cvat(
                '<mask label="moth" rle="0, 61, 2338, 1" left="20" top="10" width="60" height="40"/>'
            ),
            BOX,
        ),
        (labelme(dict(shape_type="rectangle", points=[[80, 10], [20, 50]])), BOX),
        (labelme(dict(shape_type="circle", points=[[50, 30], [53, 34]])), near(45, 25, 10, 10)),
        (
            labelme(
                dict(group_id=0, points=[[20, 10], [25, 10], [25, 15]]),
                dict(group_id=0, points=[[70, 40], [80, 40], [80, 50]]),
            ),
            BOX,
        ),
        (via(name="rect", x=20, y=10, width=60, height=40), BOX),
        (
            via(
                dict(quality="good", type=dict(moth=True)),
                name="ellipse",
                cx=50,
                cy=30,
                rx=30,
                ry=20,
            ),
            BOX,
        ),
        (via(name="polygon", all_points_x=[20, 80, 30], all_points_y=[10, 20, 50]), BOX),
        (studio(dict(PER_CENT, rectanglelabels=["moth"])), BOX),
        (studio(dict(PER_CENT, x=30, rotation=90, rectanglelabels=["moth"])), near(20, 10, 40, 60)),
        (
            studio(PER_CENT, dict(PER_CENT, labels=["moth"]), image="/data/local-files/?d=x/a.png"),
            BOX,
        ),
        (studio(dict(points=[[10, 10], [40, 20], [15, 50]], polygonlabels=["moth"])), BOX),
        (
            {
                "x.json": [
                    dict(
                        image="s3://b/a.png?key=1", label=[dict(PER_CENT, rectanglelabels=["moth"])]
                    )
                ]
            },
            BOX,
        ),
        (
            table(
                "filename,width,height,class,xmin,ymin,xmax,ymax", "a.png,200,100,moth,20,10,80,50"
            ),
            BOX,
        ),
        (
            table(
                "Moths", "", "YMax;XMax;YMin;XMin;Label;Image", "50;80,0;10;20;moth;a.png", ";;;;;"
            ),
            BOX,
        ),
        (
            table(
                "image\tlabel\txmin\tymin\txmax\tymax\twidth\theight",
                "a\tmoth\t20\t10\t80\t50\t60\t40",
            ),
            BOX,
        ),
        (
            table(
                "label_name,bbox_x,bbox_y,bbox_width,bbox_height,image_name",
                "moth,20,10,60,40,a.png",
            ),
            BOX,
        ),
        (table("C:\\photos\\a.png,20,10,80,50,moth"), BOX),
        (
            table(
                "ImageID,LabelName,XMin,XMax,YMin,YMax",
                "a,/m/01,0.1,0.4,0.1,0.5",
                "far,/m/01,0,1,0,1",
            )
            | {"class-descriptions.csv": "/m/01,moth"},
            BOX,
        ),
        ({"a.txt": "gsd:null\n20 20 70 10 80 40 30 50 moth 1"}, BOX),
    ],
)
def test_a_shape_becomes_its_upright_box(tmp_path, files, box):
    assert boxes_in(load(tmp_path, files | {"a.png": None}, strict=True).coco) == [
        ("a.png", "moth", box)
    ]


def test_cvat_tracks_are_boxes_on_frames(tmp_path):
    box = 'xtl="20" ytl="10" xbr="80" ybr="50"'
    track = f'<track label="moth"><box frame="7" outside="0" {box}/><box frame="8" outside="1" {box}/></track>'
    files = {"x.xml": f"<annotations>{track}</annotations>", "images/frame_000007.PNG": None}
    assert boxes_in(load(tmp_path, files).coco) == [("frame_000007.PNG", "moth", BOX)]


def test_a_labelme_mask_lands_at_its_corner(tmp_path):
    patch, stored = np.tri(4, 6, dtype=bool), io.BytesIO()
    Image.fromarray(patch).save(stored, "PNG")
    text = base64.b64encode(stored.getvalue()).decode()
    files = labelme(dict(shape_type="mask", points=[[20, 10], [25, 13]], mask=text))
    (annotation,) = load(tmp_path, files | {"a.png": None}).coco["annotations"]
    mask = mask_utils.decode(annotation["segmentation"])
    assert (mask[10:14, 20:26] == patch).all() and mask.sum() == patch.sum()


def test_a_turned_box_is_not_turned_again(tmp_path):
    content = coco_of(dict(bbox=[20, 10, 60, 40], attributes=dict(rotation=30)))
    once = load(tmp_path, {"x.json": content, "a.png": None}).coco
    assert load(tmp_path, {"x.json": once}).coco["annotations"][0]["bbox"] == TURNED


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"x.json": [dict(image_id=1, category_id=1, bbox=[1, 1, 5, 5])]}, "COCO results"),
        ({"x.json": coco_of(*[dict(bbox=[120, 60, 180, 90])] * 2)}, "none would as two corners"),
        ({"x.json": coco_of(*[dict(bbox=[170, 70, 60, 40])] * 2)}, "a centre and a size"),
        (via(dict(a="1", b="2"), name="rect"), "which of the attributes a, b is the class"),
        (studio(dict(PER_CENT, rectanglelabels=["a", "b"])), "more than one class"),
        (table("filename,class,xmin,ymin,xmax,ymax", 'a.png,moth,"1,234",1,5,5'), "or thousands"),
        (table("filename,class,xmin,ymin,xmax,ymax", "a.png,moth,1,5,1,5,5"), "more cells"),
        (table("filename,class,xmin,ymin,xmax,ymax,angle"), "turned boxes are not read"),
        (
            cvat('<mask label="m" rle="9999999999" left="0" top="0" width="2" height="2"/>'),
            "add up",
        ),
        ({"a.txt": "Hawk moth 20 10 80 50"}, "pixels"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, files | {"a.png": None})


def test_the_benchmark_writes_every_format():
    assert set(WRITERS) == {each.name for each in BOX_FORMATS}


@pytest.mark.parametrize("name", WRITERS)
def test_memory_grows_in_proportion_to_the_boxes(tmp_path, name):
    peaks = []
    for count in (7, 140, 1400):  # the first is for the imports
        write_set(tmp_path / str(count), name, count)
        tracemalloc.start()
        boxes = load_boxes(tmp_path / str(count), strict=True)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert len(boxes.coco["annotations"]) == count
    assert peaks[2] < 12 * peaks[1]


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_over_the_limit_is_refused_unread(tmp_path, name):
    write_set(tmp_path, name, 7)
    (path,) = load_boxes(tmp_path).label_files
    with path.open("ab") as file:
        file.truncate(2**31 + 1)
    with pytest.raises(InputError, match="over the limit"):
        load_boxes(tmp_path, format=name)
