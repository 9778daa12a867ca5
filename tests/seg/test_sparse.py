import json

import numpy as np
import pytest
import torch
import torch.nn.functional as F
from mmengine.structures import PixelData
from mmseg.registry import DATASETS, MODELS
from mmseg.structures import SegDataSample
from PIL import Image

from apro_mm.engine import launch
from apro_mm.errors import InputError
from apro_mm.losses import APro, Group, Guide, PartialCrossEntropy
from apro_mm.ops import reference
from apro_mm.seg import LTFHead, SumLogitsTTA
from apro_mm.seg.segmentor import known_classes
from apro_mm.seg.transforms import resize_sparse
from apro_mm.workflows.demos.scenes import write_sparse_demo_set
from tests.helpers import CONFIGS, assert_trains, batch_of, build_model, config_for, losses_of

LITE = "sparse/lite/scribble_apro"


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sparse")
    write_sparse_demo_set(folder, 8)
    return folder


def batch_with(labels):
    samples = [SegDataSample(gt_sem_seg=PixelData(data=each[None].long())) for each in labels]
    generator = torch.Generator().manual_seed(0)
    return dict(
        inputs=[torch.randint(99, 104, (3, *each.shape), generator=generator) for each in labels],
        data_samples=samples,
    )


def test_partial_cross_entropy_averages_over_labelled_pixels():
    logits, labels = torch.randn(2, 3, 4, 5), torch.full((2, 4, 5), 255)
    assert PartialCrossEntropy()(logits, labels) == 0
    labels[0, 1, 2], labels[1, 3, 4] = 2, 0
    expected = -(logits[0, :, 1, 2].log_softmax(0)[2] + logits[1, :, 3, 4].log_softmax(0)[0]) / 2
    torch.testing.assert_close(PartialCrossEntropy()(logits, labels), expected)


def test_semantic_apro_with_held_labels_and_a_feature_guide():
    logits, image, feature = (torch.rand(1, c, 6, 7).double() for c in (3, 3, 4))
    labels = torch.full((1, 1, 12, 14), 255)
    labels[..., 3, 5], labels[..., 10, 0], labels[..., 11, 1] = 2, 0, 1
    known, region = known_classes(labels, 3, (6, 7)).double(), torch.rand(1, 1, 6, 7).round()
    assert (
        known[0, :, 1, 2].tolist() == [0, 0, 1]
        and known[0, :, 5, 0].tolist() == [0.5, 0.5, 0]
        and known.sum() == 2
    )
    loss = APro(
        dict(zeta=0.5, refine_zeta=0.7, refine_with="feature", weight=1),
        None,
        label_weight=9,
        use_sigmoid=False,
        average="pixel",
    )
    pred, is_known = logits.softmax(1), known.sum(1, keepdim=True) > 0
    label = reference.global_propagate(
        torch.where(is_known, 9 * known, pred), image, 0.5, 0.7, feature
    )
    label = label / reference.global_propagate(1 + 8 * is_known.double(), image, 0.5, 0.7, feature)
    actual = loss.pooled([Group(logits, Guide(image, feature), region, known)])["loss_global"]
    torch.testing.assert_close(actual, ((pred - label).abs() * region).sum() / region.sum())


@pytest.mark.parametrize("name", [LITE, "sparse/lite/point_apro", "sparse/lite/scribble_tree"])
def test_padding_is_not_unlabelled_and_neither_breaks_the_loss(name):
    model, unlabelled = build_model(config_for(name)), torch.full((64, 64), 255)
    for labels, has_pairwise_loss in (
        ([unlabelled] * 2, True),
        ([unlabelled - 1] * 2, False),
        ([unlabelled * 0, unlabelled[:20] * 0], False),
    ):
        losses = losses_of(model, batch_with(labels))
        assert_trains(model, losses)
        pairwise = sum(value for key, value in losses.items() if key.startswith("loss_"))
        assert (pairwise > 0) == has_pairwise_loss


