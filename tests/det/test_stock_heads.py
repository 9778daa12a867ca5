"""APro on MMDetection's own networks."""

import re

import numpy as np
import pytest
import torch
from mmcv.transforms import Compose
from mmdet.structures.bbox import HorizontalBoxes
from mmengine.config import Config
from mmengine.dataset import pseudo_collate
from mmengine.logging import MessageHub
from mmengine.registry import MODELS
from mmengine.structures import InstanceData

from apro_mm.det import BoxFCNMaskHead
from apro_mm.engine import launch
from apro_mm.errors import InputError
from apro_mm.losses import APro
from tests.det.test_systems import groups_given_to
from tests.det.test_training import batch_with
from tests.families import SMALL_RESNET, STOCK_HEADS
from tests.helpers import ROOT, assert_trains, batch_of, build_model, config_for, losses_of

BOX = [10, 10, 50, 40]
FLOORS = {"condinst": 0.45, "rtmdet-ins": 0.45, "mask-rcnn": 0.3}
COCO = {
    "condinst_apro_r50_90k_coco": "condinst/condinst_r50_fpn_ms-poly-90k_coco_instance.py",
    "rtmdet-ins_apro_s_300e_coco": "rtmdet/rtmdet-ins_s_8xb32-300e_coco.py",
    "mask-rcnn_apro_r50_1x_coco": "mask_rcnn/mask-rcnn_r50_fpn_1x_coco.py",
}


def head_in(config):
    model = config.model
    return model.get("roi_head", model).get("mask_head") or model.bbox_head


def losses_for(channels):
    embedding = dict(in_channels=channels, out_channels=4, norm_cfg=None)
    return [
        None,
        dict(type="APro", global_term=dict(refine_with="feature")),
        dict(type="BoxInstPairwiseLoss"),
        dict(type="MeanFieldLoss"),
        dict(type="TreeEnergyLoss", embedding=embedding),
        dict(type="LevelsetLoss", in_channels=channels),
        dict(type="DiscoBoxLoss", gates=(9, 9), smallest_stored=4),
        dict(
            type="PairwiseSum",
            losses=[dict(type="SmoothnessLoss"), dict(type="LocalConsistencyLoss")],
        ),
    ]


@pytest.mark.parametrize("number", range(8))
@pytest.mark.parametrize("family", STOCK_HEADS)
def test_every_loss_fits_and_stands_empty_images(family, number, small_config, monkeypatch):
    monkeypatch.setitem(MessageHub.get_current_instance().runtime_info, "iter", 10**5)
    config = small_config(family)
    head_in(config).loss_pairwise = loss = losses_for(32 if family == "mask-rcnn" else 8)[number]
    model, keys = build_model(config), set()
    for boxes in ([[], []], [[], [BOX]], [[BOX]]):
        losses = losses_of(model, batch_with(boxes))
        assert_trains(model, losses)
        keys.add(tuple(losses))
    names = list(losses)
    from_pairs = [name for name in names[names.index("loss_projection") + 1 :] if "loss" in name]
    assert len(keys) == 1 and (sum(losses[name] for name in from_pairs) > 0) == bool(loss)


@pytest.mark.parametrize("family", STOCK_HEADS)
def test_degenerate_boxes_under_autocast(family, small_config):
    model = build_model(small_config(family))
    boxes = [BOX, [5, 5, 5, 5], [7, 7, 8, 30], [-20, -20, 30, 30], [200, 0, 250, 9]]
    with torch.autocast("cpu", torch.bfloat16):
        losses = losses_of(model, batch_with([boxes, []], size=(192, 192)))  # see limits.md
    assert losses["loss_projection"].dtype == losses["loss_global"].dtype == torch.float32
    assert_trains(model, losses)


@pytest.mark.parametrize(("ours", "theirs"), COCO.items())
def test_the_network_is_the_stock_one_and_no_mask_is_loaded(ours, theirs, tmp_path):
    (tmp_path / "stock.py").write_text(f"_base_ = 'mmdet::{theirs}'")
    config, stock = config_for(f"stock_heads/{ours}"), Config.fromfile(tmp_path / "stock.py")
    with torch.device("meta"):
        shapes = [
            {name: tensor.shape for name, tensor in MODELS.build(each.model).state_dict().items()}
            for each in (config, stock)
        ]
    assert shapes[0] == shapes[1]
    in_use = repr([config.train_dataloader, config.test_dataloader, config.custom_hooks])
    assert "'with_mask': True" not in in_use and "'recompute_bbox': True" not in in_use


