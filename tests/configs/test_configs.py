"""Every config against the paper's and the release's settings."""

import re
from functools import cache

import pytest
import torch
import yaml
from mmengine.registry import MODELS, TRANSFORMS, init_default_scope

from apro_mm.teachers.clip.methods import METHODS
from apro_mm.teachers.clip.teacher import ClipTeacher
from tests.helpers import CONFIGS, ROOT, config_for

NAMES = sorted(
    str(p.relative_to(CONFIGS))[:-3] for p in CONFIGS.rglob("*.py") if "_base_" not in p.parts
)
load = cache(config_for)
BASELINES = dict(pairwise="BoxInstPairwiseLoss", tree="TreeEnergyLoss", crf="MeanFieldLoss")
RESNETS = dict(r50="resnet50-11ad3fa6.pth", r101="resnet101-b641f3a9.pth")
CLIPS = {"rn50": "RN50", "rn50x16": "RN50x16", "vit-b16": "ViT-B-16"}


def rows(pattern):
    return [(match[0], *match.groups()) for name in NAMES if (match := re.fullmatch(pattern, name))]


SOLO = rows(r"solov2/solov2_(\w+)_(r\d+)_([13]x)_(voc|coco)")
FORMER = rows(r"mask2former/mask2former_(\w+)_([\w-]+)_(\d+)e_(voc|coco)")
LTF = rows(r"sparse/ltf_(\w+)_r101_80k_voc-(\w+)")
STUDENTS = rows(r"maskclip_plus/maskclip-plus_(apro_)?([\w-]+)_([a-z-]+)")
TRAINING_FREE = rows(r"maskclip/maskclip_(?:([a-z-]+)_)?([\w-]+)_([a-z-]+)")
OPEN_VOCABULARY = rows(r"open_vocabulary/([a-z]+)_(?:(apro|pamr)_)?vit-b16_([\w-]+)")
BOX_SYSTEMS = rows(r"box_systems/([a-z2]+)_r\d+_\w+_(voc|coco)")
DEEPLAB = rows(r"deeplabv2/deeplabv2_(?!pce.*point)([a-z]+)_r101_\d+k_voc-(\w+)")
ABLATIONS = {
    "projection_only": None,
    "global_only": dict(local_term=None),
    "local_only": dict(global_term=None),
    "cascade_global_local": dict(order="global_local"),
    "cascade_local_global": dict(order="local_global"),
    "tree_and_local": dict(
        losses=[dict(type="TreeEnergyLoss"), dict(type="APro", global_term=None)]
    ),
    **{
        f"local_{n}_iters": dict(global_term=None, local_term=dict(num_iters=n))
        for n in (10, 30, 50)
    },
    **{f"mean_field_{n}_iters": dict(type="MeanFieldLoss", num_iters=n) for n in (20, 30, 50)},
}


