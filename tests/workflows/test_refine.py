import numpy as np
import pytest
from PIL import Image

from apro_mm.cli import main
from apro_mm.data.images import read_label_png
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
