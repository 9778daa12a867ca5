"""`label` with no work dir. `make teachers` shows its quality on real images."""

import subprocess
import sys
import time

import numpy as np
import pytest
import torch

from apro_mm.data.crops import Box
from apro_mm.data.masks import run_lengths
from apro_mm.inference.overlaps import MaskCandidate, resolve_overlaps
from apro_mm.models.student import load_student
from apro_mm.workflows.labelling import fitting
from tests.helpers import run_command, run_python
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
    with pytest.raises(SystemExit, match="an unfinished run with other boxes, images or options"):
        label(tmp_path)
    (tmp_path / ".masks.json.progress/images/0.json").write_text("")  # as a power cut leaves it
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
        while process.poll() is None and not list(tmp_path.glob(".*/images/[0-9].json")):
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
