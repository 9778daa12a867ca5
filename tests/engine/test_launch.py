"""tools/train.py and tools/test.py, and MMDetection's own entry points, on a tiny run."""

import pickle
import shutil
from pathlib import Path

import mmdet
import pytest
import torch
from mmengine.runner import runner as stock_runner

from apro_mm.engine import launch, load_checkpoint
from apro_mm.errors import InputError
from tests.helpers import CONFIGS, ROOT, run_python

LITE = str(CONFIGS / "solov2/solov2_apro_lite.py")
SMALL = [
    "train_cfg.max_iters=4",
    "default_hooks.checkpoint.interval=2",
    "train_dataloader.batch_size=2",
    "train_dataloader.dataset.pipeline.2.scale=(64,64)",
    "train_dataloader.dataset.pipeline.3.prob=0.0",
    "model.test_cfg.score_thr=0.001",
    "model.test_cfg.filter_thr=-1",
]


def arguments(data, folder, *options):
    return ["--data-root", str(data), "--work-dir", str(folder), "--cfg-options", *SMALL, *options]


@pytest.fixture(scope="module")
def run(blobs, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    launch.train([LITE, *arguments(blobs, folder)])
    return folder


def test_resuming_gives_the_same_run_without_reloading_old_batches(
    blobs, run, tmp_path, monkeypatch
):
    from apro_mm.det import BoxDataset

    loaded, prepare = [], BoxDataset.prepare_data
    monkeypatch.setattr(
        BoxDataset, "prepare_data", lambda self, i: loaded.append(i) or prepare(self, i)
    )
    (tmp_path / "last_checkpoint").write_text(shutil.copy(run / "iter_2.pth", str(tmp_path)))
    launch.train([LITE, "--resume", *arguments(blobs, tmp_path, "train_cfg.val_begin=9")])
    assert len(loaded) == 2 * 2
    resumed, straight = (load_checkpoint(folder / "iter_4.pth") for folder in (tmp_path, run))
    torch.testing.assert_close(resumed["state_dict"], straight["state_dict"])
    torch.testing.assert_close(resumed["optimizer"]["state"], straight["optimizer"]["state"])
    assert resumed["param_schedulers"] == straight["param_schedulers"]


def test_amp_and_auto_scale_lr(blobs, run, tmp_path):
    options = arguments(
        blobs,
        tmp_path,
        "train_cfg.max_iters=2",
        "train_cfg.val_begin=9",
        "train_dataloader.batch_size=1",
    )
    launch.train([LITE, "--amp", "--auto-scale-lr", *options])
    scaled, plain = (load_checkpoint(folder / "iter_2.pth") for folder in (tmp_path, run))
    assert "CpuAmpOptimWrapper" in scaled["meta"]["cfg"]
    rates = [each["optimizer"]["param_groups"][-1]["initial_lr"] for each in (scaled, plain)]
    assert rates[0] == rates[1] / 2


def test_testing_writes_scores_predictions_and_pictures(blobs, run, tmp_path):
    outputs = ["--out", str(tmp_path / "out.pkl"), "--show-dir", str(tmp_path / "shown")]
    metrics = launch.test([LITE, str(run / "iter_4.pth"), *outputs, *arguments(blobs, tmp_path)])
    assert {"coco/segm_mAP", "coco/bbox_mAP"} <= set(metrics)
    assert [each["img_id"] for each in pickle.loads((tmp_path / "out.pkl").read_bytes())] == [1, 2]
    assert sorted(path.name for path in (tmp_path / "shown").iterdir()) == ["001.jpg", "002.jpg"]


def test_random_weights_are_never_tested(blobs, run, tmp_path):
    with pytest.raises(InputError, match="needs a checkpoint"):
        launch.test([LITE, *arguments(blobs, tmp_path)])
    with pytest.raises(InputError, match=r"iter_4\.pth does not fit.*missing \(mask_head"):
        launch.test(
            [
                LITE,
                str(run / "iter_4.pth"),
                *arguments(blobs, tmp_path, "model.mask_head.stacked_convs=3"),
            ]
        )


def test_a_failed_save_keeps_the_last_checkpoint(blobs, run, tmp_path, monkeypatch):
    def fill_the_disk(checkpoint, path, **options):
        Path(path).write_bytes(b"half")
        raise OSError(28, "No space left on device")

    shutil.copy(run / "iter_2.pth", tmp_path)
    monkeypatch.setattr(stock_runner, "save_checkpoint", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        launch.train([LITE, *arguments(blobs, tmp_path)])
    assert [load_checkpoint(path)["meta"]["iter"] for path in tmp_path.glob("*.pth")] == [2]


def test_the_script_reports_bad_input_in_one_line(tmp_path):
    result = run_python(ROOT / "tools/train.py", LITE, *arguments(tmp_path / "nowhere", tmp_path))
    assert result.returncode == 1 and "Traceback" not in result.stderr
    assert result.stderr.splitlines()[-1].endswith("train.json: No such file or directory")


@pytest.mark.slow
def test_mmdetections_own_script_and_inferencer(blobs, run, tmp_path):
    from mmdet.apis import DetInferencer

    (tmp_path / "data").symlink_to(blobs)  # MMEngine drops the spaces from --cfg-options
    roots = [f"{split}_dataloader.dataset.data_root={tmp_path}/data" for split in ("train", "val")]
    script = Path(mmdet.__file__).parent / ".mim/tools/train.py"
    result = run_python(
        script,
        LITE,
        "--resume",
        run / "iter_2.pth",
        "--work-dir",
        tmp_path,
        "--cfg-options",
        *SMALL,
        *roots,
    )
    assert result.returncode == 0, result.stderr
    inferencer = DetInferencer(
        LITE, str(tmp_path / "iter_4.pth"), device="cpu", show_progress=False
    )
    inferencer.model.test_cfg.update(score_thr=0.001)
    inferencer.model.mask_head.test_cfg.update(score_thr=0.001, filter_thr=-1)
    (found,) = inferencer(str(blobs / "val/001.jpg"))["predictions"]
    assert len(found["masks"]) == len(found["bboxes"]) > 0
