"""`label` with no work dir. `make teachers` shows its quality on real images."""

import subprocess
import sys
import time

import numpy as np
import pytest
import torch

from apro_mm.benchmark.box_samples import sample_of
from apro_mm.data.crops import Box
from apro_mm.data.images import read_rgb
from apro_mm.data.masks import run_lengths
from apro_mm.inference.clicking import clicked_logits
from apro_mm.inference.overlaps import MaskCandidate, resolve_overlaps
from apro_mm.models.student import load_student
from apro_mm.teachers.box_logits import iou
from apro_mm.teachers.sam2 import load_sam2
from apro_mm.teachers.sam2.plan import crops_for
from apro_mm.weights.defaults import MOBILE_SAM, SAM2
from apro_mm.weights.sources import parse_source
from apro_mm.workflows.labelling import fitting, with_teacher
from tests.helpers import ROOT, run_command, run_python
from tests.workflows.labelling.scenes import (
    X,
    Y,
    annotations_in,
    disc,
    ious,
    label,
    mask_of,
    write_boxes,
    write_scenes,
)

ELL = ((X > 4) & (X < 25) & (Y > 8)) | ((X > 4) & (X < 125) & (Y > 70))
SCENES = [[ELL], [disc(30, 30, 14), disc(100, 50, 33)], [disc(135, 5, 20) & ~disc(135, 5, 9)]]


@pytest.mark.parametrize("flags", [["--fast"], ["--minutes", "0.02"]])
def test_masks_land_where_the_teacher_sees_them(tmp_path, teacher, flags):
    truth = write_scenes(tmp_path, SCENES)
    found = label(tmp_path, *flags)
    assert min(ious(found, truth)) > 0.95
    assert all(each["area"] == mask_of(each).sum() for each in found)
    assert not list(tmp_path.glob(".*"))


def test_odd_boxes_get_masks_and_keep_their_fields(tmp_path, teacher, capsys):
    truth = write_scenes(tmp_path, SCENES[:1])
    odd = [[5, 5, 0, 0], [-9, -9, 30, 30], [20, 20, 1, 40], [900, 5, 9, 9], [60, 9, 30, 30]]
    first = dict(truth["annotations"][0], note="mine")
    truth["annotations"] = [dict(first, id=9 - i, bbox=box) for i, box in enumerate(odd)]
    write_boxes(tmp_path, truth)
    found = label(tmp_path, "--minutes", "0.01")
    assert [(each["id"], each["bbox"], each["note"]) for each in found] == [
        (9 - index, box, "mine") for index, box in enumerate(odd)
    ]
    assert [bool(each["area"]) for each in found] == [True, True, True, False, True]
    assert found[-1]["mask_confidence"] < 0.1  # nothing is in that box
    assert "1 left empty" in capsys.readouterr().out


def test_touching_objects_share_no_pixel_unless_one_box_is_within_another(tmp_path, teacher):
    left, right, inner = disc(45, 45, 30), disc(90, 50, 30), disc(35, 45, 8)
    truth = write_scenes(tmp_path, [[left, right, inner]])
    first, second, third = map(mask_of, label(tmp_path, "--fast"))
    assert not (first & second).any() and (first | second)[left & right].all()
    assert (first & third).sum() >= inner.sum()
    write_boxes(tmp_path, truth, masked_ids=[1])
    found = label(tmp_path, "--fast", "--keep-masks")
    assert found[1] == truth["annotations"][1] and not (mask_of(found[0]) & right).any()


