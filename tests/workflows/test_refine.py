import json

import numpy as np
import pytest
from PIL import Image, ImageFilter, ImageOps
from pycocotools import mask as mask_utils

import apro_mm as am
from apro_mm.cli import main
from apro_mm.data.coarse.guesses import is_soft
from apro_mm.data.images import read_label_png
from apro_mm.data.scoring.pixels import confusion_of
from apro_mm.errors import InputError
from apro_mm.workflows.refine import refinement_for
from tests.helpers import run_python

TRUTH = np.zeros((64, 96), np.uint8)
TRUTH[10:54, 22:74] = 1


@pytest.fixture
def image(tmp_path):
    Image.fromarray(TRUTH * 200).save(tmp_path / "a.png")
    return tmp_path / "a.png"


@pytest.mark.parametrize("kind", ["probabilities", "logits", "foreground", "labels"])
def test_coarse_results_snap_to_the_edges(tmp_path, image, kind):
    share = TRUTH.reshape(4, 16, 6, 16).mean((1, 3))
    coarse = tmp_path / ("coarse.png" if kind == "labels" else "coarse.npy")
    if kind == "labels":
        Image.fromarray(np.where(share > 0.5, 7, 0).astype(np.uint8)).save(coarse)
    else:
        both = np.stack([1 - share, share])
        np.save(
            coarse, dict(probabilities=both, logits=np.log(both + 0.01), foreground=share)[kind]
        )
    main(["refine", str(image), str(coarse), "--out", str(tmp_path / "out")])
    expected = TRUTH * (7 if kind == "labels" else 1)
    assert (np.kron(share > 0.5, np.ones((16, 16))) != TRUTH).sum() > 500
    assert (read_label_png(tmp_path / "out/a.png") != expected).sum() <= 4  # the corners


@pytest.mark.parametrize(
    ("scores", "message"),
    [
        (np.full((2, 3, 3), np.nan), "NaN"),
        (np.zeros(5), r"got \[5\]"),
        (np.array([None]), "not an array"),
        (TRUTH.astype(int) * 300, "from 0 to 255"),
        (np.ones((4, 6, 9)), "--channels first or --channels last"),
    ],
)
def test_bad_scores_are_named(tmp_path, image, scores, message):
    np.save(tmp_path / "a.npy", scores)
    with pytest.raises(SystemExit, match=rf"a\.npy.*{message}"):
        main(["refine", str(image), str(tmp_path / "a.npy"), "--out", str(tmp_path / "out")])


def test_inputs_are_never_overwritten(tmp_path, image):
    with pytest.raises(SystemExit, match="would be overwritten"):
        main(["refine", str(tmp_path), str(tmp_path), "--out", str(tmp_path)])


def test_it_needs_no_mm_package(tmp_path, image):
    program = "import sys; sys.modules.update(mmengine=None, mmcv=None, pycocotools=None)\n"
    program += "from apro_mm.cli import main; main()"
    result = run_python("-c", program, "refine", image, image, "--out", tmp_path / "out")
    assert result.returncode == 0, result.stderr


THREE = TRUTH + (np.arange(96) >= 48) * TRUTH  # the object's right half is class 2


def refined(folder, save, name, *options, truth=THREE):
    """The result's picture, for a coarse file that `save(path)` writes."""
    Image.fromarray(truth.astype(np.uint8) * 100).save(folder / "a.png")
    save(folder / name)
    main(["refine", str(folder / "a.png"), str(folder / name), f"--out={folder / 'out'}", *options])
    return Image.open(folder / "out/a.png")


def assert_is(picture, expected):
    assert (np.array(picture) == expected).mean() > 0.97
    assert np.array_equal(np.unique(picture), np.unique(expected))


SMALL = THREE[2::4, 2::4]
ARRAYS = {
    "channels last": np.eye(3)[SMALL],
    "a batch of logits, channels last": 9 * np.eye(5)[SMALL][None] - 3,
    "a square grid, channels last": np.eye(3)[THREE[1::2, 1::3]],
    "many classes": np.eye(150)[SMALL].transpose(2, 0, 1),
    "float labels": SMALL.astype(np.float32),
    "integer labels": SMALL.astype(np.int64),
    "labels in one channel": SMALL[None],
    "labels in one last channel": SMALL[..., None],
    "labels with -1": np.where(np.arange(24) % 5 == 1, -1, SMALL.astype(int)),
}


@pytest.mark.parametrize("kind", ARRAYS)
def test_arrays_as_people_save_them(tmp_path, kind):
    assert_is(refined(tmp_path, lambda path: np.save(path, ARRAYS[kind]), "c.npy"), THREE)


def test_the_order_of_an_array_can_be_given(tmp_path):
    def save(path):
        np.save(path, np.eye(36)[SMALL])  # [16, 24, 36]

    with pytest.raises(SystemExit, match="--channels"):
        refined(tmp_path, save, "c.npy")
    assert_is(refined(tmp_path, save, "c.npy", "--channels=last"), THREE)


