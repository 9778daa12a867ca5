"""train, label and predict with MMDetection's models, on runs too short to learn from."""

import copy
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import torch
from filelock import FileLock
from mmdet.registry import DATASETS
from mmengine.config import Config
from mmengine.registry import init_default_scope
from PIL import ExifTags, Image
from pycocotools import mask as mask_utils
from pycocotools.coco import COCO

from apro_mm.cli import main
from apro_mm.data.images import read_rgb
from apro_mm.data.reading.boxes import read_boxes
from apro_mm.engine import launch, load_checkpoint
from apro_mm.inference.frameworks import ConfiguredModel
from apro_mm.workflows.demos.scenes import write_demo_set
from apro_mm.workflows.train import detectors, framework
from apro_mm.workflows.train.choices import MODELS

# Text that MMEngine would expand, and then run, if it were written into a config as it is.
TRAP = "{{$NO_SUCH_VARIABLE:\\047+str(1)+\\047}} {{ fileDirname }} '\""
CATEGORIES = [dict(id=7, name=f"../{TRAP}", colour="red"), dict(id=0, name="猫")]


def call(command, *images, **options):
    if command == "train" and not (options["work_dir"] / "run.json").exists():
        options.setdefault("model", "lite")
    flags = []
    for name, value in options.items():
        flags += [f"--{name.replace('_', '-')}", *([] if value is True else [value])]
    main([command, *map(str, [*images, *flags])])


def save(path, content):
    path.write_text(json.dumps(content))
    return path


@pytest.fixture(scope="module", autouse=True)
def small_models():
    with pytest.MonkeyPatch.context() as patch:
        for name, model in MODELS.items():
            patch.setitem(MODELS, name, model._replace(scale=(64, 64)))
        yield


@pytest.fixture(autouse=True)
def detection_scope():
    init_default_scope("mmdet")


@pytest.fixture(scope="module")
def scenes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scenes")
    write_demo_set(folder, train_images=0, val_images=4)  # only val has masks
    return folder


@pytest.fixture(scope="module")
def truth(scenes):
    content = json.loads((scenes / "annotations/val.json").read_text())
    for index, annotation in enumerate(content["annotations"]):
        annotation.update(id=100 - index, category_id=(7, 0)[index % 2], iscrowd=0)
        annotation["note"] = dict(by="a model")
    return dict(content, categories=CATEGORIES, info=dict(year=2026))


@pytest.fixture(scope="module")
def boxes(truth):
    content = copy.deepcopy(truth)
    for annotation in content["annotations"]:
        del annotation["segmentation"]
    return content


