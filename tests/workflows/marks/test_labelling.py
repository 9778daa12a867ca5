import json
import shutil

import numpy as np
import pytest
import torch
import torch.nn.functional as F
from PIL import Image

from apro_mm.cli import main
from apro_mm.data.images import read_label_png, read_rgb
from apro_mm.data.marks.marked_set import MarkedSet
from apro_mm.workflows.marks import classifier, patches, spreading
from apro_mm.workflows.marks.labeller import Labeller
from tests.helpers import run_python

pytestmark = pytest.mark.usefixtures("few_patches")


@pytest.fixture
def few_patches(monkeypatch):
    monkeypatch.setattr(patches, "PATCHES", 256)


def iou(out, scenes, name):
    ours = read_label_png(out / f"labels/{name}.png") > 0
    truth = read_label_png(scenes / f"ground_truth/{name}.png") > 0
    return (ours & truth).sum() / (ours | truth).sum()


@pytest.mark.parametrize("kind", ["scribbles", "points"])
def test_marks_become_masks_even_on_an_image_that_has_none(scenes, tmp_path, kind):
    images, out = tmp_path / "images", tmp_path / "images/out"
    for folder in (kind, "images"):
        shutil.copytree(scenes / folder, images, dirs_exist_ok=True)
    (images / "new").mkdir()
    Image.open(images / "001.jpg").resize((900, 900)).save(images / "new/large.png")
    for _ in range(2 if kind == "points" else 1):  # what it wrote is no input
        main(["label", f"--marks={images}", f"--out={out}"])
    assert json.loads((out / "classes.json").read_text()) == ["background", "object"]
    assert np.mean([iou(out, scenes, f"00{index}") for index in range(4)]) > 0.8
    large = read_label_png(out / "labels/new/large.png")
    truth = np.array(Image.open(scenes / "ground_truth/001.png").resize((900, 900)))
    assert (large & truth).sum() > 0.8 * (large | truth).sum()
    assert len(list((out / "overlays").rglob("*.jpg"))) == 5
    assert (out / "review.html").read_text().count("<figure") == 5


def test_a_background_without_marks_is_guessed_and_names_stay_text(scenes, tmp_path, capsys):
    name = "<b>{{a}} & $b"
    (tmp_path / "classes.txt").write_text(f"background\n{name}\nunused\n")
    for path in (scenes / "scribbles").iterdir():
        shapes = [s for s in json.loads(path.read_text())["shapes"] if s["label"] == "object"]
        renamed = dict(shapes=[dict(shape, label=name) for shape in shapes])
        (tmp_path / path.name).write_text(json.dumps(renamed))
    where = [f"--marks={tmp_path}", f"--images={scenes / 'images'}", f"--out={tmp_path / 'out'}"]
    main(["label", *where, f"--classes={tmp_path / 'classes.txt'}"])
    assert np.mean([iou(tmp_path / "out", scenes, f"00{index}") for index in range(4)]) > 0.7
    assert "is guessed" in (notes := capsys.readouterr().err) and "no pixels: unused" in notes
    assert "&lt;b&gt;{{a}} &amp; $b" in (page := (tmp_path / "out/review.html").read_text())
    assert name not in page


def test_it_needs_no_mm_package_and_takes_any_shape(scenes, tmp_path, mobile_sam):
    for name, size in (("a", (1, 1)), ("b", (300, 2))):
        Image.new("RGB", size).save(tmp_path / f"{name}.jpg")
    shutil.copy(scenes / "images/001.jpg", tmp_path)
    program = "import sys; sys.modules.update(mmengine=None, mmcv=None, mmseg=None)\n"
    program += "from apro_mm.cli import main; main()"
    where = [
        "--marks",
        scenes / "scribbles/001.json",
        "--images",
        tmp_path,
        "--out",
        tmp_path / "o",
    ]
    result = run_python("-c", program, "label", *where, "--weights", mobile_sam)
    assert result.returncode == 0, result.stderr
    for name in ("a", "b", "001"):
        expected = read_rgb(tmp_path / f"{name}.jpg").shape[:2]
        assert read_label_png(tmp_path / f"o/labels/{name}.png").shape == expected


def test_marks_are_never_overwritten_and_wrong_options_are_named(scenes, tmp_path):
    shutil.copytree(scenes / "ground_truth", tmp_path / "labels")
    where = [f"--marks={tmp_path / 'labels'}", f"--images={scenes / 'images'}", f"--out={tmp_path}"]
    for options, message in (
        (where, "would be overwritten"),
        ([*where, "--fast"], "--fast is for boxes"),
        (where[1:], "--ann, or clicks and strokes with --marks"),
    ):
        with pytest.raises(SystemExit, match=message):
            main(["label", *options])


def test_which_classes_an_image_may_get():
    labeller = Labeller.__new__(Labeller)
    marked = [[0, 1], [2, 3], [2], []]
    labeller.set = MarkedSet(None, [], ["Background", "a", "b", "c", "unused"], marked, [])
    everything = [0, 1, 2, 3]
    assert list(map(labeller.possible_labels, range(4))) == [
        [0, 1],
        [0, 2, 3],
        everything,
        everything,
    ]


def test_a_rare_class_is_always_fitted():
    chosen = classifier.images_to_fit_on([[0, 1]] * 500 + [[]] * 9 + [[0, 2]], each_class=20)
    assert chosen[-1] == 509 and len(chosen) <= 21


def test_the_walk_solves_its_equations(monkeypatch):
    monkeypatch.setattr(spreading, "WALK_STEPS", 2000)
    features, prior = (
        F.normalize(torch.rand(30, 5).double()),
        torch.randn(30, 2).double().softmax(1),
    )
    marks = F.pad(torch.eye(2).double(), [0, 0, 0, 28])
    cosines = features @ features.T - 9 * torch.eye(30)
    links = ((cosines - 1) / 0.1).exp() * (cosines.argsort(1).argsort(1) >= 20)
    steps = (links + links.T) / (links + links.T).sum(1, keepdim=True)
    steps[:2], targets = 0, torch.cat([marks[:2], 0.02 * prior[2:]])
    expected = torch.linalg.solve(torch.eye(30) - 0.98 * steps, targets)
    actual = spreading.over_patches(patches.Patches(features, marks, (5, 6)), prior)
    torch.testing.assert_close(actual, expected)


def test_colour_finds_what_is_finer_than_a_patch():
    truth = torch.zeros(64, 64, dtype=torch.bool)
    truth[:, :24], truth[::2, 24:40] = True, True  # a body, and thin spikes
    share = F.avg_pool2d(truth[None].float(), 8).repeat_interleave(8, 1).repeat_interleave(8, 2)
    rgb = 100 + 20 * truth.expand(3, -1, -1) + torch.randn(3, 64, 64)
    result = spreading.by_colour(torch.cat([1 - share, share]), rgb)
    assert ((share[0] > 0.5) != truth).sum() == 512 and (result.argmax(0) != truth).sum() < 10