def assert_holds(actual, expected, where=""):
    """`actual` has at least what `expected` has."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_holds(actual[key], value, f"{where}.{key}")
    elif isinstance(expected, list | tuple):
        for index, pair in enumerate(zip(actual, expected, strict=True)):
            assert_holds(*pair, f"{where}[{index}]")
    else:
        assert actual == expected, where


def test_the_index_lists_every_row_of_the_papers_tables():
    tables = [SOLO, FORMER, LTF, STUDENTS, TRAINING_FREE, BOX_SYSTEMS, DEEPLAB]
    assert list(map(len, tables)) == [18, 14, 4, 18, 22, 10, 6]
    listed = []
    for path in yaml.safe_load((ROOT / "model-index.yml").read_text())["Import"]:
        readme = (ROOT / path).with_name("README.md").read_text()
        for model in yaml.safe_load((ROOT / path).read_text())["Models"]:
            listed.append(model["Config"][len("configs/") : -3])
            figures = " | ".join(map(str, model["Results"][0]["Metrics"].values()))
            row = f"({listed[-1].partition('/')[2]}.py) | {figures} |"
            assert row in readme.replace("|  |", "|")
    expected = [row[0] for table in tables for row in table] + [
        f"solov2/ablations/{n}" for n in ABLATIONS
    ]
    expected += [name for name, _, refinement, _ in OPEN_VOCABULARY if refinement != "apro"]
    assert sorted(listed) == sorted(expected)


def assert_box_data(config, data, images_a_gpu):
    files = dict(voc="annotations/voc_2012_{}.json", coco="annotations/instances_{}2017.json")
    for loader, split in (("train", "train"), ("val", "val"), ("test", "val")):
        dataset = config[f"{loader}_dataloader"].dataset
        assert (dataset.type, dataset.ann_file) == ("BoxDataset", files[data].format(split))
        assert not any(step.get("with_mask") for step in dataset.pipeline)
    assert config.train_dataloader.dataset.pipeline[1].type == "LoadFilledBoxes"
    assert config.train_dataloader.batch_size == images_a_gpu
    assert config.test_evaluator.ann_file is None
    assert config.test_dataloader.dataset.pipeline[1].scale == (1333, 800)


@pytest.mark.parametrize(("name", "loss", "backbone", "schedule", "data"), SOLO)
def test_solov2(name, loss, backbone, schedule, data):
    config, voc = load(name), data == "voc"
    apro = dict(
        type="APro",
        global_term=dict(zeta=0.01, refine_zeta=0.07, weight=2),
        local_term=dict(zeta=0.15, kernel_size=5 if voc else 3, num_iters=20, weight=1),
    )
    head = dict(
        num_classes=20 if voc else 80,
        feat_channels=256,
        stacked_convs=4,
        strides=(8, 8, 16, 32, 32),
        loss_strides=(4, 4, 8, 16, 16),
        num_grids=(40, 36, 24, 16, 12),
        scale_ranges=((1, 96), (48, 192), (96, 384), (192, 768), (384, 2048)),
        pos_scale=0.2,
        mask_feature_head=dict(feat_channels=256, out_channels=256, norm_cfg=None),
        loss_cls=dict(gamma=2, alpha=0.25, loss_weight=1),
        loss_projection=dict(loss_weight=3),
        loss_pairwise=apro if loss == "apro" else dict(type=BASELINES[loss]),
    )
    threshold = 0.7 if voc else dict(r50=0.45, r101=0.55)[backbone]
    test = dict(
        nms_pre=500,
        score_thr=0.05,
        kernel="gaussian",
        sigma=2,
        filter_thr=0.025,
        max_per_img=100,
        mask_thr=threshold,
    )
    epochs, steps = {"1x": (12, (8, 11)), "3x": (36, (27, 33))}[schedule]
    expected = dict(
        model=dict(
            backbone=dict(depth=int(backbone[1:]), frozen_stages=1), mask_head=head, test_cfg=test
        ),
        optim_wrapper=dict(
            optimizer=dict(type="AdamW", lr=5e-5 if voc else 1e-4, weight_decay=0.1),
            paramwise_cfg=dict(norm_decay_mult=0),
            clip_grad=dict(max_norm=1),
        ),
        auto_scale_lr=dict(base_batch_size=8 if voc else 16),
        train_cfg=dict(max_epochs=epochs),
        param_scheduler=[
            dict(start_factor=0.001 if voc else 0.01, end=2000),
            dict(milestones=steps, gamma=0.1),
        ],
    )
    assert_holds(config, expected)
    assert_box_data(config, data, 2)
    assert config.model.backbone.init_cfg.checkpoint.endswith(RESNETS[backbone])
    sides = [side for _, side in config.train_dataloader.dataset.pipeline[2].scales]
    assert sides == [640, 672, 704, 736, 768, 800]


@pytest.mark.parametrize(("name", "loss"), ABLATIONS.items())
def test_an_ablation_changes_its_loss_alone(name, loss):
    config, base = (
        load(f"solov2/{n}").to_dict() for n in (f"ablations/{name}", "solov2_apro_r50_3x_voc")
    )
    assert_holds(config["model"]["mask_head"].pop("loss_pairwise"), loss)
    del base["model"]["mask_head"]["loss_pairwise"]
    assert {key: config[key] for key in base} == base


@pytest.mark.parametrize(("name", "loss", "backbone", "epochs", "data"), FORMER)
def test_mask2former(name, loss, backbone, epochs, data):
    config, voc = load(name), data == "voc"
    apro = dict(
        type="APro",
        average="pixel",
        global_term=dict(
            zeta=0.02 if voc and backbone == "r50" else 0.03,
            refine_zeta=0.03,
            size=(96, 96),
            weight=1,
        ),
        local_term=dict(zeta=0.15, kernel_size=5, num_iters=20, weight=1),
    )
    head = dict(
        num_things_classes=20 if voc else 80,
        num_queries=100,
        loss_cls=dict(loss_weight=2),
        loss_projection=dict(loss_weight=5),
        loss_pairwise=apro if loss == "apro" else dict(type=BASELINES[loss]),
    )
    costs = [
        dict(type="ClassificationCost", weight=2),
        dict(type="BoxProjectionCost", weight=5, upsample="logits"),
    ]
    full = (29390, 31840, 33065) if voc else (327778, 355092, 368750)
    *steps, end = (round(each * int(epochs) / 50) for each in full)
    rate = 5e-5 if (data, backbone) in (("coco", "r50"), ("voc", "swin-l")) else 1e-4
    keys = dict(backbone=dict(lr_mult=0.1), query_embed=dict(decay_mult=0))
    expected = dict(
        model=dict(panoptic_head=head, train_cfg=dict(assigner=dict(match_costs=costs))),
        optim_wrapper=dict(
            optimizer=dict(type="AdamW", lr=rate, weight_decay=0.05),
            paramwise_cfg=dict(norm_decay_mult=0, custom_keys=keys),
            clip_grad=dict(max_norm=0.01),
        ),
        auto_scale_lr=dict(base_batch_size=16),
        train_cfg=dict(max_iters=end),
        param_scheduler=dict(milestones=steps, end=end, gamma=0.1),
    )
    assert_holds(config, expected)
    assert_box_data(config, data, 4)
    if backbone == "swin-l":
        assert_holds(
            config.model.backbone, dict(embed_dims=192, window_size=12, drop_path_rate=0.3)
        )
        keys = config.optim_wrapper.paramwise_cfg.custom_keys
        undecayed = [n for n in range(18) if f"backbone.stages.2.blocks.{n}.norm" in keys]
        assert undecayed == [0, 1, 2, 3, 4, 5]
    else:
        assert config.model.backbone.depth == int(backbone[1:])
        assert config.model.backbone.init_cfg.checkpoint.endswith(RESNETS[backbone])
    jitter, crop, _, pad = config.train_dataloader.dataset.pipeline[3:7]
    assert (jitter.ratio_range, crop.crop_size, pad.pad_val.img) == (
        (0.1, 2),
        (1024, 1024),
        (128,) * 3,
    )


@pytest.mark.parametrize(("name", "loss", "labels"), LTF)
def test_ltf(name, loss, labels):
    config = load(name)
    pairwise = (
        dict(type="APro")
        if loss == "apro"
        else dict(type="TreeEnergyLoss", sigma=0.02, loss_weight=0.6)
    )
    expected = dict(
        model=dict(
            backbone=dict(type="ResNetV1c", depth=101),
            decode_head=dict(num_classes=21),
            loss_pairwise=pairwise,
        ),
        optim_wrapper=dict(
            optimizer=dict(type="SGD", lr=1e-3, momentum=0.9, weight_decay=1e-4),
            paramwise_cfg=dict(custom_keys=dict(decode_head=dict(lr_mult=10))),
        ),
        auto_scale_lr=dict(base_batch_size=32),
        param_scheduler=[dict(type="PolyLR", power=0.9)],
        train_cfg=dict(max_iters=80000, val_interval=1000),
        tta_model=dict(scales=[0.5, 0.75, 1, 1.25, 1.5, 1.75, 2]),
    )
    assert_holds(config, expected)
    assert labels in str(config.train_dataloader.dataset.labels)


def assert_teacher(teacher, clip, data):
    expected = dict(model=f"{CLIPS[clip]}-quickgelu", weights="openai", maskclip_numerics=True)
    assert_holds(teacher, dict(expected, classes=data.replace("-", "_")))


@pytest.mark.parametrize(("name", "apro", "clip", "data"), STUDENTS)
def test_maskclip_plus(name, apro, clip, data):
    config = load(name)
    iterations, side = {"voc": (2000, 512), "context": (4000, 480), "coco-stuff": (8000, 512)}[data]
    expected = dict(
        model=dict(
            mask_by_ground_truth=True,
            data_preprocessor=dict(size=(side, side)),
            backbone=dict(depth=101, strides=(1, 2, 1, 1), dilations=(1, 1, 2, 4)),
            decode_head=dict(channels={"rn50": 1024, "rn50x16": 768, "vit-b16": 512}[clip]),
        ),
        optim_wrapper=dict(optimizer=dict(type="SGD", lr=0.01, momentum=0.9, weight_decay=5e-4)),
        param_scheduler=[dict(eta_min=1e-4, power=0.9)],
        train_cfg=dict(max_iters=iterations),
        train_dataloader=dict(batch_size=4),
    )
    assert_holds(config, expected)
    assert_holds(
        config.train_dataloader.dataset.pipeline[3], dict(crop_size=(side, side), cat_max_ratio=1)
    )
    assert_teacher(config.model.teacher, clip, data)
    assert ("apro" in config.model.teacher) == bool(apro)


@pytest.mark.parametrize(("name", "options", "clip", "data"), TRAINING_FREE)
def test_training_free_maskclip(name, options, clip, data):
    teacher = load(name).model.teacher
    assert_teacher(teacher, clip, data)
    known = dict(
        ks=("key_smoothing", True),
        pd=("prompt_denoising", 0.5),
        apro=("apro", dict(power=1, area_rounds=0)),
    )
    expected = dict(known[option] for option in (options.split("-") if options else ()))
    assert {key: teacher[key] for key, _ in known.values() if key in teacher} == expected


@pytest.mark.parametrize(("name", "method", "refinement", "data"), OPEN_VOCABULARY)
def test_open_vocabulary(name, method, refinement, data):
    config = load(name)
    teacher, is_voc21 = ClipTeacher(**config.model.teacher), data == "voc21"
    side = 448 if method == "clearclip" or (method, data) == ("sclip", "coco-stuff") else 336
    window = dict(sclip=224, clearclip=448, naclip=None if "voc" in data else 224)[method]
    scale = dict(sclip=65 if is_voc21 else 40, clearclip=50, naclip=40)[method]
    threshold = (0.5 if method == "clearclip" else 0.1) if is_voc21 else 0
    assert config.test_dataloader.dataset.pipeline[1].scale == (2048, side)
    assert (teacher.window, teacher.stride) == (window, (window or 0) // 2)
    assert (teacher.logit_scale, teacher.background_threshold) == (scale, threshold)
    assert teacher.area_threshold == (0.1 if is_voc21 and method == "sclip" else 0)
    assert (teacher.pamr, bool(teacher.refinement)) == (refinement == "pamr", refinement == "apro")
    assert len(teacher.names) == {"voc21": 21, "voc20": 20, "context59": 59}.get(data, 171)
    several = [len(group) for group in teacher.groups if len(group) > 1]
    assert several == (
        {"voc21": [26, 7, 5], "voc20": [7, 5]}.get(data, []) * (method != "clearclip")
    )
    names = {name for group in teacher.groups for name in group}
    released = {"context59": "aeroplane tvmonitor", "coco-stuff": "trafficlight window-blind"}
    assert {"pottedplant", *released.get(data, "ship table").split()} <= names
    assert teacher.method is METHODS[method] and not teacher.maskclip_numerics


@pytest.mark.parametrize("family", sorted({name.partition("/")[0] for name in NAMES}))
def test_every_distinct_model_and_pipeline_builds(family, monkeypatch):
    # Drawing billions of random weights would show nothing.
    for initialiser in ("kaiming_uniform_", "kaiming_normal_", "xavier_uniform_", "normal_"):
        monkeypatch.setattr(torch.nn.init, initialiser, lambda tensor, *args, **kwargs: tensor)
    configs = [load(name) for name in NAMES if name.startswith(f"{family}/")]
    init_default_scope(configs[0].default_scope)
    for config in {repr(config.model): config for config in configs}.values():
        assert MODELS.build(config.model.deepcopy()).num_classes > 0
        for loader in filter(None, (config.get("train_dataloader"), config.test_dataloader)):
            steps = [] if loader.dataset.type == "CachedViews" else loader.dataset.pipeline
            assert all(callable(TRANSFORMS.build(step)) for step in steps)
