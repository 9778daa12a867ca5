import mmcv
import numpy as np
import pytest
import torch
from mmdet.models import SOLOV2Head
from mmdet.registry import MODELS
from mmdet.structures import DetDataSample
from mmdet.structures.mask import BitmapMasks
from mmengine.structures import InstanceData

from apro_mm.det.boxes import box_masks, pixel_boxes
from apro_mm.losses import Guide
from apro_mm.ops.guides import resize
from apro_mm.workflows.convert_checkpoint import rename_keys
from tests.helpers import build_model, config_for


def small_head(**options):
    config = config_for("solov2/solov2_apro_r50_3x_voc").model.mask_head
    config.update(num_classes=3, in_channels=32, feat_channels=32, **options)
    config.mask_feature_head.update(feat_channels=32, out_channels=32)
    return MODELS.build(config)


def random_boxes(count, height, width):
    corners = torch.rand(count, 2, 2).sort(1).values * torch.tensor([width, height])
    return corners.flatten(1).round()


def filled(boxes, height, width):
    masks = np.zeros((len(boxes), height, width), np.uint8)
    for mask, (x0, y0, x1, y1) in zip(masks, boxes.int().tolist(), strict=True):
        mask[y0:y1, x0:x1] = 1
    return masks


def test_matches_the_released_head(assets):
    with np.load(assets / "golden/solov2_head.npz") as arrays:
        golden = {name: torch.from_numpy(array) for name, array in arrays.items()}
    ranges = ((1, 48), (24, 96), (48, 192), (96, 384), (192, 1024))
    head = small_head(num_grids=[20, 18, 12, 8, 6], scale_ranges=ranges)
    state = rename_keys({k[6:]: v for k, v in golden.items() if k.startswith("state/")})
    head.load_state_dict({key.removeprefix("mask_head."): value for key, value in state.items()})
    features = [golden[f"feat_{level}"] for level in range(5)]

    kernels, class_logits, mask_features = head(features)
    for level in range(5):
        torch.testing.assert_close(
            class_logits[level], golden[f"class_logits_{level}"], atol=1e-4, rtol=0
        )
        expected = golden[f"mask_logits_cell0_{level}"]
        logits = torch.einsum(
            "bc,bchw->bhw", kernels[level][..., 0, 0], resize(mask_features, expected.shape[1:])
        )
        torch.testing.assert_close(logits, expected, atol=1e-4, rtol=0)

    samples = []
    for image in range(2):
        boxes, labels = golden[f"boxes_{image}"], golden[f"labels_{image}"]
        samples.append(DetDataSample(gt_instances=InstanceData(bboxes=boxes, labels=labels)))
        cell_labels = torch.cat([labels, torch.tensor([3])])[
            head.assigner(boxes[None], (192, 256))[0]
        ]
        expected = torch.cat(
            [golden[f"cell_labels_{image}_{level}"].flatten() for level in range(5)]
        )
        assert torch.equal(cell_labels, expected)

    names = {"cls": "cate", "projection": "boxpro", "global": "global", "local": "local"}
    expected = {f"loss_{ours}": golden[f"loss_{theirs}"] for ours, theirs in names.items()}
    torch.testing.assert_close(
        head.loss(features, samples, Guide(golden["images"])), expected, rtol=1e-4, atol=0
    )


@pytest.mark.parametrize("seed", range(3))
def test_assignment_is_mmdetections_on_filled_boxes(seed):
    torch.manual_seed(seed)
    head, boxes = small_head(), random_boxes(60, 416, 608)
    boxes = boxes[(boxes[:, 2:] - boxes[:, :2]).prod(1) >= 10]
    head.num_classes = -1  # what the stock code labels free cells with
    masks = BitmapMasks(filled(boxes, 416, 608), 416, 608)
    instances = InstanceData(bboxes=boxes, labels=torch.arange(len(boxes)), masks=masks)
    _, owners, _, _ = SOLOV2Head._get_targets_single(head, instances, (104, 152))
    assert torch.equal(
        head.assigner(boxes[None], (416, 608))[0], torch.cat([o.flatten() for o in owners])
    )


def test_boxes_under_ten_pixels_get_no_cell():
    boxes = torch.tensor([[[5, 5, 8, 8]], [[5, 5, 7, 10.0]]])
    assert (small_head().assigner(boxes, (64, 64)) >= 0).any(1).tolist() == [False, True]


@pytest.mark.parametrize("stride", [4, 8, 16])
def test_box_masks_are_filled_boxes_resized(stride):
    boxes, size = random_boxes(40, 96, 128), (96 // stride, 128 // stride)
    masks, full = (
        box_masks(pixel_boxes(boxes + 0.3, (96, 128)), (96, 128), size),
        filled(boxes, 96, 128),
    )
    torch.testing.assert_close(masks, resize(torch.from_numpy(full)[None].float(), size)[0])
    assert np.array_equal(masks >= 0.5, [mmcv.imrescale(mask, 1 / stride) for mask in full])


def test_every_box_gets_mask_logits():
    model = build_model(config_for("solov2/solov2_apro_lite"))
    boxes = torch.tensor([[3, 3, 4, 4], [10, 10, 50, 60], [10, 10, 50, 60], [0, 0, 0, 0.0]])
    logits = model.mask_head.logits_for_boxes(model.extract_feat(torch.randn(1, 3, 64, 96)), boxes)
    assert logits.shape == (4, 16, 24) and logits.isfinite().all()
    torch.testing.assert_close(logits[1], logits[2])
