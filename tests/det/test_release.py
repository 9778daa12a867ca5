"""The paper's configs against the results of the authors' own code."""

import numpy as np
import pytest
import torch
from mmdet.models import MaskFormerFusionHead
from mmdet.registry import MODELS, TRANSFORMS
from mmdet.structures import DetDataSample
from mmdet.structures.mask import BitmapMasks, mask2bbox
from mmengine.dataset import Compose
from mmengine.structures import InstanceData

from apro_mm.det import BoxProjectionCost, FilledBoxes, InstanceFusionHead
from apro_mm.det.boxes import boxes_round
from apro_mm.det.solo_targets import CellAssigner
from apro_mm.losses import Guide
from apro_mm.ops import routing
from tests.helpers import config_for
from tests.ops.native import HostBuildBackend

PAPER = "mask2former/mask2former_apro_r50_50e_voc"
INPUT_SIZE = (320, 448)


@pytest.fixture(scope="module")
def golden(assets):
    with np.load(assets / "golden/mask2former_losses.npz") as arrays:
        return dict(arrays)


def sample_of(golden, image):
    """Through the paper's own way of loading, from the boxes as they were annotated."""
    size = golden["original_sizes"][image].tolist()
    annotated = zip(golden[f"boxes_{image}"], golden[f"labels_{image}"], strict=True)
    instances = [dict(bbox=box.tolist(), bbox_label=n, ignore_flag=0) for box, n in annotated]
    load = config_for(PAPER).train_dataloader.dataset.pipeline[1]
    resize = dict(type="Resize", scale=tuple(golden["resized_sizes"][image][::-1].tolist()))
    steps = [load, resize, dict(type="Pad", size=INPUT_SIZE[::-1]), dict(type="PackDetInputs")]
    item = dict(img=np.zeros((*size, 3), np.uint8), img_shape=size, ori_shape=size)
    sample = Compose(list(map(TRANSFORMS.build, steps)))(dict(item, instances=instances))
    instances = sample["data_samples"].gt_instances
    instances.bboxes = instances.bboxes.tensor
    return DetDataSample(gt_instances=instances)


@pytest.mark.parametrize("backend", ["cpu", "cuda-on-host"])
def test_mask2formers_losses_and_gradients(golden, backend, monkeypatch):
    if backend != "cpu":
        monkeypatch.setattr(routing, "backend_for", lambda device: HostBuildBackend())
    model = config_for(PAPER).model
    head = MODELS.build(dict(model.panoptic_head, num_queries=8, train_cfg=model.train_cfg))
    class_logits = torch.tensor(golden["class_logits"], requires_grad=True)
    mask_logits = torch.tensor(golden["mask_logits"], dtype=torch.float32, requires_grad=True)
    samples = [sample_of(golden, image) for image in range(2)]
    for image, sample in enumerate(samples):
        assert np.array_equal(sample.gt_instances.masks.extents, golden[f"filled_boxes_{image}"])
    rgb = torch.tensor(golden["rgb_half"]).repeat_interleave(2, 2).repeat_interleave(2, 3)

    matched, assign = [], head.assigner.assign

    def recording(*arguments):
        result = assign(*arguments)
        matched.append(result.gt_inds - 1)
        return result

    def losses_of(outputs):
        monkeypatch.setattr(
            head, "forward", lambda *_: (class_logits[outputs], mask_logits[outputs])
        )
        return head.loss([None], samples, Guide.from_rgb(rgb))

    tolerances = dict(loss_cls=1e-5, loss_projection=1e-5, loss_local=1e-5, loss_global=2e-3)
    for output in range(2):
        losses = losses_of([output])
        for name, tolerance in tolerances.items():
            assert losses[name].item() == pytest.approx(golden[name][output], rel=tolerance), name

    monkeypatch.setattr(head.assigner, "assign", recording)
    losses = losses_of([0, 1])
    assert np.array_equal(torch.stack(matched).view(2, 2, 8), golden["matched_boxes"])
    (class_grad,) = torch.autograd.grad(losses["loss_cls"], class_logits)
    np.testing.assert_allclose(class_grad, golden["class_logits_grad"], atol=1e-6, rtol=0)
    for suffix, loss, tolerance in (
        ("", sum(losses[f"loss_{term}"] for term in ("projection", "global", "local")), 1e-2),
        ("_projection", losses["loss_projection"], 1e-5),
        ("_local", losses["loss_local"], 1e-2),
    ):
        (grad,) = torch.autograd.grad(loss, mask_logits, retain_graph=True)
        expected = golden[f"mask_grad_abs_sum{suffix}"]
        np.testing.assert_allclose(grad.abs().sum((3, 4)), expected, rtol=tolerance)


