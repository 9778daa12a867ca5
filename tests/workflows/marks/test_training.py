import json
import shutil

import numpy as np
import pytest
from mmseg.apis import MMSegInferencer
from PIL import Image

import apro_mm as am
from apro_mm.cli import main
from apro_mm.data.images import read_label_png
from apro_mm.engine.launch import load_config
from apro_mm.errors import InputError
from apro_mm.workflows.train import segmentors
from apro_mm.workflows.train.segmentors import make_config


def train(scenes, run, *options, marks=None):
    where = [f"--marks={marks or scenes / 'scribbles'}", f"--images={scenes / 'images'}"]
    main(["train", *where, f"--work-dir={run}", *options])


@pytest.mark.slow
def test_train_resume_validate_and_predict(scenes, tmp_path, capsys):
    run, marks, masks = tmp_path / "run", tmp_path / "marks", tmp_path / "masks"
    shutil.copytree(scenes / "scribbles", marks)
    (marks / "003.json").unlink()
    masks.mkdir()
    truth = read_label_png(scenes / "ground_truth/001.png")
    Image.fromarray(truth * 255).save(masks / "001.png")  # black and white, as people have them
    train(scenes, run, "--iters=40", f"--val-masks={masks}", marks=marks)
    reported = float(capsys.readouterr().out.rpartition(": ")[2].rstrip(".\n"))

    main(["predict", f"--work-dir={run}", str(scenes / "images"), f"--out={tmp_path / 'out'}"])
    labels = read_label_png(tmp_path / "out/labels/001.png")
    ious = [
        ((labels == k) & (truth == k)).sum() / ((labels == k) | (truth == k)).sum() for k in (0, 1)
    ]
    assert reported == pytest.approx(100 * np.mean(ious), abs=0.5) and reported > 80
    assert json.loads((tmp_path / "out/classes.json").read_text()) == ["background", "object"]
    inferencer = MMSegInferencer(
        load_config(run / "config.py"), str(run / "iter_40.pth"), device="cpu"
    )
    assert (inferencer(str(scenes / "images/001.jpg"))["predictions"] == labels).mean() > 0.99

    scoring = dict(ann=masks, images=scenes / "images", out=tmp_path / "report")
    assert am.evaluate(work_dir=run, **scoring).metrics["miou"] == pytest.approx(
        100 * np.mean(ious), abs=0.01
    )
    exported = am.export(run, tmp_path / "model.onnx").path
    assert am.evaluate(model=exported, **scoring).metrics["miou"] == pytest.approx(reported, abs=1)

    (run / "iter_40.pth").unlink()
    train(scenes, run, marks=marks)
    assert "Resuming from" in capsys.readouterr().out and (run / "iter_40.pth").exists()
    with pytest.raises(SystemExit, match="trained with other marks"):
        train(scenes, run)
    assert json.loads((run / "run.json").read_text())["format"] == 2


def test_clicks_get_their_own_settings_and_a_work_dir_keeps_its_kind(scenes, blobs, tmp_path):
    train(scenes, tmp_path, "--model=lite", "--iters=2", marks=scenes / "points")
    config = load_config(tmp_path / "config.py")
    assert config.model.loss_pairwise.label_weight == 10**6
    boxes = [f"--ann={blobs / 'annotations/train.json'}", f"--images={blobs / 'train'}"]
    for command in (["train"], ["label", f"--out={tmp_path / 'masks.json'}"]):
        with pytest.raises(SystemExit, match="a model for marks, not for boxes"):
            main([*command, *boxes, f"--work-dir={tmp_path}"])
    assert am.export(tmp_path, tmp_path / "model.onnx").metrics["agreement"] > 99
    with pytest.raises(SystemExit, match="--model is one of dino, lite"):
        train(scenes, tmp_path / "other", "--model=solov2-r50")


@pytest.mark.slow
def test_the_papers_network_takes_a_step(scenes, tmp_path, monkeypatch):
    def smaller(*arguments):
        config = make_config(*arguments)
        config.model.backbone.init_cfg, config.train_dataloader.batch_size = None, 2
        for step, name in ((4, "crop_size"), (5, "size")):
            config.train_dataloader.dataset.pipeline[step][name] = (64, 64)
        return config

    monkeypatch.setattr(segmentors, "make_config", smaller)
    train(scenes, tmp_path / "run", "--model=ltf-r101", "--iters=2")
    main(["predict", f"--work-dir={tmp_path}/run", f"{scenes}/images/001.jpg", f"--out={tmp_path}"])
    assert read_label_png(tmp_path / "labels/001.png").shape == (192, 192)
    with pytest.raises(InputError, match="which ONNX lacks"):
        am.export(tmp_path / "run", tmp_path / "model.onnx")
