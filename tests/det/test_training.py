"""What users' data does to every box-supervised model."""

import copy
import json

import pytest
import torch
from mmdet.structures.mask import BitmapMasks, mask2bbox
from mmengine.logging import MessageHub
from mmengine.structures import InstanceData
from torch.utils._python_dispatch import TorchDispatchMode

from tests.families import BOX_SYSTEMS
from tests.helpers import assert_trains, batch_of, build_model, config_for, losses_of

FAMILIES = {
    "solov2/solov2_apro_lite": "mask_head",
    "mask2former/mask2former_apro_lite": "panoptic_head",
}
BASELINES = [
    f"solov2/lite/{name}"
    for name in ("pairwise", "tree", "crf", "projection_only", "bbtp", "boxlevelset", "box2mask")
]


def batch_with(boxes_by_image, masks=None, size=(64, 96)):
    from mmdet.structures import DetDataSample

    samples = []
    for boxes in boxes_by_image:
        instances = InstanceData(
            bboxes=torch.tensor(boxes).float().view(-1, 4), labels=torch.zeros(len(boxes)).long()
        )
        if masks is not None:
            instances.masks = BitmapMasks(masks.numpy(), *size)
        samples.append(
            DetDataSample(gt_instances=instances, metainfo=dict(img_shape=size, ori_shape=size))
        )
    images = torch.randint(
        256, (len(samples), 3, *size), generator=torch.Generator().manual_seed(0)
    )
    return dict(inputs=list(images), data_samples=samples)


@pytest.mark.parametrize("name", [*FAMILIES, *BASELINES, *BOX_SYSTEMS])
def test_awkward_batches_train_with_the_same_logged_keys(name, small_config, monkeypatch):
    monkeypatch.setitem(MessageHub.get_current_instance().runtime_info, "iter", 10**5)
    config = small_config(name) if name in BOX_SYSTEMS else config_for(name)
    model, box = build_model(config), [10, 10, 50, 40]
    degenerate = [
        [5, 5, 5, 5],
        [7, 7, 8, 30],
        [-20, -20, 30, 30],
        [90, 60, 500, 500],
        [200, 0, 250, 9],
    ]
    keys = set()
    for boxes in ([[box], [box]], [[], []], [[], [box]], [degenerate * 3]):
        losses = losses_of(model, batch_with(boxes))
        assert_trains(model, losses)
        keys.add(tuple(losses))
    assert len(keys) == 1


class LargestTensor(TorchDispatchMode):
    size = 0

    def __torch_dispatch__(self, op, types, args=(), kwargs=None):
        result = op(*args, **kwargs or {})
        if isinstance(result, torch.Tensor):
            self.size = max(self.size, result.untyped_storage().nbytes())
        return result


@pytest.mark.parametrize("name", FAMILIES)
def test_300_boxes_need_no_tensor_much_larger_than_their_masks(name):
    config = config_for(name)
    config.model.get("panoptic_head", {}).update(num_queries=300)
    model = build_model(config)
    boxes = [[x, y, x + 12, y + 12] for x in range(0, 240, 12) for y in range(0, 240, 16)]
    with LargestTensor() as largest:
        assert_trains(model, losses_of(model, batch_with([boxes], size=(256, 256))))
    masks = len(boxes) * 64 * 64 * 4  # in fp32, at a stride of 4
    assert len(boxes) == 300 and masks / 2 < largest.size < 4 * masks


@pytest.mark.parametrize("name", [*FAMILIES, "discobox", "box2mask"])
def test_autocast_gives_fp32_losses(name, small_config):
    model = build_model(small_config(name) if name in BOX_SYSTEMS else config_for(name))
    with torch.autocast("cpu", torch.bfloat16):
        losses = losses_of(model, batch_with([[[10, 10, 50, 40]]]))
    assert {loss.dtype for loss in losses.values()} == {torch.float32}
    assert_trains(model, losses)


@pytest.mark.parametrize(("name", "head"), FAMILIES.items())
def test_masks_and_boxes_train_together_on_request(name, head):
    plain, mixed = (
        build_model(config_for(name, **{f"model__{head}__use_masks": use})) for use in (False, True)
    )
    boxes, masks = [[[4, 4, 40, 40], [50, 20, 90, 60]]], torch.zeros(2, 64, 96, dtype=torch.uint8)
    expected = {**losses_of(plain, batch_with(boxes)), "loss_mask": torch.tensor(0.0)}
    torch.testing.assert_close(losses_of(mixed, batch_with(boxes, masks)), expected)
    masks[0, 4:40, 4:20] = 1
    losses = losses_of(mixed, batch_with(boxes, masks))
    assert losses["loss_mask"] > 0 and 0 < losses["loss_projection"] < expected["loss_projection"]
    masks[1, 20:60, 50:60] = 1
    losses = losses_of(mixed, batch_with(boxes, masks))
    assert losses["loss_projection"] == losses["loss_global"] == 0
    assert_trains(mixed, losses)


