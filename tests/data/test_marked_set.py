import json

import numpy as np
import pytest
from PIL import Image

from apro_mm.data.marks.marked_set import load_marks
from apro_mm.errors import InputError

CLASSES = ["background", "disc", "box"]
STROKE = np.zeros((20, 30), bool)
STROKE[5:8, 4:20] = True


@pytest.fixture
def root(tmp_path):
    for folder in ("images/sub", "marks"):
        (tmp_path / folder).mkdir(parents=True)
    for name in ("a.png", "sub/B.jpg"):
        Image.new("RGB", (30, 20)).save(tmp_path / "images" / name)
    return tmp_path


def load(root, marks="marks", classes=CLASSES, **options):
    return load_marks([root / marks], root / "images", classes, **options)


def labelme(path, *names, **fields):
    shapes = [
        dict(label=n, shape_type="point", points=[[5 + 8 * i, 9]]) for i, n in enumerate(names)
    ]
    path.write_text(json.dumps(dict(shapes=shapes, **fields)))


def test_marks_find_their_images(root, caplog):
    labelme(root / "marks/renamed.json", "box", imagePath="..\\images\\a.png")
    labelme(root / "marks/b.JSON", "disc", "background")
    labelme(root / "marks/gone.json", "disc")
    found = load(root)
    assert [image.name for image in found.images] == ["a", "sub/B"]
    assert found.marked == [[2], [0, 1]] and "gone.json" in caplog.text


def test_marks_may_lie_beside_their_images_and_name_the_classes(root):
    labelme(root / "images/a.json", "zebra", "_background_", "Apple", "apple", "__ignore__")
    found = load_marks([root / "images"], None)
    assert found.classes == ["_background_", "Apple", "zebra"] and found.background == 0
    assert found.marked == [[0, 1, 2], []]


def test_a_labelme_class_list_may_start_with_ignore(root):
    (root / "labels.txt").write_text("__ignore__\n_background_\ndisc\n")
    labelme(root / "marks/a.json", "disc")
    assert load(root, classes=root / "labels.txt").marked == [[1], []]


@pytest.mark.parametrize("given", ["marks", "marks/annotations.xml"])
def test_one_cvat_file_marks_many_images(root, given):
    image = '<image name="{}" width="30" height="20"><points label="{}" points="4,4"/></image>'
    both = image.format("a.png", "box") + image.format("sub/B.jpg", "disc")
    (root / "marks/annotations.xml").write_text(f"<annotations>{both}</annotations>")
    assert load(root, given).marked == [[2], [1]]


def test_a_folder_may_hold_files_of_clicks(root):
    for name, label in (("objects", 2), ("background", 0)):
        clicks = dict(a=[dict(x=5 + 5 * label, y=9, cls=label)], other=[])
        (root / f"marks/{name}.json").write_text(json.dumps(clicks))
    assert load(root).marked == [[0, 2], []]


def layer(colour, alpha):
    pixels = np.random.default_rng(0).integers(256, size=(20, 30, 4), dtype=np.uint8)
    pixels[..., 3] = 0  # what is transparent may have any colour
    pixels[STROKE] = (*colour, alpha)
    return Image.fromarray(pixels)


def soft_brush():
    grey = STROKE * np.uint8(255)
    grey[4, 4:20] = 60
    return Image.fromarray(grey)


BRUSHED = {
    "grey": lambda: Image.fromarray(STROKE * np.uint8(255)),
    "rgb": lambda: Image.fromarray(STROKE * np.uint8(255)).convert("RGB"),
    "soft": soft_brush,
    "white layer": lambda: layer((255, 255, 255), 255),
    "faint red layer": lambda: layer((255, 0, 0), 90),
}


@pytest.mark.parametrize("kind", BRUSHED)
def test_a_brush_needs_a_class(root, kind):
    BRUSHED[kind]().save(root / "marks/a.png")
    with pytest.raises(InputError, match=r"a\.png.*brush"):
        load(root)
    assert np.array_equal(load(root, brush="disc").images[0].labels(), np.where(STROKE, 1, 255))


def test_maps_of_0_and_255_that_are_no_brush(root):
    Image.fromarray(~STROKE * np.uint8(255)).save(root / "marks/a.png")
    assert np.array_equal(load(root).images[0].labels() == 0, STROKE)
    Image.fromarray(STROKE * np.uint8(255)).save(root / "marks/a.png")
    Image.fromarray(STROKE.astype(np.uint8)).save(root / "marks/B.png")  # a full map
    assert load(root).marked == [[0], [0, 1]]


@pytest.mark.parametrize("mode", ["RGBA", "LA", "P"])
def test_what_is_transparent_is_unlabelled(root, mode):
    if mode == "P":
        picture = Image.fromarray(STROKE * np.uint8(2))
        picture.putpalette([0, 0, 0, 9, 9, 9, 255, 0, 0])
        picture.save(root / "marks/a.png", transparency=0)
    else:
        layer((2, 2, 2), 255).convert(mode).save(root / "marks/a.png")
    assert np.array_equal(load(root).images[0].labels(), np.where(STROKE, 2, 255))


def test_faults_are_named(root):
    with pytest.raises(InputError, match="no mark for any image"):
        load(root)
    (root / "marks/a.xml").write_text("<annotations><stroke/></annotations>")
    with pytest.raises(InputError, match=r"a\.xml: its XML is neither"):
        load(root)
    (root / "marks/a.xml").unlink()
    labelme(root / "marks/a.json", "disc", imageWidth=60, imageHeight=40)
    with pytest.raises(InputError, match="30×20, but its labels are for 60×40"):
        load(root)
    Image.new("L", (30, 20)).save(root / "marks/a.png")
    with pytest.raises(InputError, match="are labels for one image"):
        load(root)