@pytest.mark.parametrize(
    "name", ["deeplabv3plus_apro_r101_40k_voc-scribble", "segformer_apro_mit-b0_160k_voc-scribble"]
)
def test_stock_models_train(name):
    config = config_for(
        f"sparse/{name}", model__pretrained=None, model__data_preprocessor__size=(64, 64)
    )
    labels = torch.full((2, 64, 50), 255)
    labels[:, 9, 9], labels[:, 40, 40] = 0, 20
    model = build_model(config)
    losses = losses_of(model, batch_with(labels))
    assert_trains(model, losses)
    assert losses["decode.loss_ce"] > 0 and losses["loss_global"] > 0


def test_a_head_with_side_outputs_trains():
    head = dict(
        _delete_=True,
        type="DAHead",
        in_channels=112,
        in_index=2,
        channels=16,
        pam_channels=4,
        num_classes=2,
    )
    model = build_model(
        config_for(
            LITE, model__decode_head=dict(head, loss_decode=dict(type="PartialCrossEntropy"))
        )
    )
    assert_trains(model, losses_of(model, batch_with(torch.randint(2, (2, 64, 64)) * 255)))


def test_a_loss_for_instances_is_refused():
    with pytest.raises(ValueError, match="use_sigmoid=False"):
        build_model(config_for(LITE, model__loss_pairwise__use_sigmoid=True))


def test_the_guide_is_the_crop_before_its_brightness_changes(data):
    config = config_for(LITE, data)
    config.train_dataloader.dataset.pipeline = config.sparse_train_set.pipeline
    config.train_dataloader.dataset.pipeline[3].scales = (0.5, 1)
    model = build_model(config)
    batch = model.data_preprocessor(
        batch_of(config.train_dataloader.dataset, range(4)), training=True
    )
    guide, seen = (
        model.guide_for(batch["inputs"], batch["data_samples"], None).rgb().round(),
        batch["inputs"] * 128 + 127,
    )
    shifts = (seen - guide).amax((1, 2, 3), keepdim=True).clamp(min=0) + (seen - guide).amin(
        (1, 2, 3), keepdim=True
    ).clamp(max=0)
    assert shifts.any() and torch.equal((guide + shifts).clamp(0, 255), seen)
    for image, sample in zip(guide, batch["data_samples"], strict=True):
        padding = sample.gt_sem_seg.data[0] == 254
        assert padding.sum() >= 512**2 - 202**2 and not image[:, padding].any()


@pytest.mark.parametrize("size", [(11, 17), (50, 31), (100, 120), (333, 250)])
def test_resizing_erases_no_click_and_breaks_no_stroke(size):
    labels = np.full((100, 120), 255, np.uint8)
    labels[37], labels[0, 0], labels[99, 119], labels[71, 58] = 1, 2, 3, 4
    resized = resize_sparse(labels, size)
    assert resized.shape == size and (resized == 1).all(1).any()
    assert (
        resized[0, 0],
        resized[-1, -1],
        resized[int(0.715 * size[0]), int(58.5 / 120 * size[1])],
    ) == (2, 3, 4)
    dense = np.random.default_rng(0).integers(5, size=(100, 120), dtype=np.uint8)
    assert np.array_equal(
        resize_sparse(labels * 0 + dense, (200, 240)), dense.repeat(2, 0).repeat(2, 1)
    )


def test_labels_are_checked_before_training(data, tmp_path):
    def build(**options):
        return DATASETS.build(dict(config_for(LITE, data).train_dataloader.dataset, **options))

    assert [len(build(test_mode=mode)) for mode in (False, True)] == [6, 2]
    with pytest.raises(
        InputError, match=r"001\.png: it holds the label 1, but there are 1 classes"
    ):
        build(labels="ground_truth", metainfo=dict(classes=["one"]))
    with pytest.raises(InputError, match=r"001\.jpg: there is no label"):
        build(labels=str(tmp_path))
    Image.new("L", (9, 9)).save(tmp_path / "001.png")
    with pytest.raises(InputError, match="192×192, but its labels are for 9×9"):
        build(labels=str(tmp_path))


