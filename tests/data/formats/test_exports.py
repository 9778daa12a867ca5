"""What tools really export, where it differs from their formats' descriptions."""

import base64
import io
import json

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageDraw
from pycocotools import mask as mask_utils

import apro_mm as am
from apro_mm.data.fonts import draw_text
from apro_mm.data.images import checked_size, read_rgb
from apro_mm.data.marks.marked_set import load_marks
from apro_mm.data.marks.strokes import UNLABELLED
from apro_mm.data.masks import decoded, run_lengths
from apro_mm.data.reading.boxes import load_boxes
from apro_mm.errors import InputError
from tests.data.formats.test_tools import BOX, CORNERS, PER_CENT, cvat, labelme
from tests.data.sets import HEIGHT, WIDTH, boxes_in, coco_of, load, write

Y, X = np.mgrid[:HEIGHT, :WIDTH]
IMAGE = {"a.png": None}


def block(x0, y0, x1, y1):
    return (x0 <= X) & (x1 > X) & (y0 <= Y) & (y1 > Y)


def corners(x0, y0, x1, y1):
    return [[x0, y0], [x1, y0], [x1, y1], [x0, y1]]


def masks_in(boxes):
    return [decoded(each["segmentation"], X.shape) for each in boxes.coco["annotations"]]


def converted(folder, to, **options):
    out = folder.parent / ("out.json" if to == "coco" else "out")
    return am.label(folder, keep_masks=True, to=to, out=out, **options).path


def test_cvats_masks_are_objects_and_other_crowds_are_counted(tmp_path, caplog):
    brush = dict(bbox=[20, 10, 60, 40], iscrowd=1, segmentation=run_lengths(block(20, 10, 80, 50)))
    files = IMAGE | {"a.json": coco_of(brush | dict(attributes=dict(occluded=False)))}
    assert load(tmp_path / "cvat", files).coco["annotations"][0]["iscrowd"] == 0
    out = converted(write(tmp_path / "plain", IMAGE | {"a.json": coco_of(brush)}), "yolo")
    assert not (out / "labels/a.txt").read_text() and "crowds: 1" in caplog.text


@pytest.mark.parametrize(
    "outline", [[20, 10, 80, 10, 80, 50, 20, 50], [[20, 10, 80, 10, 80, 50, 20, 50]]]
)
def test_a_coco_polygon_needs_no_box_and_no_outer_list(tmp_path, outline):
    boxes = load(tmp_path, IMAGE | {"a.json": coco_of(dict(segmentation=outline))})
    assert boxes_in(boxes.coco)[0][2] == BOX and (masks_in(boxes)[0] == block(20, 10, 80, 50)).all()


def test_check_counts_boxes_far_from_their_masks(tmp_path):
    off = dict(bbox=[120, 10, 60, 40], segmentation=run_lengths(block(20, 10, 80, 50)))
    report = am.check(write(tmp_path, IMAGE | {"a.json": coco_of(off)}), out=tmp_path / "s.jpg")
    assert "far from their own masks: 1" in str(report)


def test_a_cvat_group_is_one_object(tmp_path):
    part = '<polygon label="moth" group_id="3" points="{0},10;{1},10;{1},50;{0},50"/>'
    boxes = load(
        tmp_path, IMAGE | cvat(part.format(20, 30) + part.format(70, 80) + '<tag label="dusk"/>')
    )
    assert boxes_in(boxes.coco) == [("a.png", "moth", BOX)] and masks_in(boxes)[0].sum() == 800


def test_cvats_subsets_are_splits(tmp_path):
    image = '<image name="{}" subset="{}" width="200" height="100"/>'
    text = image.format("a.png", "Train") + image.format("b.png", "Validation")
    files = {"images/Train/a.png": None, "images/Validation/b.png": None}
    boxes = load(
        tmp_path, files | {"annotations.xml": f"<annotations>{text}</annotations>"}, split="val"
    )
    assert [image["file_name"][-5:] for image in boxes.coco["images"]] == ["b.png"]


