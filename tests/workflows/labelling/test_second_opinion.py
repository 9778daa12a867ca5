"""The mask head that learns from a set's boxes, and how far it is trusted."""

import numpy as np
import pytest
import torch
import torch.nn.functional as F

from apro_mm.benchmark.box_samples import sample_of
from apro_mm.data.crops import Box
from apro_mm.models.frozen_rcnn.encoder import FrozenEncoder
from apro_mm.teachers.box_logits import BoxLogits, iou, spanning_box
from apro_mm.teachers.sam2 import Sam2
from apro_mm.teachers.sam2.encoder import HieraSize
from apro_mm.weights.download import DownloadError
from apro_mm.workflows.labelling import job, second_opinion, with_teacher
from apro_mm.workflows.labelling.second_opinion import SecondOpinion, deserved_share
from tests.workflows.labelling.scenes import (
    BrightnessTeacher,
    X,
    Y,
    disc,
    ious,
    label,
    write_boxes,
    write_scenes,
)

SMALL = dict(dino_width=64, dino_depth=4, hiera=dict(width=16))


def small_encoder():
    torch.manual_seed(0)
    encoder = FrozenEncoder(**SMALL)
    for weight in (each for each in encoder.parameters() if each.dim() > 1):
        torch.nn.init.normal_(weight, std=0.05)
    return encoder


def cross(x, y, reach, half):
    near = (abs(X - x) <= reach) & (abs(Y - y) <= reach)
    return near & ((abs(X - x) <= half) | (abs(Y - y) <= half))


def blurred_cross(seed, room=0):
    """An image, a box, the belief of a teacher that fills the corners, and the mask in the box."""
    draw = np.random.default_rng(seed)
    x, y, reach, half = draw.integers([50, 40, 22, 3], [90, 50, 30, 6])
    mask = cross(x, y, reach, half)
    rgb = np.where(mask[..., None], (60, 190, 70), (90, 70, 50)) + draw.normal(0, 3, (90, 140, 3))
    reach += room
    box = Box(*map(int, (x - reach, y - reach, x + reach + 1, y + reach + 1)))
    truth = torch.from_numpy(mask[box.y0 : box.y1, box.x0 : box.x1])
    soft = F.avg_pool2d(truth[None].float(), 13, 1, 6, count_include_pad=False)[0]
    return rgb.astype(np.uint8), box, BoxLogits((8 * (soft - 0.35)).clamp(-5, 5), 0.9), truth


@pytest.mark.parametrize("room", [0, 6], ids=["tight", "loose"])
def test_a_head_that_saw_only_boxes_mends_a_vague_teacher_and_is_kept(tmp_path, room):
    objects = [blurred_cross(seed, room)[:3] for seed in range(8)]
    opinion = SecondOpinion.fitted(objects, encoder := small_encoder(), bool(room), steps=60)
    *unseen, truth = blurred_cross(99, room)
    before, after = unseen[2].logits, opinion.amended(*unseen).logits
    assert iou(before > 0, truth) < 0.8 and iou(after > 0, truth) > 0.9

    opinion.save(path := tmp_path / "head.pt")
    assert torch.equal(SecondOpinion.load(path, encoder, bool(room)).amended(*unseen).logits, after)
    path.write_bytes(path.read_bytes()[:-99])
    assert SecondOpinion.load(path, encoder, bool(room)) is None


def test_the_head_counts_only_if_the_teachers_doubt_explains_their_difference():
    *_, vague, truth = blurred_cross(0)
    right = 10 * truth.float() - 5
    assert deserved_share([(vague.logits, right)]) == 0.5
    assert deserved_share([(vague.logits, right.roll((12, 12), (0, 1)))]) == 0
    assert deserved_share([(right, vague.logits)]) == 0


def test_a_weak_tip_reaches_its_side_and_sure_background_stays():
    logits = torch.full((20, 20), -5.0)
    logits[8:12, :14], logits[8:12, 14:] = 5, -0.5
    assert torch.equal(spanning_box(logits) > 0, logits > -1)


class BrightSam2(Sam2):
    """Of the kind that gets a second opinion, with `BrightnessTeacher`'s answers."""

    def __init__(self, fails_at=None):
        super().__init__(HieraSize(width=16))
        self.trunk.load_state_dict(small_encoder().hiera.state_dict(), strict=False)
        self.answers = BrightnessTeacher(fails_at)

    def image_logits(self, rgb, boxes, fast=False):
        beliefs = self.answers.image_logits(rgb, boxes, fast=True)
        return [BoxLogits(each.logits / 4, each.quality) for each in beliefs]


@pytest.fixture
def fits(tmp_path, monkeypatch):
    """Writes a set that is just large enough, and lists the fittings."""
    write_scenes(tmp_path, [[disc(40, 45, 15 + n), cross(105, 45, 20, 5)] for n in range(4)])
    fitted, calls = second_opinion.fitted_outliner, []
    monkeypatch.setattr(job, "FEWEST_BOXES", 4)
    monkeypatch.setattr(job, "MOST_BOXES", 2)
    monkeypatch.setattr(job, "SAMPLED_IMAGES", 1)
    monkeypatch.setattr(second_opinion, "deserved_share", lambda pairs: 0.5)
    monkeypatch.setattr(
        second_opinion, "fitted_outliner", lambda crops, _: calls.append(1) or fitted(crops, 40)
    )
    monkeypatch.setattr(with_teacher, "load_dino", lambda: small_encoder().dino)
    monkeypatch.setattr(with_teacher, "load_box_teacher", lambda _: BrightSam2())
    return calls


def test_a_stopped_run_goes_on_with_its_head_and_gives_the_same_masks(tmp_path, monkeypatch, fits):
    whole = label(tmp_path, out="whole.json")
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(with_teacher, "load_box_teacher", lambda _: BrightSam2(fails_at=8))
        label(tmp_path)
    assert len(fits) == 2
    assert label(tmp_path) == whole and len(fits) == 2
    assert label(tmp_path, "--fast", out="fast.json") != whole and len(fits) == 2


def test_without_dino_it_says_so_and_the_teacher_labels(tmp_path, monkeypatch, capsys, fits):
    def unreachable():
        raise DownloadError("the hub cannot be reached")

    monkeypatch.setattr(with_teacher, "load_dino", unreachable)
    assert all(each["area"] for each in label(tmp_path)) and not fits
    assert "the teacher alone" in "".join(capsys.readouterr())


@pytest.mark.slow
def test_it_lifts_real_thin_plants(assets, tmp_path, monkeypatch):
    sample = sample_of(assets / "data/plants", "train", images=8)
    write_boxes(tmp_path, sample.boxes())
    with_head = label(tmp_path, "--images", sample.folder)
    monkeypatch.setattr(with_teacher, "_second_opinion", lambda *_: None)
    alone = label(tmp_path, "--images", sample.folder, out="alone.json")
    assert np.mean(ious(with_head, sample.truth)) > np.mean(ious(alone, sample.truth)) + 0.015
