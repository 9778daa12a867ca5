"""Each name that `_compat` keeps is called here, as a program for release 46c2169 would."""

import json
from argparse import Namespace
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import torch

from apro_mm._compat.renames import RENAMED
from apro_mm.errors import InputError
from tests.workflows.labelling.scenes import BrightnessTeacher, disc, write_scenes


def old(module):
    return import_module(f"apro_mm.{module}")


def test_every_renamed_name_is_used_below():
    text = Path(__file__).read_text()
    assert [name for names in RENAMED.values() for name in names if f".{name}" not in text] == []


def test_asking_a_teacher_and_settling_claims():
    beliefs, views, crops, contention = (
        old(f"workflows.labelling.{name}") for name in ("beliefs", "views", "crops", "contention")
    )
    rgb, box = (
        np.repeat(255 * disc(40, 40, 20)[..., None].astype(np.uint8), 3, 2),
        crops.Box(20, 20, 60, 60),
    )
    belief = beliefs.ask(BrightnessTeacher(), rgb, box, fast=True)
    seen = [views.look(BrightnessTeacher(), rgb, box, beliefs.SMALL)]
    assert isinstance(belief, beliefs.Belief)
    assert torch.equal(beliefs.pooled(seen, [beliefs.SMALL]).logits, belief.logits)
    mask = crops.carry(belief.logits[None], box, box, box.size)[0] > 0
    assert (mask.numpy() == disc(40, 40, 20)[20:60, 20:60]).mean() > 0.95
    assert beliefs.confidence(belief=belief, mask=mask) > 0.7
    claims = [
        contention.Claim.of(crops.Box(x, 0, x + 4, 4), torch.full((2, 2), 1.0 + x)) for x in (0, 2)
    ]
    contention.settle(claims=claims)
    assert [int(claim.mask.sum()) for claim in claims] == [8, 16]
    contention.fill_with_what_is_free(claim=claims[1], claims=claims)
    assert claims[1].mask.all() and old("workflows.labelling.job").Seen(0, rgb, None).belief is None


def test_labelling_files(tmp_path, monkeypatch, small_encoders, blobs):
    write_scenes(tmp_path, [[disc(40, 40, 20)]])
    with_teacher = old("workflows.labelling.with_teacher")
    monkeypatch.setattr(with_teacher, "load_box_teacher", lambda weights: BrightnessTeacher())
    request = old("workflows.labelling.request").Request(
        tmp_path / "boxes.json", out=tmp_path / "a.json"
    )
    assert "1 labelled" in with_teacher.label_with_teacher(request, with_teacher.Teaching(True))

    old("workflows.demos.scenes").write_sparse_demo_set(tmp_path / "set", 1)
    marks = old("workflows.marks.labelling")
    request = marks.Request([tmp_path / "set/points"], tmp_path / "out", tmp_path / "set/images")
    request.weights = small_encoders / "dino/model.safetensors"
    assert marks.label_from_marks(request).startswith("Labelled 1 image")


def test_training_on_boxes_keeps_its_default_model(blobs, tmp_path, capsys):
    training, with_model = old("workflows.training"), old("workflows.labelling.with_model")
    ann, images, run = blobs / "annotations/val.json", blobs / "val", tmp_path / "run"
    metrics = training.train(training.Request(ann, images, run, ann, iters=1))
    choices = old("workflows.model_choices")
    assert (
        "coco/segm_mAP" in metrics and f"Training {choices.CPU_MODEL} on" in capsys.readouterr().out
    )
    assert choices.GPU_MODEL in choices.MODELS
    assert old("workflows.prediction").predict(run, [images], tmp_path / "out").startswith("Found")
    assert with_model.label(run, ann, images, tmp_path / "masks.json").startswith("Wrote")
    trained, rgb = old("workflows.trained").Trained(run), np.zeros((50, 50, 3), np.uint8)
    mask, _ = with_model.mask_in_box(trained, rgb, [5, 5, 25, 35], (slice(5, 35), slice(5, 25)))
    assert mask.shape == (30, 20) and with_model.MARGIN == 1.4

    recipe = old("workflows.recipe")
    config = recipe.make_config(choices.LITE, json.loads(ann.read_text()), use_masks=False)
    recipe.set_schedule(
        config,
        recipe.affordable_iterations(config, recipe.iterations_for(choices.LITE, 9), 7, None),
    )
    assert config.train_cfg.max_iters == 7
    with pytest.raises(InputError, match="iters=7"):
        recipe.check_resumable(run, dict(iters=7), dict(iters=8))


def test_training_on_marks(tmp_path):
    old("workflows.demos.scenes").write_sparse_demo_set(tmp_path, 2)
    training, recipe, run = (
        old("workflows.marks.training"),
        old("workflows.marks.recipe"),
        tmp_path / "run",
    )
    request = training.Request(
        [tmp_path / "points"], run, tmp_path / "images", model="lite", iters=2
    )
    request.val_ann = tmp_path / "ground_truth"
    assert "mIoU" in training.train_on_marks(request)
    summary = old("workflows.marks.prediction").predict_labels(
        run, [tmp_path / "images"], tmp_path / "out"
    )
    assert summary.startswith("Labelled 2 images")
    config = recipe.make_config(old("model_choices").MARK_MODELS["lite"], ["a", "b"], False)
    assert set(recipe.KEPT.split()) < set(config)


def test_the_demo_of_boxes_is_solov2(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(
        old("workflows.demos.boxes"), "run_box_demo", lambda _, steps, __: f"{steps} steps"
    )
    old("workflows.demos").run_demo("box", tmp_path, 3)
    assert "3 steps" in capsys.readouterr().out


def test_weights_and_options():
    dino, lite, options = old("teachers.dino"), old("backbones.lite_weights"), old("cli.options")
    assert dino.fetch_dino().name == dino.FILE == lite.FILE
    assert dino.REPOSITORY == "facebook/dinov2-small" and lite.ARCHITECTURE in lite.REPOSITORY
    args = Namespace(marks=None, ann="a.json", brush=None, fast=True, minutes=None, raw=True)
    assert not options.has_marks(args, "fast") and options.Options.__name__ == "Options"
    assert options.filled(old("workflows.labelling.with_teacher").Teaching, args).fast
    with pytest.raises(InputError, match="--raw is wrong"):
        options.refuse_options(args, "raw", "is wrong")
    assert old("data.coarse").refinement_for("local").global_zeta is None


def test_yolos_constants():
    yolo = old("data.formats.yolo")
    assert yolo.WITHIN_PIXEL == 0.25 and "classes.txt" in yolo.NAME_FILES