def test_cvats_voc_counts_from_zero(tmp_path):
    attribute = "<attribute><name>rotation</name><value>0</value></attribute>"
    shape = f"<bndbox>{CORNERS}</bndbox><attributes>{attribute}</attributes>"
    files = {"a.xml": f"<annotation><object><name>moth</name>{shape}</object></annotation>"}
    assert boxes_in(load(tmp_path, IMAGE | files).coco)[0][2] == BOX


def test_labelme_holes_groups_and_ignored_shapes(tmp_path):
    shapes = [
        dict(points=corners(20, 10, 59, 49), group_id=1),
        dict(points=[[70, 10], [80, 50]], shape_type="rectangle", group_id=1),
        dict(points=corners(30, 20, 39, 29), label="_background_"),
        dict(points=corners(100, 20, 139, 29), label="__ignore__"),
    ]
    boxes = load(tmp_path, IMAGE | labelme(*shapes))
    (mask,) = masks_in(boxes)
    assert [each["name"] for each in boxes.coco["categories"]] == ["moth"]
    assert (
        boxes_in(boxes.coco)[0][2] == BOX and mask[15, 25] and not mask[block(30, 20, 40, 30)].any()
    )
    assert "__ignore__: 1" in " ".join(boxes.warnings)


def test_an_image_within_its_labels_is_used(tmp_path, cache):
    Image.fromarray(block(20, 10, 80, 50)).save(stored := io.BytesIO(), "PNG")
    content = labelme(dict(points=corners(20, 10, 79, 49)))["a.json"]
    content["imageData"] = base64.b64encode(stored.getvalue()).decode()
    boxes = load(tmp_path / "set", {"a.json": content})
    pixels = read_rgb(boxes.folder / boxes.coco["images"][0]["file_name"])
    assert np.array_equal(pixels[..., 0] > 0, masks_in(boxes)[0])


def test_isat_groups(tmp_path):
    parts = [
        dict(category="moth", group=1, segmentation=corners(x, 10, x + 10, 50)) for x in (20, 70)
    ]
    info = dict(description="ISAT", name="a.png", width=WIDTH, height=HEIGHT)
    boxes = load(tmp_path, IMAGE | {"a.json": dict(info=info, objects=parts)})
    assert boxes_in(boxes.coco) == [("a.png", "moth", pytest.approx([20, 10, 60, 40], abs=1))]


def brush_stream(mask):
    """Every run as a repeat with a length of 16 bits."""
    values = np.repeat(mask.ravel() * 255, 4)
    starts = np.flatnonzero(np.diff(values, prepend=-1))
    bits = f"{len(values):032b}{7:05b}" + "".join(f"{n - 1:04b}" for n in (3, 4, 8, 16))
    for start, length in zip(starts, np.diff([*starts, len(values)]), strict=True):
        bits += f"111{length - 1:016b}{values[start]:08b}"
    return list(np.packbits(list(map(int, bits))).tolist())


def studio_task(*values):
    size = dict(original_width=WIDTH, original_height=HEIGHT)
    result = [
        dict(size, id=str(n), type=kind, value=value) for n, (kind, value) in enumerate(values)
    ]
    return {"all.json": [dict(data=dict(image="/upload/a.png"), annotations=[dict(result=result)])]}


def test_label_studios_brushes(tmp_path):
    mask = block(20, 10, 80, 50) & (X != Y)
    brush = dict(format="rle", rle=brush_stream(mask), brushlabels=["moth"])
    (found,) = masks_in(load(tmp_path, IMAGE | studio_task(("brushlabels", brush))))
    assert np.array_equal(found, mask)


def test_label_studios_short_export_leaves_out_what_nobody_labelled(tmp_path):
    box = PER_CENT | dict(rectanglelabels=["moth"], original_width=WIDTH, original_height=HEIGHT)
    tasks = [
        dict(image="a.png", id=1, annotator=1, annotation_id=1, label=[box]),
        dict(image="b.png", id=2, annotator=None, annotation_id=None),
    ]
    boxes = load(tmp_path, IMAGE | {"b.png": None, "all.json": tasks})
    assert len(boxes.coco["images"]) == 1 and "nobody has labelled them: 1" in boxes.warnings[0]