@pytest.fixture(scope="module")
def data(scenes, boxes, tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")
    images = shutil.copytree(scenes / "val", folder / TRAP)
    return dict(ann=save(folder / "boxes.json", boxes), images=images)


@pytest.fixture(scope="module")
def run(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    call("train", **data, work_dir=folder, iters=3)
    return folder


@pytest.fixture
def own_run(run, tmp_path):
    return shutil.copytree(run, tmp_path / "moved run")


def test_the_config_is_plain_and_holds_names_as_text(run, data, tmp_path):
    config = Config.fromfile(run / "config.py")
    assert config.model.mask_head.num_classes == 2
    assert config.train_dataloader.dataset.data_prefix.img == str(data["images"])
    assert not any("{{" in path.read_text() for path in run.rglob("*.py"))
    assert "{{" not in load_checkpoint(run / "iter_3.pth")["meta"]["cfg"]
    arguments = run / "config.py", run / "iter_3.pth", "--work-dir", tmp_path
    assert "coco/bbox_mAP" in launch.test(list(map(str, arguments)))


@pytest.mark.parametrize("polygons", [{}, dict(polygons=True)])
def test_every_box_gets_a_mask_and_keeps_its_fields(run, data, boxes, tmp_path, capsys, polygons):
    content, first = copy.deepcopy(boxes), boxes["annotations"][0]
    odd = [[5, 5, 0, 0], [3.6, 9.6, 0.2, 0.2], [-9, -9, 30, 30], [20, 20, 1, 40], [900, 5, 9, 9]]
    content["annotations"] += [dict(first, id=200 + i, bbox=box) for i, box in enumerate(odd)]
    content["annotations"].append(dict(first, id=0, iscrowd=1))
    ann = save(tmp_path / "in.json", content)
    out = tmp_path / "new/masks.json"
    call("label", work_dir=run, ann=ann, images=data["images"], out=out, **polygons)
    assert "2 filled, as they are under a pixel" in capsys.readouterr().out

    coco = COCO(out)
    assert dict(coco.dataset, annotations=0, apro_mm=0) == dict(content, annotations=0, apro_mm=0)
    for before, after in zip(content["annotations"], coco.dataset["annotations"], strict=True):
        mask = coco.annToMask(after) if after["segmentation"] else np.zeros((1, 1))
        x, y, width, height = before["bbox"]
        rows, columns = mask.nonzero()
        assert mask.any() == (x != 900) and 0 <= after["mask_confidence"] <= 1
        assert all(x - 1 < columns) and all(columns <= x + width)
        assert all(y - 1 < rows) and all(rows <= y + height)
        assert isinstance(after["segmentation"], list) == bool(polygons)
        assert after["area"] == mask.sum()
        assert after == dict(
            before, **{k: after[k] for k in ("segmentation", "area", "mask_confidence")}
        )


@pytest.mark.parametrize("raw", [{}, dict(raw=True)])
def test_masks_land_where_the_model_sees_them(run, tmp_path, monkeypatch, raw):
    """Through the crop, the resizing and the padding, with a model that finds white."""
    from apro_mm.det import BoxSOLOv2

    def white_within_box(self, inputs, samples, boxes):
        x0, y0, x1, y1 = boxes[0].round().int()
        logits = torch.full_like(inputs[0, :1], -20)
        logits[:, y0:y1, x0:x1] = 20 * inputs[0, :1, y0:y1, x0:x1]
        return logits

    monkeypatch.setattr(BoxSOLOv2, "logits_for_boxes", white_within_box)
    shape = np.zeros((30, 200), np.uint8)
    shape[4:24, 170:176] = shape[20:24, 170:196] = 1
    turned = Image.Exif()
    turned[ExifTags.Base.Orientation] = 6
    Image.fromarray(np.rot90(shape) * 255).save(tmp_path / "a.jpg", quality=100, exif=turned)
    image = dict(id=1, file_name="a.jpg", width=200, height=30)
    objects = [
        dict(image_id=1, category_id=0, bbox=box) for box in ([170, 4, 26, 20], [2, 2, 9, 9])
    ]
    ann = save(
        tmp_path / "a.json", dict(images=[image], categories=CATEGORIES, annotations=objects)
    )
    call("label", work_dir=run, ann=ann, images=tmp_path, out=tmp_path / "b.json", **raw)
    seen, missed = json.loads((tmp_path / "b.json").read_text())["annotations"]
    assert (mask_utils.decode(seen["segmentation"]) == shape).all()
    assert seen["mask_confidence"] > 0.7
    assert missed["area"] > 40 and missed["mask_confidence"] == 0


def test_masks_are_used_and_kept_only_on_request(run, data, truth, tmp_path, capsys):
    content = copy.deepcopy(truth)
    content["annotations"] = content["annotations"][:3]
    del content["annotations"][0]["segmentation"]
    mixed = dict(data, ann=save(tmp_path / "mixed.json", content))
    call("label", work_dir=run, **mixed, out=tmp_path / "out.json", keep_masks=True)
    new, *kept = json.loads((tmp_path / "out.json").read_text())["annotations"]
    assert "segmentation" in new and kept == content["annotations"][1:]
    call("label", work_dir=run, **mixed, out=tmp_path / "out.json")
    assert "2 had masks already" in capsys.readouterr().out

    full = dict(data, ann=save(tmp_path / "full.json", truth))
    call("train", **full, work_dir=tmp_path / "boxes", iters=3)
    call("train", **full, work_dir=tmp_path / "masks", iters=3, use_masks=True)
    bare, unused, used = (
        load_checkpoint(folder / "iter_3.pth")
        for folder in (run, tmp_path / "boxes", tmp_path / "masks")
    )
    torch.testing.assert_close(bare["state_dict"], unused["state_dict"], rtol=0, atol=0)
    assert used["message_hub"]["log_scalars"]["train/loss_mask"].max() > 0


def test_predictions_carry_the_users_ids(run, data, boxes, tmp_path, own_run):
    config = (run / "config.py").read_text()
    (own_run / "config.py").write_text(
        config + "model['test_cfg'].update(score_thr=0, filter_thr=-1)"
    )
    Image.open(data["images"] / "001.jpg").resize((2000, 900)).convert("CMYK").save(
        tmp_path / "big.jpg"
    )
    files = [data["images"] / "002.jpg", tmp_path / "big.jpg"]
    big = dict(id=55, file_name="x\\big.jpg", width=2000, height=900)
    ann = save(tmp_path / "ids.json", dict(boxes, images=[*boxes["images"], big]))
    call("predict", *files, work_dir=own_run, out=tmp_path / "out", min_score=0, ann=ann)
    found = COCO(tmp_path / "out/images.json").loadRes(str(tmp_path / "out/results.json"))
    assert set(found.imgToAnns) == {2, 55} and set(found.catToImgs) <= {0, 7}
    for each in found.imgToAnns[55][:3]:
        assert each["segmentation"]["size"] == [900, 2000]
        assert each["bbox"] == mask_utils.toBbox(each["segmentation"]).tolist()
    assert sorted(os.listdir(tmp_path / "out/overlays")) == ["002.jpg", "big.jpg"]


def test_predictions_in_subfolders_go_out_as_labels(run, data, tmp_path, own_run):
    with (own_run / "config.py").open("a") as config:
        config.write("model['test_cfg'].update(score_thr=0, filter_thr=-1, max_per_img=3)")
    photos = tmp_path / "photos"
    for name in ("a.avif", "late/a.jfif"):
        (photos / name).parent.mkdir(exist_ok=True)
        Image.open(data["images"] / "001.jpg").save(photos / name)
    for to in ("yolo", "coco"):  # the second run must not take the first one's output for input
        call("predict", photos, work_dir=own_run, out=photos / "out", min_score=0, to=to)
    results = json.loads((photos / "out/results.json").read_text())
    listed = COCO(photos / "out/labels.json")
    assert [image["file_name"] for image in listed.imgs.values()] == ["a.avif", "late/a.jfif"]
    assert (photos / "out/overlays/late/a.jpg").exists()
    assert len(read_boxes(photos / "out/yolo", None)["annotations"]) == len(results) > 0


def test_training_takes_a_root_and_sees_images_as_label_does(tmp_path, capsys):
    faint = np.arange(1000, 1000 + 48 * 64, dtype=np.uint16).reshape(48, 64)
    for split in ("train", "val"):
        (tmp_path / "set" / split / "labels").mkdir(parents=True)
        (tmp_path / "set" / split / "images").mkdir()
        (tmp_path / "set" / split / "labels/a.txt").write_text("0 0.5 0.5 0.4 0.3")
        Image.fromarray(faint).save(tmp_path / "set" / split / "images/a.tif")
    call(
        "train", ann=tmp_path / "set", val_ann=tmp_path / "set", work_dir=tmp_path / "run", iters=1
    )
    printed = capsys.readouterr().out
    assert "YOLO text, train split; 1 image," in printed and "YOLO text, val split" in printed
    dataset = launch.load_config(tmp_path / "run/config.py").test_dataloader.dataset
    seen = DATASETS.build(dict(dataset, pipeline=dataset.pipeline[:1]))[0]["img"]
    assert np.ptp(seen) == 255 and (seen == read_rgb(tmp_path / "set/val/images/a.tif")).all()


def test_mask2former_from_yolo_with_only_boxes_to_validate_against(data, tmp_path, capsys):
    (tmp_path / "labels").mkdir()
    (tmp_path / "labels/001.txt").write_text("3 0.5 0.5 0.4 0.3\n")
    yolo = dict(data, ann=tmp_path / "labels", work_dir=tmp_path / "run")
    call("train", **yolo, model="mask2former-lite", iters=1, val_ann=tmp_path / "labels")
    printed = capsys.readouterr()
    assert "Box AP" in printed.out and "no mask AP" in printed.out and "1/1" in printed.err
    call("label", **yolo, out=tmp_path / "masks.json")
    (only,) = COCO(tmp_path / "masks.json").anns.values()
    assert only["category_id"] == 3 and only["area"] > 0
    call(
        "predict", data["images"] / "001.jpg", work_dir=tmp_path / "run", out=tmp_path, min_score=0
    )
    assert {
        each["category_id"] for each in json.loads((tmp_path / "results.json").read_text())
    } == {3}


@pytest.mark.parametrize("note", ["", "/gone/iter_2.pth"], ids=["disk was full", "moved"])
def test_running_again_resumes(own_run, data, truth, tmp_path, capsys, caplog, note):
    (own_run / "iter_3.pth").rename(own_run / ".partial-1-iter_3.pth")
    (own_run / "last_checkpoint").write_text(note)
    ConfiguredModel(own_run)
    assert "stopped at step 2 of 3" in caplog.text
    renumbered = dict(
        truth,
        categories=[dict(id=1, name="猫"), dict(id=2, name="unused")],
        annotations=[dict(each, category_id=1) for each in truth["annotations"]],
    )
    call("train", **data, work_dir=own_run, val_ann=save(tmp_path / "val.json", renumbered))
    assert "Mask AP" in capsys.readouterr().out and not list(own_run.glob(".partial*"))
    resumed = load_checkpoint(own_run / "iter_3.pth")
    assert {int(state["step"]) for state in resumed["optimizer"]["state"].values()} == {3}
    assert len(resumed["message_hub"]["log_scalars"]["train/loss"].data[0]) == 3
    written = (own_run / "iter_3.pth").stat().st_mtime_ns
    call("train", **data, work_dir=own_run)
    assert (own_run / "iter_3.pth").stat().st_mtime_ns == written


@pytest.mark.slow
def test_a_killed_run_goes_on(data, tmp_path):
    flags = [
        "--ann",
        data["ann"],
        "--images",
        data["images"],
        "--work-dir",
        tmp_path,
        "--iters",
        "8",
    ]
    command = [Path(sys.executable).with_name("apro-mm"), "train", *flags]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not (tmp_path / "iter_2.pth").exists():
            time.sleep(0.01)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    call("train", **data, work_dir=tmp_path)
    assert load_checkpoint(tmp_path / "iter_8.pth")["meta"]["iter"] == 8


def test_the_schedule_fits_the_minutes(data, tmp_path, monkeypatch, run):
    assert framework.seconds_a_step(launch.load_config(run / "config.py")) > 0
    monkeypatch.setattr(framework, "seconds_a_step", lambda config: 300)
    call("train", **data, work_dir=tmp_path)
    assert Config.fromfile(tmp_path / "config.py").train_cfg.max_iters == 2


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in MODELS if "lite" not in name])
def test_the_large_models_take_a_step(name, data, boxes):
    from tests.helpers import assert_trains, batch_of, build_model, losses_of

    config = detectors.make_config(MODELS[name], boxes, use_masks=False)
    framework.set_data(
        config, dict(ann_file=str(data["ann"]), data_prefix=dict(img=str(data["images"])))
    )
    model = build_model(config)
    assert model.num_classes == 2
    losses = losses_of(model, batch_of(config.train_dataloader.dataset, [0]))
    assert_trains(model, losses)


