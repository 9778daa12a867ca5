"""`train` with the default model."""

import json
import random
import shutil
import socket

import numpy as np
import pytest
import torch
from pycocotools.coco import COCO
from safetensors.torch import load_file

import apro_mm as am
from apro_mm.engine import load_checkpoint
from apro_mm.engine.config_text import read_config
from apro_mm.errors import InputError
from apro_mm.workflows.train import frozen_rcnn, timing
from tests.frozen import CATEGORIES
from tests.helpers import run_python

NO_FRAMEWORKS = "import sys; sys.modules.update(mmcv=None, mmdet=None, mmseg=None)"


@pytest.fixture
def brief(discs, small_encoders, tmp_path):
    """Options for a run that is too short to learn, with no val split."""
    where = dict(ann=discs / "annotations/train.json", images=discs / "train")
    return dict(where, work_dir=tmp_path / "run", weights=small_encoders, iters=4)


def test_it_learns_from_boxes_and_says_so(trained):
    metrics, run = trained.metrics, trained.path
    assert metrics["mask_ap"] > 60 and metrics["box_ap50"] > 90
    assert "5 images of the val split" in str(trained) and "poor" not in str(trained)
    assert f"--min-score {metrics['best_threshold']['min_score']:g}" in str(trained)
    assert json.loads((run / "metrics.json").read_text()) == metrics
    assert json.loads((run / "run.json").read_text())["format"] == 3
    assert "segmentation" not in (run / "boxes/train.json").read_text()
    assert (run / "predictions.jpg").stat().st_size > 0


def test_mmdetection_takes_the_work_dir(trained, discs, tmp_path, capsys):
    from mmdet.apis import DetInferencer

    from apro_mm.engine import launch

    config, checkpoint = str(trained.path / "config.py"), str(trained.path / "iter_150.pth")
    metrics = launch.test([config, checkpoint, "--work-dir", str(tmp_path)])
    assert 100 * metrics["coco/segm_mAP"] == pytest.approx(trained.metrics["mask_ap"], abs=0.1)
    inferencer = DetInferencer(config, checkpoint, "cpu", palette="random", show_progress=False)
    (theirs,) = inferencer(str(discs / "val/val0.png"))["predictions"]
    ours = am.load_model(trained.path).predict(discs / "val/val0.png", min_score=0)
    assert theirs["labels"] == ours.class_ids.tolist() != []
    assert theirs["scores"] == pytest.approx(ours.scores.tolist(), abs=1e-4)


def test_images_are_held_out_and_a_poor_model_is_called_so(brief, capsys):
    states = random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()
    report = am.train(**brief, progress=False)
    assert capsys.readouterr() == ("", "")
    assert states == (
        random.getstate(),
        np.random.get_state()[1].tolist(),
        torch.get_rng_state().tolist(),
    )
    train, val = (set(COCO(report.path / f"boxes/{split}.json").imgs) for split in ("train", "val"))
    assert (len(train), len(val), train & val) == (14, 2, set())
    assert "2 images held out" in str(report) and "this model is poor" in str(report)
    everything = am.train(**brief | dict(work_dir=report.path / "all", hold_out=0))
    assert "trained on, which flatters it" in str(everything)
    assert len(COCO(everything.path / "boxes/train.json").imgs) == 16


def test_it_resumes_without_its_cache_and_trains_on(brief, caplog, monkeypatch):
    run = am.train(**brief).path
    for name in ("iter_4.pth", "model.safetensors"):
        (run / name).unlink()
    first, second, *_ = sorted((run / "cache").iterdir())
    first.unlink()
    second.write_bytes(second.read_bytes()[:-9])
    assert am.load_model(run).categories == CATEGORIES and "stopped at step 3" in caplog.text
    am.train(**brief)
    finished = load_file(run / "model.safetensors")
    shutil.rmtree(run / "cache")
    am.train(**brief)
    torch.testing.assert_close(load_file(run / "model.safetensors"), finished)

    assert min(timing.measure_costs(read_config(run / "config.py"), torch.device("cpu"))) > 0
    monkeypatch.setattr(frozen_rcnn, "measure_costs", lambda *_: timing.Costs(view=10, step=6))
    am.train(**brief | dict(iters=None, minutes=1))
    checkpoint = load_checkpoint(run / "iter_9.pth")
    rates = checkpoint["message_hub"]["log_scalars"]["train/lr"].data[0]
    assert rates[4:].tolist() == pytest.approx([rates[0] * step for step in range(1, 6)])
    assert len(list((run / "cache").iterdir())) == 8 + 3
    name = "dense_head.output.weight"
    assert not torch.equal(load_file(run / "model.safetensors")[name], finished[name])


def test_minutes_bound_a_new_run(brief, monkeypatch):
    monkeypatch.setattr(frozen_rcnn, "measure_costs", lambda *_: timing.Costs(view=10, step=6))
    config = read_config(am.train(**brief | dict(iters=None, minutes=1)).path / "config.py")
    assert 45 < 10 * config.train_dataloader.dataset.views + 6 * config.train_cfg.max_iters < 70


