import numpy as np
import pytest
import torch
import torch.nn.functional as F

from apro_mm.benchmark.blurred_masks import score_refinements
from apro_mm.benchmark.measure import peak_bytes
from apro_mm.ops import global_propagate, local_propagate
from apro_mm.ops.guides import guide_from_rgb, resize
from apro_mm.ops.refinement import Refinement, best_classes
from apro_mm.ops.resolution import cell_size, outline_points
from apro_mm.ops.winners import enlarged_labels


def test_best_classes_is_the_argmax():
    scores = torch.randn(5, 4, 6)
    assert torch.equal(best_classes(scores, (9, 13)), resize(scores[None], (9, 13))[0].argmax(0))


def test_a_small_class_keeps_its_area_and_the_input_is_left_alone():
    small = torch.zeros(1, 1, 40, 40)
    small[..., 17:23, 17:23] = 1
    pred, guide = torch.cat([1 - small, small], 1), torch.zeros(1, 3, 40, 40)
    assert not Refinement(scale=1, power=1, area_rounds=0)(pred, guide).argmax(1).any()
    assert Refinement(scale=1, area_rounds=10)(pred, guide)[0, 1].sum().item() == pytest.approx(
        36, rel=0.01
    )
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


def scene(seed):
    """Shapes of their own noisy colours, their labels, and a network's idea of them."""
    random = np.random.default_rng(seed)
    y, x = np.mgrid[:96, :128]
    truth = np.zeros((96, 128), int)
    for label in (1, 2):
        row, column, height, width = random.uniform([25, 25, 14, 14], [70, 100, 35, 45])
        truth[((y - row) / height) ** 2 + ((x - column) / width) ** 2 < 1] = label
    colours = random.permuted([[40, 120, 210]] * 3, axis=1).T * random.choice([0.25, 1])
    rgb = colours[truth] + random.normal(0, 3, (96, 128, 3))
    guide = guide_from_rgb(torch.from_numpy(rgb).permute(2, 0, 1)[None])
    planes = F.one_hot(torch.from_numpy(truth), 6).permute(2, 0, 1)[None].float()
    logits = 5 * F.avg_pool2d(planes, 16) + torch.from_numpy(random.normal(0, 0.5, (6, 6, 8)))
    return guide, planes[0].argmax(0), logits.float()


FORMS = {
    "as it is": lambda logits, truth: logits.softmax(1),
    "flat": lambda logits, truth: (logits / 4).softmax(1),
    "sharp": lambda logits, truth: (logits * 4).softmax(1),
    "enlarged": lambda logits, truth: resize(logits, truth.shape).softmax(1),
    "labels": lambda logits, truth: one_hot(resize(logits, truth.shape).argmax(1)),
    "right already": lambda logits, truth: one_hot(truth[None]),
}


def one_hot(labels):
    return F.one_hot(labels, 6).permute(0, 3, 1, 2).float()


@pytest.mark.parametrize("form", FORMS)
def test_refining_does_no_harm_and_invents_no_class(form):
    gains = []
    for seed in range(12):
        guide, truth, logits = scene(seed)
        coarse = FORMS[form](logits, truth)
        before = best_classes(coarse[0], truth.shape)
        after = Refinement()(coarse, guide)[0].argmax(0)
        assert set(after.unique().tolist()) <= set(coarse.argmax(1).unique().tolist())
        gains.append(
            100 * float((after == truth).float().mean() - (before == truth).float().mean())
        )
    assert min(gains) > -0.3 and (form == "right already" or np.mean(gains) > 1.5)


def test_a_fine_result_loses_the_gaps_that_it_filled_and_gains_nothing_far_away():
    y, x = np.mgrid[:600, :1024]
    blob = (abs(y - 300) < 150) & (abs(x - 300) < 200)
    leaves = blob & ~((y < 260) & (x % 40 < 6))
    twin = (abs(y - 300) < 3) & (abs(x - 900) < 3)
    rgb = np.where((leaves | twin)[..., None], (60, 170, 70), (100, 80, 60))
    rgb = rgb + np.random.default_rng(0).normal(0, 3, rgb.shape)
    guide = guide_from_rgb(torch.from_numpy(rgb).permute(2, 0, 1)[None])
    found = Refinement()(one_hot(torch.from_numpy(blob)[None].long()), guide)[0].argmax(0).numpy()
    near_the_top = (blob & ~leaves)[:160]
    assert near_the_top.sum() > 400 and not found[:160][near_the_top].any()
    assert found[leaves].all() and not found[twin].any()


def test_a_class_that_is_only_less_unlikely_stays_away():
    is_white = (torch.arange(128) > 95).expand(1, 1, 128, 128)
    other = torch.where(is_white, 0.45, 0.2)
    guide = guide_from_rgb(255 * is_white.expand(1, 3, 128, 128))
    assert not Refinement()(torch.cat([1 - other, other], 1), guide).argmax(1).any()


def test_strength_goes_from_nothing_to_the_edges():
    guide, truth, logits = scene(1)
    labels = [Refinement(strength=s)(logits.softmax(1), guide)[0].argmax(0) for s in (0, 0.05, 1)]
    before = best_classes(logits.softmax(1)[0], truth.shape)
    changes = [int((each != before).sum()) for each in labels]
    assert changes[0] < 5 < changes[1] < changes[2]


@pytest.mark.parametrize("cell", [8, 16, 32])
def test_the_cells_of_an_enlarged_result_are_measured(cell):
    scores = resize(torch.randn(1, 3, 12, 16), (12 * cell, 16 * cell))[0]
    labels = scores.argmax(0)
    assert 0.5 < cell_size(outline_points(labels), labels) / cell < 1.5


def test_the_plain_pass_is_the_mean_of_the_papers_terms():
    guide, _, logits = scene(0)
    pred, small = (resize(each, (48, 64)) for each in (logits.softmax(1), guide))
    expected = (global_propagate(pred, small, 0.01) + local_propagate(pred, small, 0.15)) / 2
    torch.testing.assert_close(
        Refinement(power=1, area_rounds=0)(logits.softmax(1), guide), expected
    )


@pytest.mark.parametrize("size", [(700, 1100), (20, 30), (7, 9)])
def test_enlarged_labels_are_the_argmax(size):
    scores = resize(torch.randn(1, 4, 5, 6), (20, 30))[0]
    expected = resize(scores[None], size)[0].argmax(0)
    assert (enlarged_labels(scores, size) != expected).float().mean() < 1e-4