def test_vias_options_give_the_names(tmp_path):
    shape = dict(name="rect", x=20, y=10, width=60, height=40)
    region = dict(shape_attributes=shape, region_attributes=dict(note="left", kind="1"))
    attributes = dict(note=dict(type="text"), kind=dict(type="dropdown", options={"1": "moth"}))
    project = dict(
        _via_img_metadata=dict(a=dict(filename="a.png", regions=[region])),
        _via_attributes=dict(region=attributes),
    )
    assert boxes_in(load(tmp_path, IMAGE | {"via.json": project}).coco) == [("a.png", "moth", BOX)]


def test_a_csvs_one_column_of_text_is_the_class(tmp_path):
    text = "filename,{}xmin,xmax,ymin,ymax\na.png,{}20,80,10,50\n"
    boxes = load(tmp_path, IMAGE | {"a.csv": text.format("species,", "moth,")})
    assert boxes_in(boxes.coco) == [("a.png", "moth", BOX)] and "species" in boxes.warnings[0]
    with pytest.raises(InputError, match=r"species.*site|site.*species"):
        load(tmp_path, {"a.csv": text.format("species,site,", "moth,wood,")})


def test_yolo_keeps_its_ids_and_an_image_named_classes(tmp_path):
    line = "7 0.1 0.1 0.4 0.1 0.4 0.5 0.1 0.5\n"
    out = converted(write(tmp_path / "a/in", {"images/a.png": None, "labels/a.txt": line}), "yolo")
    assert (out / "labels/a.txt").read_text().startswith("7 ")
    mask = dict(bbox=[20, 10, 60, 40], segmentation=run_lengths(block(20, 10, 80, 50)))
    files = {"images/classes.png": None, "a.json": coco_of(mask, names=["images/classes.png"])}
    out = converted(write(tmp_path / "b/in", files), "yolo")
    assert (out / "labels/classes.txt").exists() and len(load_boxes(out).coco["annotations"]) == 1


def test_coco_from_yolo_has_no_category_zero(tmp_path):
    files = {
        "images/a.png": None,
        "labels/a.txt": "0 0.1 0.1 0.4 0.1 0.4 0.5\n",
        "classes.txt": "moth",
    }
    coco = json.loads(converted(write(tmp_path / "in", files), "coco").read_text())
    assert coco["categories"][0]["id"] == coco["annotations"][0]["category_id"] == 1


def test_the_longest_name_and_an_outline_past_the_limit(tmp_path):
    name, box = "n" * 251 + ".png", dict(bbox=[20, 10, 60, 40])
    files = {
        name: None,
        "a.json": coco_of(box | dict(segmentation=[[20, 10, 80, 10, 80, 50]]), names=[name]),
    }
    assert (
        len(load_boxes(converted(write(tmp_path / "a/in", files), "labelme")).coco["images"]) == 1
    )
    zigzag = [value for index in range(30000) for value in (index % 2 * 199, index / 300)]
    files = IMAGE | {"a.json": coco_of(box | dict(segmentation=[zigzag]))}
    with pytest.raises(InputError, match="2,000,000"):
        converted(write(tmp_path / "b/in", files), "png")


def test_the_smaller_mask_is_on_top_whatever_its_box(tmp_path):
    line = dict(bbox=[0, 0, 200, 100], segmentation=[[0, 0, 4, 0, 200, 100, 196, 100]])
    square = dict(bbox=[70, 20, 60, 60], segmentation=[np.ravel(corners(70, 20, 130, 80)).tolist()])
    out = converted(write(tmp_path / "in", IMAGE | {"a.json": coco_of(line, square)}), "png")
    values = np.array(Image.open(out / "instances/a.png"))
    thin = mask_utils.decode(mask_utils.frPyObjects(line["segmentation"], HEIGHT, WIDTH))[..., 0]
    assert len(set(values[thin > 0])) == 1


BANDS = np.stack([X, 2 * Y, 255 - X], -1).astype(np.uint8)