WHITE = Image.fromarray(TRUTH * 255)
BLURRED = WHITE.resize((24, 16)).filter(ImageFilter.GaussianBlur(0.8))
SOFT = {
    "blurred.png": BLURRED,
    "enlarged.png": BLURRED.resize((96, 64), Image.Resampling.NEAREST),
    "thin edge.png": WHITE.resize((41, 27), Image.Resampling.BOX),
    "sixteen bits.png": Image.fromarray(np.array(BLURRED).astype(np.uint16) * 257),
    "float.tif": Image.fromarray(np.array(BLURRED, np.float32) / 255),
    "lossy.jpg": WHITE,
    "alpha.png": Image.merge("RGBA", [*Image.new("RGB", BLURRED.size, "red").split(), BLURRED]),
    "grey alpha.png": Image.merge("LA", [Image.new("L", WHITE.size), WHITE]),
}


@pytest.mark.parametrize("name", SOFT)
def test_soft_masks_are_a_foreground(tmp_path, name):
    assert_is(refined(tmp_path, SOFT[name].save, name, truth=TRUTH), TRUTH)


@pytest.mark.parametrize("values", [(0, 1, 2), (0, 128, 255), (4, 140, 171), (200, 3, 254)])
def test_grey_labels_keep_their_values(tmp_path, values):
    values = np.array(values, np.uint8)
    result = refined(tmp_path, Image.fromarray(values[SMALL]).save, "c.png")
    assert result.mode == "L"
    assert_is(result, values[THREE])


def test_many_labels_in_no_order_are_not_soft():
    random = np.random.default_rng(0)
    for count in (4, 8, 20, 60):
        values = np.append(random.choice(182, count, replace=False), 255).astype(np.uint8)
        for side in (1, 3, 16):
            assert not is_soft(random.choice(values, (12, 12)).repeat(side, 0).repeat(side, 1))


def test_a_binary_mask_and_a_palette_stay_as_they_were(tmp_path):
    assert_is(refined(tmp_path, WHITE.save, "c.png", truth=TRUTH), TRUTH * 255)
    indexed, colours = Image.fromarray(SMALL), [0, 0, 0, 128, 0, 0, 0, 128, 0]
    indexed.putpalette(colours)
    result = refined(tmp_path, indexed.save, "c.png")
    assert result.getpalette()[:9] == colours
    assert_is(result, THREE)


def test_255_has_no_vote(tmp_path):
    labels = THREE.astype(np.uint8)
    labels[:, 8:44] = 255  # most of class 1
    assert_is(refined(tmp_path, Image.fromarray(labels).save, "c.png"), THREE)


def test_a_given_scale_has_no_cap():
    assert refinement_for(scale=1).working_size(3000, 4000) == (3000, 4000)
    assert refinement_for().working_size(3000, 4000) == (1152, 1536)


@pytest.mark.parametrize("has_faults", [False, True])
def test_a_large_fine_result_keeps_details_that_the_working_size_lacks(tmp_path, has_faults):
    y, x = np.mgrid[:1000, :4600]
    radius = np.hypot(x - 700, y - 500)
    truth = (radius < 400).astype(np.uint8)
    truth[300, 2000:4000] = 1  # a wire
    labels = truth | (has_faults & (radius < 425) & (x > 700) & (y % 60 < 15))
    Image.fromarray(truth * 200).save(tmp_path / "a.png", compress_level=1)
    Image.fromarray(labels).save(tmp_path / "coarse.png", compress_level=1)
    am.refine(tmp_path / "a.png", tmp_path / "coarse.png", out=tmp_path / "out")
    found = read_label_png(tmp_path / "out/a.png")
    assert found[300, 2000:4000].all()
    assert (found != truth).sum() <= (labels != truth).sum() / 3


def test_partners_are_found_whatever_their_case(tmp_path):
    for folder, name in (("images", "A.JPG"), ("coarse", "a.PNG")):
        (tmp_path / folder).mkdir()
        WHITE.save(tmp_path / folder / name)
    main(["refine", *(str(tmp_path / n) for n in ("images", "coarse")), f"--out={tmp_path}/out"])
    assert_is(Image.open(tmp_path / "out/A.png"), TRUTH * 255)


CORNERED = np.zeros((48, 96), np.uint8)
CORNERED[4:24, 10:44] = 1