@pytest.mark.parametrize("name", FAMILIES)
def test_predicted_boxes_enclose_their_masks(name):
    model = build_model(
        config_for(name, model__test_cfg__score_thr=0, model__test_cfg__filter_thr=-1)
    ).eval()
    found = model.test_step(batch_with([[]]))[0].pred_instances
    assert found.masks.any()
    for mask, (x0, y0, x1, y1) in zip(found.masks, found.bboxes.int(), strict=True):
        inside = mask[y0:y1, x0:x1]
        assert inside.sum() == mask.sum()
        assert not mask.any() or all(
            edge.any() for edge in (inside[0], inside[-1], inside[:, 0], inside[:, -1])
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("solov2/solov2_apro_r50_3x_coco", dict(scales=[(224, 160)])),
        (
            "mask2former/mask2former_apro_r50_50e_coco",
            dict(scale=(192, 192), crop_size=(192, 192), size=(192, 192)),
        ),
    ],
)
def test_true_masks_never_leak_into_training_on_coco(assets, tmp_path, name, count):
    """The paper's models and pipelines, on smaller images."""
    config = config_for(name, assets / "data/coco")
    for step in [
        *config.train_dataloader.dataset.pipeline,
        *config.test_dataloader.dataset.pipeline,
    ]:
        step.update(
            {key: value for key, value in {"scale": (192, 192), **count}.items() if key in step}
        )
    model, dataset = build_model(config), config.train_dataloader.dataset
    real = json.loads((assets / "data/coco" / dataset.ann_file).read_text())
    real["annotations"] = [
        a for a in real["annotations"] if a["image_id"] != real["images"][1]["id"]
    ]
    absent, empty = copy.deepcopy(real), copy.deepcopy(real)
    for bare, hollow in zip(absent["annotations"], empty["annotations"], strict=True):
        del bare["segmentation"], bare["area"]
        hollow["segmentation"] = []
        if not bare["iscrowd"]:
            del bare["iscrowd"]

    results = []
    for content in (real, absent, empty):
        (tmp_path / "boxes.json").write_text(json.dumps(content))
        dataset.update(ann_file=str(tmp_path / "boxes.json"), filter_cfg=None)
        batch = batch_of(dataset, [0, 1])
        assert [len(sample.gt_instances) > 0 for sample in batch["data_samples"]] == [True, False]
        with torch.set_grad_enabled(content is real):
            results.append(losses_of(model, batch))
    assert_trains(model, results[0])
    torch.testing.assert_close(results[1], results[2], rtol=0, atol=0)
    torch.testing.assert_close(results[0], results[1])

    model.test_cfg.update(score_thr=0)
    with torch.no_grad():
        (result,) = model.eval().test_step(batch_of(config.test_dataloader.dataset, [0]))
    assert result.pred_instances.masks.shape[1:] == result.ori_shape
    assert torch.equal(result.pred_instances.bboxes, mask2bbox(result.pred_instances.masks))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["solov2_r50_3x_coco", "mask2former_r50_50e_coco"])
def test_the_configs_for_masks_learn_from_them(assets, name):
    config = config_for(f"from_masks/{name}", assets / "data/coco")
    dataset = config.train_dataloader.dataset
    dataset.ann_file = "annotations/instances_train2017.json"
    small = dict(scales=[(224, 160)], scale=(192, 192), crop_size=(192, 192), size=(192, 192))
    for step in dataset.pipeline:
        step.update({key: value for key, value in small.items() if key in step})
    model = build_model(config)
    losses = losses_of(model, batch_of(dataset, [0, 1]))
    assert_trains(model, losses)
    assert losses["loss_mask"] > 0


@pytest.mark.slow
def test_one_full_size_step_of_the_r50_voc_config(voc):
    config = config_for("solov2/solov2_apro_r50_3x_voc", voc, train_dataloader__batch_size=1)
    model = build_model(config)
    batch = batch_of(config.train_dataloader.dataset, [0])
    assert min(batch["inputs"][0].shape[1:]) >= 640
    losses = losses_of(model, batch)
    assert_trains(model, losses)
    assert all(loss > 0 for loss in losses.values())


@pytest.mark.parametrize(("name", "head"), FAMILIES.items())
def test_true_masks_are_shrunk_a_few_at_a_time(name, head):
    model = build_model(config_for(name, **{f"model__{head}__use_masks": True}))
    boxes = [[x, y, x + 60, y + 60] for x in range(0, 448, 64) for y in range(0, 448, 64)]
    batch = batch_with([boxes], torch.ones(len(boxes), 448, 448, dtype=torch.uint8), (448, 448))
    data = model.data_preprocessor(batch, training=True)
    features = model.extract_feat(data["inputs"])
    model.extract_feat = lambda inputs: features
    with LargestTensor() as largest:
        assert model(**data, mode="loss")["loss_mask"] > 0
    assert largest.size < len(boxes) * 448 * 448 * 2  # half of them all in fp32
