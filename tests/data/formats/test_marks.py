import base64
import io
import json

import numpy as np
import pytest
from PIL import Image

from apro_mm.data.formats.cvat import read_cvat_marks
from apro_mm.data.formats.labelme import read_labelme
from apro_mm.data.formats.scribblesup import read_scribble_xml
from apro_mm.data.formats.whats_the_point import read_clicks
from apro_mm.data.marks.strokes import Drawing, Mark, draw_marks
from apro_mm.errors import InputError

CLASSES = ("background", "aeroplane", "potted plant", "café")
XML = """<?xml version="1.0" encoding="{}"?>
<annotation><size><width>30</width><height> 20 </height></size>
<polygon><tag>plane</tag><point><X>2</X><Y>3</Y></point><point><X>9</X><Y>3</Y></point></polygon>
<Polygon><tag> Café </tag><point><x>5.5</x><y>6</y></point></Polygon></annotation>"""


def write(tmp_path, content):
    (tmp_path / "labels.json").write_text(json.dumps(content))
    return tmp_path / "labels.json"


def test_clicks(tmp_path):
    path = write(
        tmp_path, {"a": [dict(x=1.5, y="2", cls=3, rank=1), dict(x=754, y=0, cls=0)], "b": []}
    )
    assert read_clicks(path, 4) == {"a": [Mark(3, [(1.5, 2)]), Mark(0, [(754, 0)])], "b": []}
    with pytest.raises(
        InputError, match=r"labels\.json, image 'a': cls is 3, but there are 3 classes"
    ):
        read_clicks(path, 3)


def test_the_real_click_files(assets):
    for name, images, points in (
        ("point", 12_180, 32_697),
        ("point_bg_from_scribbles", 12_031, 32_614),
    ):
        clicks = read_clicks(assets / f"data/voc/points/voc_whats_the_{name}.json", 21)
        assert (len(clicks), sum(map(len, clicks.values()))) == (images, points)


@pytest.mark.parametrize(
    ("declared", "actual"),
    [
        ("UTF-8", "utf-8-sig"),
        ("UTF-8", "utf-16"),
        ("UTF-16", "utf-8"),
        ("cp1252", "cp1252"),
        ("gbk", "gbk"),
    ],
)
def test_scribble_xml(tmp_path, declared, actual):
    (tmp_path / "a.xml").write_text(XML.format(declared), encoding=actual)
    expected = Drawing([Mark(1, [(2, 3), (9, 3)]), Mark(3, [(5.5, 6)])], (30, 20))
    assert read_scribble_xml(tmp_path / "a.xml", CLASSES) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (XML.format("UTF-8").replace("plane", "plain"), "polygon 1: unknown class 'plain'"),
        (XML.format("UTF-8").replace("<Y>3</Y>", ""), "polygon 1: '<y>' is missing"),
        (XML.format("UTF-8")[:-9], "not valid XML"),
        ("<annotation><object/></annotation>", "VOC boxes"),
        ("<annotation><stroke/></annotation>", "neither ScribbleSup's nor CVAT's"),
        ("<svg/>", "neither ScribbleSup's nor CVAT's"),
        ('<!DOCTYPE a [<!ENTITY b "bb"><!ENTITY c "&b;&b;">]><a>&c;</a>', "entities are refused"),
    ],
)
def test_bad_xml_is_named(tmp_path, text, message):
    (tmp_path / "a.xml").write_text(text)
    with pytest.raises(InputError, match=rf"a\.xml.*{message}"):
        read_scribble_xml(tmp_path / "a.xml", CLASSES)


