"""The other methods' configs against their published settings."""

import pytest
from mmengine.logging import MessageHub
from mmengine.optim import build_optim_wrapper

from tests.configs.test_configs import BOX_SYSTEMS, DEEPLAB, assert_holds, load
from tests.families import SMALL_RESNET
from tests.helpers import assert_trains, batch_of, build_model, config_for, losses_of

# The optimiser, its rates for COCO and for VOC, and the steps of each.
SCHEDULES = dict(
    bbtp=("SGD", (0.02, 0.01), ([8, 11], [15000])),
    boxinst=("SGD", (0.01, 0.005), ([27, 33], [27, 33])),
    discobox=("SGD", (0.01, 0.005), ([33, 35], [33, 35])),
    boxlevelset=("AdamW", (1e-4, 5e-5), ([27, 33], [27, 33])),
    box2mask=("AdamW", (1e-4, 1e-4), ([327778, 355092], [29390, 31840])),
)
THRESHOLDS = dict(discobox=(0.4, 0.5), boxlevelset=(0.55, 0.7))
REGULARISERS = dict(
    normcut="NormalisedCutLoss",
    densecrf="DenseCRFLoss",
    kernelcut="KernelCutLoss",
    gridcrf="GridCRFLoss",
)


@pytest.mark.parametrize(("name", "method", "data"), BOX_SYSTEMS)
def test_box_systems(name, method, data):
    config, voc = load(name), data == "voc"
    optimiser, rates, steps = SCHEDULES[method]
    assert_holds(config.optim_wrapper.optimizer, dict(type=optimiser, lr=rates[voc]))
    schedule = config.param_scheduler
    last = schedule[-1] if isinstance(schedule, list) else schedule
    assert last.milestones == steps[voc]
    assert last.get("by_epoch", True) == ("max_epochs" in config.train_cfg)
    assert config.auto_scale_lr.base_batch_size == (8 if voc and method != "box2mask" else 16)
    if method in THRESHOLDS:
        assert config.model.test_cfg.mask_thr == THRESHOLDS[method][voc]
    for loader in (config.train_dataloader, config.val_dataloader, config.test_dataloader):
        assert loader.dataset.type == "BoxDataset"
        assert ("voc_2012" in loader.dataset.ann_file) == voc
        assert not any(step.get("with_mask") for step in loader.dataset.pipeline)
    assert config.test_evaluator.ann_file is None and "segm" in config.test_evaluator.metric


@pytest.mark.parametrize(("name", "method", "labels"), DEEPLAB)
def test_deeplabv2(name, method, labels):
    config, is_first_stage = load(name), method == "pce"
    assert config.model.get("loss_pairwise", {}).get("type") == REGULARISERS.get(method)
    assert bool(config.model.test_cfg.get("dense_crf")) == (method not in ("pce", "gridcrf"))
    assert config.optim_wrapper.optimizer.lr == (2.5e-4 if is_first_stage else 1.5e-4)
    steps = config.train_cfg.max_iters / config.optim_wrapper.accumulative_counts
    assert steps == (20000 if is_first_stage else 10000)
    assert labels in str(config.train_dataloader.dataset.labels)
    if not is_first_stage:
        first = f"deeplabv2_pce_r101_20k_voc-{labels}"
        last = load(f"deeplabv2/{first}").train_cfg.max_iters
        assert config.load_from == f"work_dirs/{first}/iter_{last}.pth"


def test_deeplabv2s_head_learns_faster():
    config = config_for(DEEPLAB[0][0], model__backbone=SMALL_RESNET)
    model = build_model(config)
    groups = build_optim_wrapper(model, config.optim_wrapper).optimizer.param_groups
    settings = {id(group["params"][0]): (group["lr"], group["weight_decay"]) for group in groups}
    branch = model.decode_head.conv_seg[3]
    assert settings[id(model.backbone.conv1.weight)] == (1.5e-4, 5e-4)
    assert settings[id(branch.weight)] == pytest.approx((1.5e-3, 5e-4))
    assert settings[id(branch.bias)] == pytest.approx((3e-3, 0))


@pytest.mark.slow
@pytest.mark.parametrize("name", [row[0] for row in [*BOX_SYSTEMS, *DEEPLAB]])
def test_each_takes_a_step_on_its_own_data(name, assets, voc, monkeypatch):
    """The published model and pipeline, on smaller images. Clicks stand in for the scribbles."""
    monkeypatch.setitem(MessageHub.get_current_instance().runtime_info, "iter", 10**5)
    config = config_for(name, assets / "data/coco" if name.endswith("coco") else voc)
    dataset, square = config.train_dataloader.dataset, (160, 160)
    small = dict(scales=[(192, 160)], scale=square, crop_size=square, size=square)
    for step in dataset.pipeline:
        step.update({key: value for key, value in small.items() if key in step})
    if "labels" in dataset:
        dataset.labels, config.model.data_preprocessor.size = config.voc_points, square
    model = build_model(config)
    assert_trains(model, losses_of(model, batch_of(dataset, [0])))
