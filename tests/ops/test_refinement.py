import pytest
import torch

from apro_mm.benchmark.blurred_masks import score_refinements
from apro_mm.benchmark.measure import peak_bytes
from apro_mm.ops.guides import resize
from apro_mm.ops.refinement import Refinement, best_classes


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