@pytest.mark.parametrize(("upsample", "tolerance"), [("projections", 0.02), ("logits", 1e-5)])
def test_matching_costs(golden, upsample, tolerance):
    for output, image in np.ndindex(2, 2):
        found = InstanceData(masks=torch.tensor(golden["mask_logits"][output, image]).float())
        boxes = InstanceData(bboxes=torch.tensor(golden[f"filled_boxes_{image}"]).float())
        costs = BoxProjectionCost(5, upsample)(found, boxes, dict(batch_input_shape=INPUT_SIZE))
        expected = golden[f"projection_costs_{image}"][output]
        np.testing.assert_allclose(costs, expected, atol=tolerance, rtol=0)


def test_the_table_of_filled_boxes(golden):
    assert len(golden["table_boxes"]) == 40
    for row, box in enumerate(golden["table_boxes"]):
        filled = FilledBoxes.from_boxes(box[None], *golden["table_original_sizes"][row])
        size = golden["table_resized_sizes"][row]
        for suffix, result in (
            ("", filled.resize(size)),
            ("_flip_first", filled.flip().resize(size)),
            ("_flip_last", filled.resize(size).flip()),
        ):
            inclusive = result.extents[0] - (0, 0, 1, 1) if result.areas[0] else np.full(4, -1)
            assert inclusive.tolist() == golden[f"table_extents{suffix}"][row].tolist(), row


@pytest.mark.parametrize("seed", range(10))
def test_filled_boxes_move_as_their_bitmaps_do(seed):
    random = np.random.default_rng(seed)
    height, width = random.integers(20, 200, 2)
    boxes = np.sort(random.uniform(0, (width, height), (30, 2, 2)), 1).reshape(-1, 4)
    filled = FilledBoxes.from_boxes(boxes, height, width)
    bitmaps = BitmapMasks(filled.to_ndarray(), height, width)
    for step, argument in (
        ("flip", "horizontal"),
        ("rescale", tuple(random.integers(40, 400, 2).tolist())),
        ("flip", "diagonal"),
        ("resize", tuple(random.integers(40, 300, 2).tolist())),
        ("crop", np.array([5, 9, 38, 500])),
        ("pad", (320, 64)),
    ):
        filled, bitmaps = getattr(filled, step)(argument), getattr(bitmaps, step)(argument)
        assert np.array_equal(filled.to_ndarray(), bitmaps.masks), step
        assert np.array_equal(filled.areas, bitmaps.areas)


def test_solov2_takes_the_centre_from_the_filled_box_and_the_level_from_the_plain_one():
    assigner = CellAssigner([4, 2], [(1, 10), (10.5, 99)], 0.2)
    plain, filled = torch.tensor([[[9, 9, 19, 19.0]]]), torch.tensor([[[12, 12, 26, 26.0]]])
    # The cells are 16 pixels wide. The centre moves from 13.5 to 18.5, and the size stays 10.
    assert (assigner(plain, (64, 64))[0] == 0).nonzero().flatten().tolist() == [0]
    assert (assigner(plain, (64, 64), filled)[0] == 0).nonzero().flatten().tolist() == [5]


def test_mask2formers_test_images_are_padded_with_grey():
    steps = config_for(PAPER).test_dataloader.dataset.pipeline[1:]
    item = dict(img=np.zeros((375, 500, 3), np.uint8), img_shape=(375, 500), ori_shape=(375, 500))
    packed = Compose(list(map(TRANSFORMS.build, steps)))(item)
    assert packed["inputs"].shape == (3, 800, 1088)
    assert packed["data_samples"].img_shape == (800, 1067)
    assert (packed["inputs"][..., 1067:] == 128).all() and not packed["inputs"][..., :1067].any()


def test_boxes_round_masks_are_mmdetections():
    masks = torch.rand(40, 9, 13) > 0.97
    masks[0], masks[1] = False, True
    assert torch.equal(boxes_round(masks), mask2bbox(masks))


def test_the_fusion_head_gives_the_stock_results():
    inputs = torch.randn(20, 4), torch.randn(20, 9, 13) - 1.5
    options = dict(num_things_classes=3, num_stuff_classes=0, test_cfg=dict(max_per_image=15))
    ours, stock = (
        head(**options).instance_postprocess(*inputs).to_dict()
        for head in (InstanceFusionHead, MaskFormerFusionHead)
    )
    torch.testing.assert_close(ours, stock)