def test_after_mosaic_mixup_and_padding_each_box_has_its_object_in_its_guide(
    small_config, monkeypatch
):
    """Each image is one rectangle on black, whose brightness tells its class."""
    steps = config_for("stock_heads/rtmdet-ins_apro_s_300e_coco").train_dataloader.dataset.pipeline
    sizes = dict(img_scale=(96, 96), scale=(192, 192), crop_size=(96, 96), size=(96, 96))
    for step in steps:
        step.update({key: value for key, value in sizes.items() if key in step})
    pipeline = Compose([step for step in steps[2:] if "HSV" not in step.type])
    config = small_config("rtmdet-ins")
    config.model.bbox_head.num_classes = 2
    config.model.data_preprocessor = config_for(
        "stock_heads/rtmdet-ins_apro_s_300e_coco"
    ).model.data_preprocessor
    model = build_model(config)
    groups = groups_given_to(model.bbox_head.box_loss.loss_pairwise, monkeypatch)
    rgbs = np.array([(250, 30, 0), (0, 200, 240)])
    np.random.seed(0)
    for number in range(16):
        image, label = np.zeros((60, 96, 3), np.uint8), number % 2
        image[10:50, 20:70] = rgbs[label][::-1]
        item = dict(img=image, img_shape=(60, 96), gt_bboxes=HorizontalBoxes([[20.0, 10, 70, 50]]))
        item |= dict(gt_bboxes_labels=np.array([label]), gt_ignore_flags=np.array([False]))
        if (packed := pipeline(item)) is not None:
            losses_of(model, pseudo_collate([packed]))
    checked = 0
    for group in groups:
        instances, rgb = group.context.instances, group.guide.rgb()[0]
        for (x0, y0, x1, y1), label in zip(instances.boxes.int(), instances.labels, strict=True):
            inside = rgb[:, y0 + 3 : y1 - 3, x0 + 3 : x1 - 3].flatten(1).T
            if min(x1 - x0, y1 - y0) > 6:
                assert (inside - torch.from_numpy(rgbs[label])).abs().max() < 1.01
                checked += 1
    assert checked > 40 and len(groups) > 20  # so that most were mixed


def test_a_step_after_mixup_is_refused():
    config_for("stock_heads/rtmdet-ins_apro_small")
    mixup = dict(type="LayeredMixUp", img_scale=(32, 32))
    pipeline = Compose([mixup, dict(type="RandomFlip", prob=1.0), dict(type="PackLayers")])
    image = np.arange(32 * 32 * 3).reshape(32, 32, 3).astype(np.uint8)
    with pytest.raises(InputError, match="must come after every step"):
        for _ in range(2):
            item = dict(img=image, img_shape=(32, 32), gt_bboxes=HorizontalBoxes([[2, 2, 20, 20]]))
            pipeline(
                item | dict(gt_bboxes_labels=np.zeros(1, int), gt_ignore_flags=np.zeros(1, bool))
            )


def test_rtmdets_masks_have_the_images_size(small_config):
    config = small_config("rtmdet-ins")
    config.model.test_cfg.score_thr = 0
    batch = batch_with([[]], size=(96, 96))
    batch["data_samples"][0].set_metainfo(dict(ori_shape=(334, 1000), scale_factor=(0.096, 0.097)))
    batch["data_samples"][0].set_metainfo(dict(img_shape=(32, 96)))
    model = build_model(config).eval()
    for layer in model.bbox_head.rtm_reg:
        layer.bias.data.fill_(1)
    masks = model.test_step(batch)[0].pred_instances.masks
    assert len(masks) and masks.shape[1:] == (334, 1000)


def test_condinst_keeps_the_best_positives_of_each_box(small_config):
    head = build_model(small_config("condinst")).mask_head
    positives = InstanceData(
        pos_assigned_gt_inds=torch.tensor([0, 0, 0, 1, 1, 1]),
        scores=torch.tensor([1.0, 3, 2, -3, -1, -2])[:, None],
        centernesses=torch.zeros(6, 1),
    )
    assert sorted(head._chosen(positives).scores[:, 0].tolist()) == [-2, -1, 2, 3]