@pytest.mark.parametrize(
    ("pixels", "options"),
    [
        (
            np.moveaxis(BANDS, 2, 0).astype(np.uint16) * 257,
            dict(photometric="rgb", planarconfig="separate"),
        ),
        (BANDS, dict(photometric="minisblack", planarconfig="contig")),
        (
            np.dstack([BANDS, 0 * X]).astype(np.uint8),
            dict(photometric="minisblack", planarconfig="contig"),
        ),
    ],
)
def test_tiff_layouts(tmp_path, pixels, options):
    tifffile.imwrite(path := tmp_path / "a.tif", pixels, **options)
    assert checked_size(path) == (WIDTH, HEIGHT)
    assert np.abs(read_rgb(path).astype(int) - BANDS).max() <= 1


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_no_data_sets_no_stretch(tmp_path, kind):
    heights = np.where(Y < 20, -9999, X).astype(kind)
    tifffile.imwrite(path := tmp_path / "a.tif", heights, extratags=[(42113, "s", 0, "-9999")])
    assert np.abs(read_rgb(path)[50, :, 0] - X[50] / 199 * 255).max() <= 2


@pytest.mark.parametrize("ink", [0, 255])
def test_an_object_on_a_clear_layer_is_seen(tmp_path, ink):
    layer = np.dstack([np.full((*X.shape, 3), ink), 255 * block(20, 10, 80, 50)]).astype(np.uint8)
    Image.fromarray(layer).save(tmp_path / "a.png")
    assert np.ptp(read_rgb(tmp_path / "a.png")) > 100


def test_a_jpeg_may_lack_its_end_mark_but_no_rows(tmp_path):
    Image.fromarray(BANDS).save(path := tmp_path / "a.jpg")
    whole, data = read_rgb(path), path.read_bytes()
    path.write_bytes(data[:-2])
    assert np.array_equal(read_rgb(path), whole)
    path.write_bytes(data[:-300])
    with pytest.raises(InputError, match="not a whole image"):
        read_rgb(path)


def test_names_in_any_script_can_be_told_apart():
    drawn = set()
    for name in ("猫", "狗", "кот", "пёс"):
        draw_text(ImageDraw.Draw(picture := Image.new("L", (200, 30))), (0, 0), name, 255, 14)
        drawn.add(picture.tobytes())
    assert len(drawn) == 4


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_strokes_on_zero_leave_the_rest_unlabelled(tmp_path, suffix):
    write(tmp_path, {"photos/a.png": None, "marks/.keep": ""})
    strokes = block(9, 9, 60, 11) + 2 * block(9, 70, 60, 72)
    Image.fromarray(strokes.astype(np.uint8)).save(tmp_path / f"marks/a.{suffix}")
    labels = load_marks([tmp_path / "marks"], tmp_path / "photos").images[0].labels()
    assert np.array_equal(labels == UNLABELLED, strokes == 0) and labels[9, 9] != labels[70, 9]


def test_cvats_colours_are_read_through_its_list(tmp_path):
    listing = "# label:color_rgb:parts:actions\nbackground:0,0,0::\nmoth:250,50,83::\n"
    write(
        tmp_path,
        {"photos/a.png": None, "marks/labelmap.txt": listing, "marks/SegmentationClass/.keep": ""},
    )
    colours = block(20, 10, 180, 90)[..., None] * np.array([250, 50, 83], np.uint8)
    Image.fromarray(colours).save(tmp_path / "marks/SegmentationClass/a.png")
    marked = load_marks([tmp_path / "marks/SegmentationClass"], tmp_path / "photos")
    assert marked.classes[marked.images[0].labels()[50, 50]] == "moth"


def test_label_studios_key_points_are_clicks(tmp_path):
    clicks = [
        ("keypointlabels", dict(x=x, y=50, keypointlabels=[name]))
        for x, name in ((10, "moth"), (80, "leaf"))
    ]
    write(tmp_path, IMAGE | studio_task(*clicks))
    marked = load_marks([tmp_path / "all.json"], tmp_path)
    assert [marked.classes[marked.images[0].labels()[50, x]] for x in (20, 160)] == ["moth", "leaf"]