@pytest.mark.parametrize("seed", range(5))
def test_settling_loses_no_pixel_and_leaves_no_dispute(seed):
    torch.manual_seed(seed)
    whole, starts = Box(0, 0, 40, 40), torch.randperm(400)[:6].tolist()
    boxes = [Box(s % 20, s // 20, s % 20 + 20, s // 20 + 20) for s in starts]
    claims = [MaskCandidate.of(box, torch.randn(7, 7)) for box in boxes]

    def owners():
        counts = torch.zeros(whole.size)
        for claim in claims:
            counts[claim.box.slices_in(whole)] += claim.mask
        return counts

    before = owners()
    resolve_overlaps(claims)
    assert before.max() > 1 and torch.equal(owners(), before.clamp(max=1))


@pytest.mark.slow
def test_the_users_masks_teach_and_a_saved_student_serves_the_next_batch(tmp_path, teacher):
    """The user's masks are rings, where the teacher sees discs."""
    places = [(x, y) for x in (20, 55, 90, 120) for y in (22, 66)]
    truth = write_scenes(tmp_path, [[disc(x, y, 14) for x, y in places], [disc(70, 45, 15)]])
    for each, (x, y) in zip(truth["annotations"], [*places, (70, 45)], strict=True):
        each["segmentation"] = run_lengths(mask_of(each) & ~disc(x, y, 8))
    write_boxes(tmp_path, truth, masked_ids=range(8))
    assert ious(label(tmp_path, "--keep-masks", "--fast"), truth)[-1] < 0.75
    truth["annotations"] += [dict(each, id=20 + each["id"]) for each in truth["annotations"][:8]]
    write_boxes(tmp_path, truth, masked_ids=set(range(30)) - {8})
    taught = label(tmp_path, "--keep-masks", "--save-student", tmp_path / "student.pt")
    assert ious(taught, truth)[8] > 0.85 and load_student(tmp_path / "student.pt").least_share > 0
    assert label(tmp_path, "--keep-masks", "--student", tmp_path / "student.pt") == taught


def test_an_interrupted_run_goes_on_and_another_job_is_refused(tmp_path, teacher):
    write_scenes(tmp_path, SCENES * 5)
    expected = label(tmp_path, "--fast", out="whole.json")
    teacher.asked, teacher.fails_at = 0, 15
    with pytest.raises(SystemExit, match="130"):
        label(tmp_path, "--fast")
    assert not (tmp_path / "masks.json").exists()
    with pytest.raises(SystemExit, match="an unfinished run with other options"):
        label(tmp_path)
    first = min(tmp_path.glob(".masks.json.progress/images/*"), key=lambda p: p.stat().st_size)
    first.write_text("")  # as a power cut leaves it
    teacher.asked, teacher.fails_at = 0, None
    assert label(tmp_path, "--fast") == expected and teacher.asked <= 8


def test_fitting_goes_on_from_its_checkpoint_and_ends_in_time(tmp_path, monkeypatch):
    rgb = np.random.default_rng(0).integers(256, size=(30, 30, 3), dtype=np.uint8)
    examples = [fitting.Example.of(rgb, Box(5, 5, 25, 25), torch.rand(9, 9))]
    expected = fitting.Fitting(examples).run().state_dict()
    monkeypatch.setattr(fitting, "CHECKPOINT_SECONDS", 0)
    save = fitting.save_tensors
    monkeypatch.setattr(fitting, "save_tensors", lambda p, s: s["step"] == 15 and save(p, s))
    fitting.Fitting(examples, checkpoint=tmp_path / "a.pt").run()
    resumed = fitting.Fitting(examples, checkpoint=tmp_path / "a.pt")
    assert resumed.step == 15
    torch.testing.assert_close(resumed.run().state_dict(), expected)

    clock = iter(range(0, 10**6, 10))
    monkeypatch.setattr(fitting, "time", type("Clock", (), dict(monotonic=clock.__next__)))
    bounded = fitting.Fitting(examples, minutes=1)
    bounded.run()
    assert bounded.step == 6 < bounded.steps


@pytest.mark.parametrize(
    ("flags", "out", "message"),
    [
        (["--raw"], "a.json", "needs --work-dir"),
        (["--work-dir", "x", "--fast"], "a.json", "not for --work-dir"),
        (["--fast", "--save-student", "s.pt"], "a.json", "none to save"),
        (["--student", __file__], "a.json", "more than weights|not a whole file"),
        (["--to", "yolo"], "a.json", "must name a folder"),
        (["--to", "png"], ".", "not an empty folder"),
        ([], "boxes.json", "would be overwritten"),
    ],
)
def test_it_refuses_before_it_starts(tmp_path, teacher, flags, out, message):
    write_scenes(tmp_path, SCENES)
    with pytest.raises(SystemExit, match=message):
        label(tmp_path, *flags, out=out)
    assert not teacher.asked


def test_masks_that_exist_are_converted_with_no_teacher(tmp_path, cache):
    write_boxes(tmp_path, write_scenes(tmp_path, SCENES), masked_ids=range(9))
    label(tmp_path, "--keep-masks", "--to", "yolo", out="yolo")
    assert len((tmp_path / "yolo/labels/1.txt").read_text().splitlines()) == 2
    assert not cache.exists()


def test_mobile_sam_labels_with_no_mm_package(tmp_path, mobile_sam):
    truth = write_scenes(tmp_path, SCENES[1:2])
    program = (
        "import sys; sys.modules.update(dict.fromkeys('mmcv mmdet mmengine cv2 scipy'.split()))"
        "\nfrom apro_mm.cli import main; main()"
    )
    flags = "--ann", tmp_path, "--out", tmp_path / "out.json", "--review", tmp_path / "a.html"
    result = run_python("-c", program, "label", *flags, "--weights", mobile_sam, "--minutes", 0.02)
    assert result.returncode == 0, result.stderr
    assert min(ious(annotations_in(tmp_path / "out.json"), truth)) > 0.9


@pytest.mark.slow
def test_two_ranks_give_the_masks_of_one(tmp_path, mobile_sam):
    truth = write_scenes(tmp_path, SCENES)
    torchrun = sys.executable, "-m", "torch.distributed.run", "--nproc-per-node", 2
    loopback = (
        "--rdzv-backend",
        "c10d",
        "--rdzv-endpoint",
        "127.0.0.1:0",
        "--local-addr",
        "127.0.0.1",
    )
    flags = "--ann", tmp_path, "--out", tmp_path / "two.json", "--save-student", tmp_path / "s.pt"
    flags += "--weights", mobile_sam
    result = run_command(
        *torchrun, *loopback, "-m", "apro_mm", "label", *flags, GLOO_SOCKET_IFNAME="lo"
    )
    assert result.returncode == 0 and result.stdout.count("Wrote") == 1, result.stderr
    truth["annotations"] = annotations_in(tmp_path / "two.json")
    assert min(ious(label(tmp_path, "--student", tmp_path / "s.pt"), truth)) > 0.999


@pytest.mark.slow
def test_a_killed_run_goes_on(tmp_path, mobile_sam, capsys):
    truth = write_scenes(tmp_path, SCENES[1:2] * 8)
    flags = "--ann", tmp_path / "boxes.json", "--out", tmp_path / "masks.json", "--fast"
    with subprocess.Popen([sys.executable, "-m", "apro_mm", "label", *flags]) as process:
        while process.poll() is None and not list(tmp_path.glob(".*/images/[!.]*.json")):
            time.sleep(0.01)
        process.kill()
    assert min(ious(label(tmp_path, "--fast"), truth)) > 0.9
    assert "Going on from" in capsys.readouterr().out


@pytest.mark.gpu
@pytest.mark.skipif(not torch.cuda.is_available(), reason="no GPU")
def test_it_labels_on_a_gpu(tmp_path, mobile_sam):
    truth = write_scenes(tmp_path, SCENES[1:2])
    torch.cuda.reset_peak_memory_stats()
    assert min(ious(label(tmp_path), truth)) > 0.9
    assert torch.cuda.max_memory_allocated() > mobile_sam.stat().st_size


def test_strays_and_holes_go_on_request(tmp_path, teacher):
    ring, speck = disc(60, 45, 30) & ~disc(60, 45, 7), disc(92, 17, 4)
    write_scenes(tmp_path, [[ring | speck]])
    for flags in ([], ["--drop-strays"], ["--fill-holes"], ["--fill-holes", "0.01"]):
        mask = mask_of(label(tmp_path, *flags)[0])
        assert (mask[17, 92], mask[45, 60]) == (
            "--drop-strays" not in flags,
            flags == ["--fill-holes"],
        )


def test_loose_boxes_are_told_from_the_set_and_not_filled(tmp_path, teacher, capsys):
    truth = write_scenes(tmp_path, [[disc(x, 45, 12) for x in (25, 70, 115)]])
    label(tmp_path)
    assert "are loose" not in capsys.readouterr().out
    for each in truth["annotations"]:
        each["bbox"] = np.add(each["bbox"], [-6, -6, 12, 12]).tolist()
    write_boxes(tmp_path, truth)
    assert min(ious(label(tmp_path), truth)) > 0.9 and "are loose" in capsys.readouterr().out


def test_which_teacher_is_asked_and_whether_a_student_is_fitted(tmp_path, teacher, monkeypatch):
    asked, fitted, run = [], [], fitting.Fitting.run
    monkeypatch.setattr(with_teacher, "load_box_teacher", lambda own: asked.append(own) or teacher)
    monkeypatch.setattr(fitting.Fitting, "run", lambda self: fitted.append(len(asked)) or run(self))
    write_scenes(tmp_path, SCENES[:1])
    label(tmp_path)
    label(tmp_path, "--fast")
    label(tmp_path, "--minutes", "0.001", "--save-student", tmp_path / "s.pt")
    label(tmp_path, "--fast", "--student", tmp_path / "s.pt")
    label(tmp_path, "--student", ROOT / "tests/released/label/student.pt")
    assert list(map(parse_source, asked)) == [SAM2, MOBILE_SAM, SAM2, SAM2, MOBILE_SAM]
    assert fitted == [3]


def test_crops_stay_within_their_budget_unless_objects_would_be_lost():
    boxes = [Box(10 * index, 0, 10 * index + 8 + index % 5, 9) for index in range(100)]
    few, many = (
        crops_for([*boxes[:count], Box(0, 0, 500, 500)], (800, 1000)) for count in (2, 100)
    )
    assert [view.side for view in few.values()] == [448, 448]
    assert 0.5 < sum(view.side**2 for view in many.values()) / 1024**2 < 1.1 and 100 not in many
    assert len(crops_for(boxes, (3000, 4000))) == 100
    assert list(crops_for([Box(0, 0, 500, 500), Box(5, 5, 990, 790)], (800, 1000))) == [1]


@pytest.mark.slow
def test_sam2_labels_real_balloons_and_follows_a_click(assets, tmp_path):
    sample = sample_of(assets / "data/balloons", "train", images=2)
    write_boxes(tmp_path, sample.boxes())
    found = label(tmp_path, "--images", sample.folder)
    assert np.mean(ious(found, sample.truth)) > 0.88
    whole = mask_of(largest := max(found, key=lambda each: each["area"]))
    image = next(i for i in sample.truth["images"] if i["id"] == largest["image_id"])
    box = Box.of(largest["bbox"], whole.shape)
    full = torch.tensor(whole[box.y0 : box.y1, box.x0 : box.x1])
    half = full & (torch.arange(box.size[1]) < box.size[1] // 2)
    click = box.x0 + 0.75 * box.size[1], box.y0 + 0.5 * box.size[0], True
    rgb = read_rgb(sample.folder / image["file_name"])
    assert iou(clicked_logits(load_sam2(), rgb, box, half, [click]) > 0, full) > 0.85