def test_a_rois_margin_is_background_only_outside_the_box(monkeypatch):
    head = BoxFCNMaskHead(
        num_classes=1, loss_projection=dict(type="BagLoss"), loss_pairwise=dict(type="APro"),
        loss_scale=2, margin=0.25,
    )  # fmt: skip
    groups = groups_given_to(head.loss_pairwise, monkeypatch)
    sampled = InstanceData(
        pos_priors=torch.tensor([[20.0, 20, 76, 76]]),
        pos_gt_bboxes=torch.tensor([[20.0, 20, 83, 76]]),
        pos_gt_labels=torch.tensor([0]),
    )
    instances = InstanceData(metainfo=dict(guide_image=torch.arange(96.0).expand(1, 3, 96, 96)))
    head.loss_and_target(torch.ones(1, 1, 28, 28), [sampled], [instances], None)
    (group,) = groups
    expected = torch.zeros(1, 1, 84, 84)
    expected[..., 14:70, 14:77] = 1
    assert torch.equal(group.region, expected) and torch.equal(group.logits > 0, expected > 0)
    torch.testing.assert_close(group.guide.image[0, 0, 0], torch.arange(6.0, 90))


@pytest.mark.parametrize(
    "change",
    [
        {"model.mask_head.type": "CondInstMaskHead"},
        {"model.mask_head.loss_mask": dict(_delete_=True, type="APro")},
        {"model.bbox_head.loss_centerness": dict(_delete_=True, type="MeanFieldLoss")},
        {"model.type": "CondInst", "custom_hooks": []},
    ],
)
def test_a_loss_in_the_wrong_place_is_told_the_right_ones(change, small_config):
    config = small_config("condinst")
    config.merge_from_dict(change)
    with pytest.raises(InputError, match="BoxCondInst with BoxCondInstMaskHead"):
        launch.build_runner(config).train()


def test_so_is_one_that_is_called_as_a_stock_loss():
    with pytest.raises(TypeError, match="goes in `loss_pairwise`"):
        APro()(torch.zeros(2, 8, 8), torch.zeros(2, 8, 8), reduction_override="none")


def test_a_loss_for_classes_is_refused(small_config):
    config = small_config("condinst")
    config.model.mask_head.loss_pairwise = dict(type="DenseCRFLoss")
    with pytest.raises(InputError, match="belongs in SparseEncoderDecoder"):
        build_model(config)


def test_the_manuals_own_head_learns(small_config, monkeypatch):
    config = small_config("condinst")
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/heads.md").read_text(), re.DOTALL)
    exec(example.replace("register_module()", "register_module(force=True)"), {})
    narrow = dict(in_channels=48, feat_channels=32, stacked_convs=1, strides=[8, 16, 32, 64, 128])
    config.model = dict(
        type="MyDetector",
        data_preprocessor=config.model.data_preprocessor,
        backbone=dict(SMALL_RESNET, type="ResNet", norm_eval=False),
        neck=config.model.neck,
        bbox_head=dict(narrow, type="MyHead", num_classes=1, loss_pairwise=dict(type="APro")),
    )
    model, first = build_model(config), None
    optimiser = torch.optim.Adam(model.parameters(), 1e-3)
    for _ in range(25):
        losses = losses_of(model, batch_of(config.train_dataloader.dataset, [0, 1]))
        first = first or float(losses["loss_projection"].detach())
        assert_trains(model, losses)
        optimiser.step()
    assert losses["loss_projection"] < first / 2 and losses["loss_local"] > 0
    from mmdet.registry import MODELS as DETECTORS

    for name in ("MyDetector", "MyHead"):  # the test of the manual registers them again
        DETECTORS.module_dict.pop(name)


@pytest.mark.slow
@pytest.mark.parametrize("family", STOCK_HEADS)
def test_stock_heads_learn_the_horses(family, assets, tmp_path):
    config = str(ROOT / f"configs/stock_heads/{family}_apro_small.py")
    where = ["--data-root", str(assets / "data/horses"), "--work-dir", str(tmp_path)]
    steps = 350 if family == "mask-rcnn" else 200  # whose masks wait for its proposals
    options = f"train_cfg.max_iters={steps}", "train_cfg.val_begin=999"
    launch.train([config, *where, "--cfg-options", *options])
    metrics = launch.test([config, str(tmp_path / f"iter_{steps}.pth"), *where])
    assert metrics["coco/segm_mAP"] > FLOORS[family]