def test_the_cache_is_bounded_and_changes_nothing(brief, tmp_path, caplog):
    whole = am.train(**brief).path
    limit = sum(path.stat().st_size for path in (whole / "cache").iterdir()) / 2
    half = am.train(**brief | dict(work_dir=tmp_path / "half", cache_gb=limit / 1e9)).path
    assert 0 < sum(path.stat().st_size for path in (half / "cache").iterdir()) <= limit
    assert "cache is full" in caplog.text
    models = [load_file(run / "model.safetensors") for run in (whole, half)]
    torch.testing.assert_close(*models, atol=2e-3, rtol=0.05)


def test_masks_teach_only_on_request(brief, tmp_path):
    def true_masks(run):
        return sum(int(load_file(path)["is_true"].sum()) for path in (run / "cache").iterdir())

    assert true_masks(am.train(**brief).path) == 0
    assert true_masks(am.train(**brief | dict(work_dir=tmp_path / "b"), use_masks=True).path) > 8
    with pytest.raises(InputError, match="trained with use_masks=False"):
        am.train(**brief, use_masks=True)


def test_label_asks_the_model(trained, discs, tmp_path):
    am.label(discs, split="val", work_dir=trained.path, out=tmp_path / "masks.json")
    truth, made = COCO(discs / "annotations/val.json"), COCO(tmp_path / "masks.json")
    for key, annotation in made.anns.items():
        true, ours = truth.annToMask(truth.anns[key]), made.annToMask(annotation)
        assert (true & ours).sum() / (true | ours).sum() > 0.82 and annotation[
            "mask_confidence"
        ] > 0


def test_a_damaged_or_newer_model_is_refused(trained, tmp_path):
    content, path = (
        (trained.path / "model.safetensors").read_bytes(),
        tmp_path / "model.safetensors",
    )
    for changed, message in (
        (content[:-9], "cut short"),
        (content.replace(b'format\\": 1', b'format\\": 2'), "format 2; upgrade"),
        (content.replace(b"apro_mm", b"another"), "not a model that"),
    ):
        path.write_bytes(changed)
        with pytest.raises(InputError, match=message):
            am.load_model(path)


def test_the_commands_need_no_mmcv(brief, discs, tmp_path):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in brief.items()]
    model = f"--work-dir={brief['work_dir']}"
    commands = [
        ["train", *flags],
        ["predict", model, str(discs / "val"), f"--out={tmp_path}/found"],
        ["label", model, f"--ann={discs}", f"--out={tmp_path}/masks.json"],
        ["evaluate", model, f"--ann={discs}", f"--out={tmp_path}/report"],
    ]
    program = f"{NO_FRAMEWORKS}\nfrom apro_mm.cli import main\nfor each in {commands}: main(each)"
    result = run_python(
        "-c",
        f"{program}\nmain({['train', *flags[:2], '--model=lite', f'--work-dir={tmp_path}/b']})",
    )
    assert (tmp_path / "report/report.html").exists(), result.stderr
    assert "Traceback" not in result.stderr and result.stderr.endswith('[det]"\n')


@pytest.mark.slow
def test_two_ranks_train_one_model(brief, tmp_path):
    with socket.socket() as spare:
        spare.bind(("127.0.0.1", 0))
        port = spare.getsockname()[1]
    torchrun = (
        "-m",
        "torch.distributed.run",
        "--nproc-per-node=2",
        "--master-addr=127.0.0.1",
        f"--master-port={port}",
    )
    flags = [
        f"--{name.replace('_', '-')}={value}" for name, value in (brief | dict(iters=100)).items()
    ]
    result = run_python(*torchrun, "-m", "apro_mm", "train", *flags)
    assert result.returncode == 0 and result.stdout.count("held out from training") == 1, (
        result.stderr
    )
    run = brief["work_dir"]
    assert json.loads((run / "metrics.json").read_text())["box_ap50"] > 80
    assert "GPU number: 2" in next(run.glob("*/*.log")).read_text()

    options = (
        f"--work-dir={tmp_path}/tools",
        "--launcher=pytorch",
        "--cfg-options",
        "train_cfg.max_iters=2",
    )
    result = run_python(*torchrun, "-m", "apro_mm", "train-config", run / "config.py", *options)
    assert result.returncode == 0, result.stderr
    assert am.load_model(tmp_path / "tools/model.safetensors").categories == CATEGORIES


def test_a_work_dir_among_the_data_is_not_taken_for_data(discs, small_encoders, tmp_path):
    root = shutil.copytree(discs, tmp_path / "set")
    for _ in range(2):
        report = am.train(root, work_dir=root / "run", weights=small_encoders, iters=1)
    assert report.metrics["images"] == 5