def test_labelme(tmp_path):
    shapes = [
        dict(label="_background_", shape_type="point", points=[[1, 2]]),
        dict(label="Potted_Plant", shape_type="line", points=[[1, 2], ["3", 4]]),
        dict(label="cafe\u0301", shape_type="linestrip", points=[[1, 2], [3, 4], [5, 6]]),
    ]
    drawing = read_labelme(
        write(tmp_path, dict(shapes=shapes, imageWidth=30, imageHeight=20)), CLASSES
    )
    points = [(1, 2), (3, 4), (5, 6)]
    assert drawing == Drawing([Mark(0, points[:1]), Mark(2, points[:2]), Mark(3, points)], (30, 20))
    for change, message in (
        (dict(label="dog"), "unknown class 'dog'"),
        (dict(shape_type="cuboid"), "the shape_type 'cuboid' is not known"),
    ):
        with pytest.raises(InputError, match=rf"labels\.json, shapes\[0\]: {message}"):
            read_labelme(write(tmp_path, dict(shapes=[{**shapes[0], **change}])), CLASSES)


def test_strokes_are_open_three_pixels_wide_and_drawn_in_order():
    marks = [Mark(1, [(3, 3), (20, 3), (20, 16)]), Mark(2, [(20, 16)]), Mark(3, [(900, -40)])]
    labels = draw_marks(np.full((20, 30), 255, np.uint8), marks)
    assert np.flatnonzero(labels[:, 10] == 1).tolist() == [2, 3, 4]
    assert labels[16, 20] == 2 and 9 <= (labels == 2).sum() <= 16
    assert labels[9, 11] == 255 and 3 not in labels


def drawn(marks):
    return draw_marks(np.full((20, 30), 255, np.uint8), marks)


def test_closed_labelme_shapes_are_filled(tmp_path):
    patch, stored = np.array([[1, 1, 0, 1], [0, 0, 0, 0], [0, 1, 1, 1]], bool), io.BytesIO()
    Image.fromarray(patch).save(stored, "PNG")
    mask = base64.b64encode(stored.getvalue()).decode()
    shapes = [
        dict(label="aeroplane", shape_type="rectangle", points=[[8, 6], [2, 1]]),
        dict(label="potted plant", points=[[10, 0], [18, 0], [10, 8]]),
        dict(label="café", shape_type="circle", points=[[22, 12], [22, 17]]),
        dict(label="background", shape_type="mask", points=[[3, 12], [6, 14]], mask=mask),
        dict(label="__ignore__", shape_type="line", points=[[5, 0], [5, 8]]),
    ]
    labels = drawn(read_labelme(write(tmp_path, dict(shapes=shapes)), CLASSES).marks)
    rows, columns = np.indices(labels.shape)
    in_rectangle = (rows >= 1) & (rows <= 6) & (columns >= 2) & (columns <= 8)
    assert np.array_equal(labels == 1, in_rectangle & (np.abs(columns - 5) > 1))
    assert np.array_equal(labels == 2, (columns >= 10) & (rows + columns <= 18))
    distances = np.hypot(rows - 12, columns - 22)
    assert (labels[distances < 4] == 3).all() and (labels[distances > 6] != 3).all()
    assert np.array_equal(labels[12:15, 3:7] == 0, patch) and (labels == 0).sum() == patch.sum()


def test_cvat_shapes_are_drawn_by_their_z_order(tmp_path):
    (tmp_path / "a.xml").write_text(
        """<annotations><image name="x/a.png" width="30" height="20"><tag label="indoors"/>
        <points label="aeroplane" points="4,4;25,15" z_order="2"/>
        <box label="potted plant" xtl="1" ytl="1" xbr="9" ybr="9" z_order="1"/>
        <polyline label="background" points="12,2;28,2"/>
        <mask label="café" rle="1, 2, 3" left="14" top="10" width="3" height="2"/>
        </image></annotations>"""
    )
    [(names, drawing)] = read_cvat_marks(tmp_path / "a.xml", CLASSES)
    labels = drawn(drawing.marks)
    assert (names, drawing.size) == (("x/a.png",), (30, 20))
    assert labels[[4, 15, 8, 2, 10], [4, 25, 8, 20, 14]].tolist() == [1, 1, 2, 0, 255]
    assert np.argwhere(labels == 3).tolist() == [[10, 15], [10, 16]]
