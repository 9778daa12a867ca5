import pytest
import torch
from mmdet.structures import DetDataSample
from mmengine.structures import InstanceData

from apro_mm.det import BoxProjectionCost
from apro_mm.losses import Guide, guide
from tests.helpers import batch_of, build_model, config_for, losses_of

LITE = "mask2former/mask2former_apro_lite"


def test_matching_cost_pair_by_pair():
    logits, boxes = torch.randn(4, 6, 7), (torch.rand(3, 6, 7) > 0.9).float()
    with torch.autocast("cpu", torch.bfloat16):
        costs = BoxProjectionCost(5)(InstanceData(masks=logits), InstanceData(masks=boxes))
    for query in range(4):
        for box in range(3):
            pairs = [(logits[query].sigmoid().amax(axis), boxes[box].amax(axis)) for axis in (0, 1)]
            expected = 5 * sum(1 - (2 * a @ b + 1) / (a @ a + b @ b + 1) for a, b in pairs)
            torch.testing.assert_close(costs[query, box], expected)


def test_queries_that_fit_their_boxes_are_the_ones_supervised(monkeypatch):
    head = build_model(config_for(LITE, model__panoptic_head__num_things_classes=2)).panoptic_head
    masks, scores = torch.full((1, 10, 8, 8), -30.0), torch.zeros(1, 10, 3)
    masks[0, 7, :2, :4] = masks[0, 2, 4:, 5:] = 30
    scores[..., 2], scores[0, 7, 1], scores[0, 2, 0] = 30, 60, 60
    monkeypatch.setattr(head, "forward", lambda *inputs: ([scores], [masks]))
    boxes = torch.tensor([[0, 0, 16, 8], [20, 16, 32, 32.0]])
    sample = DetDataSample(gt_instances=InstanceData(bboxes=boxes, labels=torch.tensor([1, 0])))
    losses = head.loss([None], [sample], Guide(torch.randn(1, 3, 32, 32)))
    assert losses["loss_cls"] < 1e-6 and losses["loss_projection"] < 1e-4


def test_all_outputs_are_supervised_with_one_tree_an_image(blobs, monkeypatch):
    config = config_for(LITE, blobs)
    model, trees, outputs = build_model(config), [], []
    build_tree = guide.build_tree
    monkeypatch.setattr(guide, "build_tree", lambda image: trees.append(image) or build_tree(image))
    model.panoptic_head.loss_cls.register_forward_hook(lambda *call: outputs.append(call[-1]))
    losses = losses_of(model, batch_of(config.train_dataloader.dataset, [0, 1]))
    assert (len(trees), len(outputs)) == (2, 4)
    torch.testing.assert_close(losses["loss_cls"], sum(outputs))


def test_one_number_sets_the_class_count():
    model = build_model(config_for(LITE, model__panoptic_head__num_things_classes=7))
    assert model.num_classes == model.panoptic_fusion_head.num_classes == 7
    assert model.panoptic_head.loss_cls.class_weight == [1.0] * 7 + [0.1]


def test_a_misspelt_option_is_an_error():
    with pytest.raises(TypeError, match="num_querys"):
        build_model(config_for(LITE, model__panoptic_head__num_querys=7))
