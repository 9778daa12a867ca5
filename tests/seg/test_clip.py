"""With open_clip's real architectures and random weights. No real weights are involved."""

import pytest
import torch
from PIL import Image

from apro_mm.engine import launch, load_checkpoint
from apro_mm.losses import Guide
from apro_mm.teachers.clip.teacher import ClipTeacher
from tests.helpers import CONFIGS, batch_of, build_model, config_for, losses_of

pytestmark = pytest.mark.usefixtures("cache")


SMALL_STUDENT = dict(
    model__backbone=dict(depth=18, base_channels=8, stem_channels=8, init_cfg=None),
    model__decode_head=dict(in_channels=64, channels=16),
    model__data_preprocessor__size=(64, 64),
)


def test_a_student_learns_from_images_and_names_alone(tiny, blobs):
    config = config_for("maskclip_plus/images_only", blobs, model__teacher=tiny, **SMALL_STUDENT)
    dataset = config.train_dataloader.dataset
    dataset.data_prefix.img_path, dataset.pipeline[2].crop_size = "train", (64, 40)
    model, batch, targets = build_model(config), batch_of(dataset, [0, 1]), []
    model.decode_head.loss_decode.register_forward_pre_hook(
        lambda _, inputs: targets.append(inputs[1])
    )
    assert losses_of(model, batch)["decode.loss_ce"] > 0
    assert (targets[0][..., 40:] == 255).all() and (targets[0][..., :40] < 3).all()


def test_the_ground_truth_only_masks(tiny, voc):
    config = config_for(
        "maskclip_plus/maskclip-plus_vit-b16_voc", voc, model__teacher=tiny, **SMALL_STUDENT
    )
    config.train_dataloader.dataset.pipeline[2].scale = (32, 32)
    model, batch, targets = (
        build_model(config),
        batch_of(config.train_dataloader.dataset, [0, 1]),
        [],
    )
    model.decode_head.loss_decode.register_forward_pre_hook(
        lambda _, inputs: targets.append(inputs[1])
    )
    losses_of(model, batch)
    batch = model.data_preprocessor(batch, training=True)
    ignored = torch.cat([sample.gt_sem_seg.data for sample in batch["data_samples"]]) == 255
    labels = model.teacher.labels(Guide(batch["inputs"]))[:, 0]
    assert not ignored.all() and torch.equal(targets[0], labels.masked_fill(ignored, 255))


def test_a_student_trains_resumes_and_evaluates(tiny, voc, tmp_path):
    config = config_for(
        "maskclip_plus/maskclip-plus_apro_vit-b16_voc", voc, model__teacher=tiny, **SMALL_STUDENT
    )
    config.train_dataloader.dataset.pipeline[3].crop_size = (64, 64)
    config.train_cfg.update(max_iters=4, val_begin=9)
    config.default_hooks.checkpoint.interval = config.test_dataloader.dataset.indices = 2
    for loader in launch.LOADERS:
        config[loader].update(num_workers=0, persistent_workers=False)
    config.dump(tmp_path / "config.py")
    path, folder = str(tmp_path / "config.py"), ["--work-dir", str(tmp_path / "run")]
    launch.train([path, *folder])
    (tmp_path / "run/iter_4.pth").unlink()
    launch.train([path, *folder, "--resume", str(tmp_path / "run/iter_2.pth")])

    checkpoint = load_checkpoint(tmp_path / "run/iter_4.pth")
    assert {key.split(".")[0] for key in checkpoint["state_dict"]} == {"backbone", "decode_head"}
    trained = [key for key in checkpoint["state_dict"] if key.endswith(("weight", "bias"))]
    assert len(checkpoint["optimizer"]["state"]) == len(trained)
    assert torch.equal(
        checkpoint["state_dict"]["decode_head.text"], ClipTeacher(**tiny, classes="voc").loaded.text
    )
    without_clip = ["--cfg-options", "model.teacher.weights=gone.pt"]
    assert (
        0
        <= launch.test([path, str(tmp_path / "run/iter_4.pth"), *folder, *without_clip])["mIoU"]
        <= 100
    )


def test_training_free_maskclip_needs_no_checkpoint(tiny, tmp_path):
    for folder, mode, name in (
        ("images", "RGB", "a.jpg"),
        ("annotations", "L", "a_labelTrainIds.png"),
    ):
        (tmp_path / folder / "val2017").mkdir(parents=True)
        Image.new(mode, (40, 30)).save(tmp_path / folder / "val2017" / name)
    options = [f"model.teacher.{key}={value}" for key, value in tiny.items()]
    options += [
        "test_dataloader.num_workers=0",
        "test_dataloader.persistent_workers=False",
        "test_dataloader.dataset.pipeline.1.scale=(64,64)",
    ]
    config = str(CONFIGS / "maskclip/maskclip_apro-pd_vit-b16_coco-stuff.py")
    metrics = launch.test(
        [
            config,
            "--data-root",
            str(tmp_path),
            "--work-dir",
            str(tmp_path),
            "--cfg-options",
            *options,
        ]
    )
    assert 0 <= metrics["aAcc"] <= 100
