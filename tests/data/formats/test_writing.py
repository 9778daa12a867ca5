"""Masks as other tools' readers load them."""

import json

import numpy as np
import pytest
import supervision
from PIL import Image
from pycocotools.coco import COCO
from scipy.ndimage import gaussian_filter
from shapely import LinearRing, Point

from apro_mm.data.formats import MASK_FORMATS, format_named
from apro_mm.data.masked_set import MaskedSet
from apro_mm.data.masks import mask_fields, polygons
from apro_mm.data.reading.boxes import read_boxes
from apro_mm.errors import InputError

NAMES = ["no", "a: 'b' #猫"]
Y, X = np.mgrid[:120, :170]


def disc(x, y, radius):
    return np.hypot(X - x, Y - y) < radius


def blob(seed):
    noise = gaussian_filter(np.random.default_rng(seed).normal(size=X.shape), 2 + seed)
    return (noise > 0) & disc(80, 60, 45)


SHAPES = dict(
    small=disc(30.3, 40.6, 17),
    ring=disc(80, 60, 50) & ~disc(85, 60, 35),
    split=disc(40, 40, 22) | disc(100, 70, 25),
    thin=(abs(X - Y - 9) < 2) & disc(70, 60, 40),
    corner=(X > 130) & (Y > 80),
    **{f"blob{seed}": blob(seed) for seed in range(4)},
)


def exported(tmp_path, to, masks, names=None, **options):
    """One image for each list of masks."""
    names = names or [f"{index}.png" for index in range(len(masks))]
    coco = dict(images=[], annotations=[])
    coco["categories"] = [dict(id=9, name=NAMES[1]), dict(id=4, name=NAMES[0])]
    for index, (name, group) in enumerate(zip(names, masks, strict=True)):
        (tmp_path / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        Image.new("RGB", X.shape[::-1]).save(tmp_path / "in" / name)
        coco["images"].append(dict(id=index, file_name=name, width=170, height=120))
        for mask in group:
            ids = dict(id=len(coco["annotations"]), image_id=index, category_id=9, iscrowd=0)
            coco["annotations"].append(ids | mask_fields(mask))
    out = tmp_path / ("out.json" if to == "coco" else "out")
    format_named(to, MASK_FORMATS).module.write(MaskedSet(coco, tmp_path / "in", **options), out)
    return out


def load_coco(out):
    coco = COCO(out)
    return [(coco.cats[a["category_id"]]["name"], coco.annToMask(a)) for a in coco.anns.values()]


def objects_in(dataset):
    return [
        (dataset.classes[label], mask)
        for _, _, found in sorted(dataset, key=lambda item: item[0])
        for label, mask in zip(found.class_id, found.mask, strict=True)
    ]


def load_labelme(out):
    return objects_in(supervision.DetectionDataset.from_labelme(str(out), str(out), True))


def load_png(out):
    index, found = json.loads((out / "index.json").read_text()), []
    names = {each["value"]: each["name"] for each in index["classes"]}
    for image in index["images"]:
        instances, classes = (
            np.array(Image.open(out / kind / image["mask"])) for kind in ("instances", "classes")
        )
        masks = (instances == each["value"] for each in image["instances"])
        found += [(names[classes[mask][0]], mask) for mask in masks]
    return found


@pytest.mark.parametrize(
    ("to", "load"),
    [("coco", load_coco), ("labelme", load_labelme), ("png", load_png)],
)
def test_an_independent_reader_finds_our_masks(tmp_path, to, load):
    out = exported(tmp_path, to, [[mask] for mask in SHAPES.values()], as_polygons=True)
    for (shape, ours), (name, theirs) in zip(SHAPES.items(), load(out), strict=True):
        assert name == NAMES[1]
        assert (ours & (theirs > 0)).sum() / (ours | (theirs > 0)).sum() >= 0.95, shape


@pytest.mark.parametrize("to", ["yolo", "labelme"])
def test_we_read_what_we_write_and_never_write_over_it(tmp_path, to):
    masks = [[SHAPES["split"], disc(5, 5, 1)], [], [SHAPES["ring"]]]
    names = ["a.png", "a.jpg", "../up/a.tif"]
    coco = read_boxes(exported(tmp_path, to, masks, names), None, strict=True)
    assert len(coco["images"]) == 3 and len(list(tmp_path.glob("up/*"))) == 1
    expected = [mask_fields(mask)["bbox"] for group in masks for mask in group]
    assert [a["bbox"] for a in coco["annotations"]] == [pytest.approx(b, abs=3) for b in expected]
    with pytest.raises(InputError, match="not an empty folder"):
        exported(tmp_path, to, masks, names)


def test_polygons_are_simple_and_within_their_tolerance():
    (exact,), (simple,) = (polygons(disc(80, 60, 55), tolerance) for tolerance in (0, 1))
    ring = LinearRing(np.reshape(simple, (-1, 2)))
    assert len(simple) < 2 * 40 < len(exact) / 2
    assert max(ring.distance(Point(point)) for point in np.reshape(exact, (-1, 2))) <= 1


def test_a_png_holds_hundreds_of_instances_with_the_smaller_on_top(tmp_path):
    specks = [(20 + index // 100 == Y) & (index % 100 == X) for index in range(300)]
    *found, (_, behind) = load_png(exported(tmp_path, "png", [[*specks, X >= 0]]))
    assert all((mask == speck).all() for (_, mask), speck in zip(found, specks, strict=True))
    assert behind.sum() == X.size - 300