def coarse_of(truth):
    return truth.reshape(len(truth) // 4, 4, -1, 4).mean((1, 3))


@pytest.mark.parametrize(
    ("square", "words"),
    [
        (np.pad(CORNERED, [(0, 48), (0, 0)]), "below or to the right"),
        (np.pad(CORNERED, [(24, 24), (0, 0)]), "on both sides"),
        (CORNERED.repeat(2, 0), "stretched"),
    ],
)
@pytest.mark.parametrize("name", ["c.npy", "c.png"])
def test_padding_is_told_from_stretching(tmp_path, capsys, square, words, name):
    def save(path):
        np.save(path, coarse_of(square)) if name == "c.npy" else Image.fromarray(square).save(path)

    assert_is(refined(tmp_path, save, name, truth=CORNERED), CORNERED)
    assert words in "".join(capsys.readouterr())
    refined(tmp_path, save, name, "--fit=centre", truth=CORNERED)
    assert "on both sides" in "".join(capsys.readouterr())


@pytest.mark.parametrize("made_on", ["stored", "shown"])
@pytest.mark.parametrize("orientation", range(2, 9))
def test_a_result_is_turned_with_its_photograph(tmp_path, orientation, made_on):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(CORNERED * 200).save(tmp_path / "a.png", exif=exif)
    shown = np.array(ImageOps.exif_transpose(Image.open(tmp_path / "a.png"))) // 200
    np.save(tmp_path / "c.npy", coarse_of(CORNERED if made_on == "stored" else shown))
    am.refine(tmp_path / "a.png", tmp_path / "c.npy", out=tmp_path / "out")
    assert_is(Image.open(tmp_path / "out/a.png"), shown)


STACK = np.stack([SMALL == 1, SMALL == 2])


@pytest.mark.parametrize(
    ("stack", "options"),
    [
        (STACK, []),
        (STACK.astype(np.uint8) * 255, []),
        (0.02 + 0.9 * STACK, []),
        (8.0 * STACK - 4, ["--kind=objects"]),
    ],
)
def test_a_plane_for_each_object(tmp_path, stack, options):
    assert_is(refined(tmp_path, lambda path: np.save(path, stack), "c.npy", *options), THREE)


def encoded(mask):
    lengths = mask_utils.encode(np.asfortranarray(mask.astype(np.uint8)))
    return dict(lengths, counts=lengths["counts"].decode())


@pytest.fixture
def results(tmp_path):
    """Two images, each with a disc and a result that is a blocky, shifted idea of it."""
    y, x = np.mgrid[:160, :200]
    truth = np.hypot(y - 80, x - 100) < 50
    (tmp_path / "images").mkdir()
    for name in ("000007", "000009"):
        Image.fromarray(truth.astype(np.uint8) * 200).save(tmp_path / f"images/{name}.png")
    blocky = np.roll(truth[10::20, 10::20].repeat(20, 0).repeat(20, 1), 5, 1)
    found = [
        dict(image_id=7, category_id=3, score=0.5, segmentation=encoded(blocky), note="é"),
        dict(image_id=9, category_id=3, score=0.25, segmentation=encoded(truth)),
        dict(image_id=9, category_id=3, score=0.1, bbox=[1, 2, 3, 4]),
    ]
    images = [dict(id=i, file_name=f"00000{i}.png", width=200, height=160) for i in (7, 9)]
    return found, images, truth


@pytest.mark.parametrize("listed", ["by their names", "beside", "within", "with --ann"])
def test_coco_results(tmp_path, results, listed):
    found, images, truth = results
    content = dict(images=images, annotations=found) if listed == "within" else found
    (tmp_path / "found.json").write_text(json.dumps(content))
    ann = tmp_path / dict(beside="images.json").get(listed, "val.json")
    ann.write_text(json.dumps(dict(images=images)))
    options = dict(ann=ann) if listed == "with --ann" else {}
    report = am.refine(
        tmp_path / "images", tmp_path / "found.json", out=tmp_path / "out", **options
    )
    written = json.loads(report.path.read_text())
    first, *others = written["annotations"] if listed == "within" else written
    ious = mask_utils.iou([found[0]["segmentation"], first["segmentation"]], [encoded(truth)], [0])
    assert ious[0, 0] < 0.85 and ious[1, 0] > 0.97
    assert others == found[1:] and {**first, "segmentation": 0} == {**found[0], "segmentation": 0}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (dict(image_id=8), "no image named '8'.*ann="),
        (dict(segmentation=encoded(np.ones((200, 160)))), "200"),
    ],
)
def test_results_for_other_images_are_refused(tmp_path, results, change, message):
    (tmp_path / "found.json").write_text(json.dumps([results[0][0] | change]))
    with pytest.raises(InputError, match=message):
        am.refine(tmp_path / "images", tmp_path / "found.json", out=tmp_path / "out")


@pytest.mark.parametrize(("probe", "floor"), [("resnet", 51), ("dino", 77)])
def test_real_output_gains(assets, tmp_path, probe, floor):
    voc, confusion = assets / "data/voc/VOCdevkit/VOC2012", 0
    for stem in (assets / "data/coarse/test.txt").read_text().split():
        coarse = assets / f"data/coarse/{probe}/{stem}.npy"
        am.refine(voc / f"JPEGImages/{stem}.jpg", coarse, out=tmp_path)
        truth = read_label_png(voc / f"SegmentationClass/{stem}.png")
        confusion += confusion_of(truth, read_label_png(tmp_path / f"{stem}.png"), 21)
    hits = confusion.diagonal()
    assert 100 * np.nanmean(hits / (confusion.sum(0) + confusion.sum(1) - hits)) > floor
