"""The path for very large images, held against the plain one at a small size."""

import numpy as np
import pytest
import torch
from PIL import Image

from apro_mm.cli import main
from apro_mm.data.coarse import scores
from apro_mm.data.images import read_label_png
from apro_mm.ops import large_refinement
from apro_mm.ops.guides import resize, rgb_from_guide
from apro_mm.ops.refinement import Refinement
from tests.ops.cases import assert_close, make_guide

SIZE = 130, 90


def smooth_logits():
    return resize(2 * torch.randn(1, 5, 6, 4), SIZE)


@pytest.mark.parametrize(
    "options",
    [{}, dict(global_zeta=None), dict(local_zeta=None), dict(power=1, area_rounds=0)],
    ids=str,
)
def test_it_gives_the_plain_scores(monkeypatch, options):
    monkeypatch.setattr(large_refinement, "BAND_PIXELS", 1000)
    refinement, guide = (
        Refinement(scale=1, **{"power": 3, **options}),
        make_guide("photo", 1, *SIZE),
    )
    planes = smooth_logits().softmax(1)[0].half()
    expected = refinement(planes[None], guide)[0]
    large_refinement.refine_in_place(refinement, planes, guide)
    assert_close(planes.float() / planes.float().sum(0), expected, 2e-3)  # half precision


@pytest.mark.parametrize("kind", ["logits", "channels last", "small", "labels with a gap"])
def test_refine_writes_the_same_labels(tmp_path, monkeypatch, kind):
    rgb = rgb_from_guide(make_guide("photo", 1, *SIZE))[0].permute(1, 2, 0)
    Image.fromarray(rgb.round().clamp(0, 255).byte().numpy()).save(tmp_path / "a.png")
    logits = smooth_logits()[0]
    coarse = tmp_path / ("coarse.png" if "labels" in kind else "coarse.npy")
    if "labels" in kind:
        labels = logits.argmax(0).byte().numpy()
        labels[60:63] = 255
        Image.fromarray(labels).save(coarse)
    else:
        arrays = {"channels last": logits.softmax(0).permute(1, 2, 0), "small": logits[:, ::5, ::5]}
        np.save(coarse, arrays.get(kind, logits).contiguous().numpy())

    def refined(name):
        out = tmp_path / name
        main(["refine", str(tmp_path / "a.png"), str(coarse), "--scale", "1", "--out", str(out)])
        return read_label_png(out / "a.png")

    plain = refined("plain")
    monkeypatch.setattr(large_refinement, "PLAIN_ELEMENTS", 12 * SIZE[0] * SIZE[1])
    monkeypatch.setattr(scores, "MOST_IN_FULL_PRECISION", 1000)
    monkeypatch.setattr(scores, "PART", 1000)
    assert large_refinement.is_large(5, SIZE)
    assert len(np.unique(plain)) == 5
    assert (refined("large") != plain).mean() < (0.02 if "gap" in kind else 0.002)