def test_training_refuses_before_it_starts(data, boxes, own_run, tmp_path):
    def refused(message, **options):
        with pytest.raises(SystemExit, match=message) as error:
            call("train", **{**data, "work_dir": tmp_path / "new", **options})
        assert "\n" not in str(error.value) and not (tmp_path / "new").exists()

    specks = [dict(each, bbox=[9, 9, 0.5, 0.5]) for each in boxes["annotations"]]
    refused("no box to learn from", ann=save(tmp_path / "a.json", dict(boxes, annotations=specks)))
    refused(r"001\.jpg: No such file", images=tmp_path)
    refused("no object has a mask", use_masks=True)
    others = dict(boxes, categories=[dict(id=7, name="dog"), dict(id=0, name="猫")])
    refused("category 7: unknown class 'dog'", val_ann=save(tmp_path / "b.json", others))
    refused("trained with other boxes", work_dir=own_run, ann=tmp_path / "b.json")
    refused("trained with iters=3", work_dir=own_run, iters=4)
    refused("trained with model=lite", work_dir=own_run, model="solov2-r50")
    refused("would be overwritten", work_dir=own_run, ann=own_run / "boxes/train.json")
    with FileLock(own_run / ".lock"):
        refused("in use by another run", work_dir=own_run)
    (tmp_path / "config.py").write_text("mine = 1")
    refused("did not write it", work_dir=tmp_path)


def test_labelling_refuses_before_it_starts(data, own_run, tmp_path):
    def refused(message, out=tmp_path / "out.json"):
        with pytest.raises(SystemExit, match=message):
            call("label", **data, work_dir=own_run, out=out)

    os.link(data["ann"], tmp_path / "link.json")
    for out in (data["ann"], tmp_path / "link.json", own_run / "run.json"):
        refused("would be overwritten", out)
    refused("cannot be written", data["ann"] / "out.json")
    with (own_run / "config.py").open("a") as config:
        config.write("model['mask_head']['num_classes'] = 5")
    refused("does not fit the model")
    for checkpoint in own_run.glob("*.pth"):
        checkpoint.unlink()
    refused("no checkpoint yet")
    save(own_run / "run.json", dict(format=4, categories=[], settings={}))
    refused("format 4; upgrade")
    assert not (tmp_path / "out.json").exists()