def test_later_click_files_draw_over_earlier_ones(data, tmp_path):
    for name, label in (("objects", 15), ("background", 0)):
        clicks = {f"{index:03}": [] for index in range(8)} | {
            "001": [dict(x=9, y=9, cls=label), dict(x=30 + label, y=9, cls=label)]
        }
        (tmp_path / name).write_text(json.dumps(clicks))
    dataset = config_for(LITE, data).train_dataloader.dataset
    dataset.update(
        labels=[str(tmp_path / "objects"), str(tmp_path / "background")],
        merge_objects=True,
        pipeline=dataset.pipeline[:2],
    )
    first, second = (DATASETS.build(dataset)[index]["gt_seg_map"] for index in (0, 1))
    assert first[9, [9, 30, 45, 60]].tolist() == [0, 0, 1, 255] and (second == 255).all()


def test_ltf_head_is_its_formula():
    head = (
        LTFHead(
            [4, 6], channels=4, embed_channels=2, groups=2, num_classes=3, norm_cfg=dict(type="BN")
        )
        .double()
        .eval()
    )
    fine, coarse = torch.randn(1, 4, 6, 8).double(), torch.randn(1, 6, 3, 4).double()

    def unit(module, x):
        t = F.conv2d(x, module.project.weight)
        inner = module.refine[0].bn(F.conv2d(t, module.refine[0].conv.weight, padding=1)).relu()
        return (t + F.conv2d(inner, module.refine[1].weight, padding=1)).relu()

    state = unit(
        head.merges[1],
        unit(head.laterals[1], coarse) + head.context(F.adaptive_avg_pool2d(coarse, 1)),
    )
    state = F.interpolate(state, (6, 8), mode="bilinear", align_corners=True)
    state = reference.tree_filter(state, head.embeddings[0](state), fine, 1.0, 2)
    state = unit(head.merges[0], unit(head.laterals[0], fine) + state)
    torch.testing.assert_close(head([fine, coarse]), head.conv_seg(unit(head.final_unit, state)))


@torch.no_grad()
def test_multi_scale_testing_sums_logits(data):
    config = config_for(LITE, data)
    model, batch = build_model(config).eval(), batch_of(config.test_dataloader.dataset, [0])
    inputs = model.data_preprocessor(batch)["inputs"]
    batch["data_samples"][0].set_metainfo(dict(ori_shape=(100, 100)))

    def at_two_scales(full):
        half = F.interpolate(full, 96, mode="bilinear", align_corners=True)
        return sum(F.interpolate(model(each), 192, mode="bilinear") for each in (half, full))

    total = at_two_scales(inputs) + at_two_scales(inputs.flip(3)).flip(3)
    tta = MODELS.build(dict(type="SumLogitsTTA", module=model, scales=(0.5, 1)))
    assert isinstance(tta, SumLogitsTTA)
    torch.testing.assert_close(
        tta.test_step(batch)[0].seg_logits.data, F.interpolate(total, 100, mode="bicubic")[0]
    )


@pytest.mark.slow
@pytest.mark.parametrize("loss", ["apro", "tree"])
def test_ltf_trains_and_evaluates_on_real_clicks(voc, tmp_path, loss):
    """The full network, on smaller crops."""
    config = str(CONFIGS / f"sparse/ltf_{loss}_r101_80k_voc-point.py")
    overrides = """
        model.backbone.init_cfg=None default_hooks.checkpoint.save_optimizer=False
        train_cfg.max_iters=1 train_cfg.val_begin=9 train_dataloader.batch_size=2
        train_dataloader.dataset.pipeline.4.crop_size=(96,96)
        train_dataloader.dataset.pipeline.5.size=(96,96)
        test_dataloader.dataset.indices=1 tta_pipeline.1.scale=(64,64) tta_model.scales=[0.5,1.0]
        train_dataloader.num_workers=0 test_dataloader.num_workers=0
    """
    options = [f"--data-root={voc}", f"--work-dir={tmp_path}", "--cfg-options", *overrides.split()]
    launch.train([config, *options])
    checkpoint = tmp_path / "iter_1.pth"
    outputs = ["--tta", f"--out={tmp_path / 'out'}", f"--show-dir={tmp_path / 'shown'}"]
    assert 0 <= launch.test([config, str(checkpoint), *outputs, *options])["mIoU"] <= 100
    assert [len(list((tmp_path / name).rglob("*.png"))) for name in ("out", "shown")] == [1, 1]
    checkpoint.unlink()
