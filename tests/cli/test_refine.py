import numpy as np
import pytest
import torch
from PIL import Image

from apro_mm.benchmark.blurred_masks import score_refinements
from apro_mm.benchmark.measure import peak_bytes
from apro_mm.cli import main
from apro_mm.data.images import read_label_png
from apro_mm.ops.guides import resize
from apro_mm.refinement import Refinement, best_classes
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
        (TRUTH, "labels, not scores"),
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


def test_best_classes_is_the_argmax():
    scores = torch.randn(5, 4, 6)
    assert torch.equal(best_classes(scores, (9, 13)), resize(scores[None], (9, 13))[0].argmax(0))


def test_a_small_class_keeps_its_area_and_the_input_is_left_alone():
    small = torch.zeros(1, 1, 40, 40)
    small[..., 17:23, 17:23] = 1
    pred, guide = torch.cat([1 - small, small], 1), torch.zeros(1, 3, 40, 40)
    assert not Refinement(scale=1, power=1, area_rounds=0)(pred, guide).argmax(1).any()
    assert Refinement(scale=1)(pred, guide)[0, 1].sum().item() == pytest.approx(36, rel=0.01)
    assert torch.equal(pred[:, 1:], small)


def test_171_classes_at_512_pixels_fit_in_2_gb():
    coarse, guide = torch.rand(1, 171, 32, 32).softmax(1), torch.randn(1, 3, 512, 512)
    peak = peak_bytes(
        lambda: resize(Refinement()(coarse, guide), (512, 512)).argmax(1), guide.device
    )
    assert 171 * 512**2 * 4 < peak < 2e9


def test_refinement_restores_blurred_voc_masks(assets):
    scores = score_refinements(assets / "data/voc/VOCdevkit/VOC2012", "trainval")
    assert scores["both"] >= scores["none"] + 1
