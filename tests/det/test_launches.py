"""What a step of the paper's models asks of a GPU, counted on the host build of the CUDA source."""

import pytest
import torch
from mmdet.registry import MODELS
from mmdet.structures import DetDataSample
from mmengine.structures import InstanceData

from apro_mm.losses import APro, Group, Guide
from apro_mm.ops import routing
from tests.helpers import config_for
from tests.ops.native import HostBuildBackend

MOST_LAUNCHES = 700


@pytest.fixture
def backend(monkeypatch):
    backend = HostBuildBackend(1)
    monkeypatch.setattr(routing, "backend_for", lambda device: backend)
    return backend


def sample_with(sides):
    corners = torch.rand(len(sides), 2) * 50
    boxes = torch.cat([corners, corners + torch.tensor(sides)[:, None]], 1)
    labels = torch.zeros(len(sides), dtype=torch.long)
    return DetDataSample(gt_instances=InstanceData(bboxes=boxes, labels=labels))


def test_solov2_with_boxes_on_every_level(backend):
    config = config_for("solov2/solov2_apro_r50_3x_coco")
    narrow = dict(in_channels=32, feat_channels=32, stacked_convs=1, num_classes=1)
    config.model.mask_head.update(narrow, mask_feature_head=dict(feat_channels=32, out_channels=32))
    # The largest input: an upright image beside a wide one.
    images, height, width = config.train_dataloader.batch_size, 1344, 1344
    strides = (4, 8, 16, 32, 64)
    features = [torch.randn(images, 32, -(-height // s), -(-width // s)) for s in strides]
    samples = [sample_with([30, 140, 500]) for _ in range(images)]
    with torch.no_grad():
        head = MODELS.build(config.model.mask_head)
        head.loss(features, samples, Guide(torch.randn(images, 3, height, width)))
    assert 100 < backend.launches <= MOST_LAUNCHES


def test_mask2former_with_all_ten_outputs(backend, monkeypatch):
    config = config_for("mask2former/mask2former_apro_r50_50e_coco")
    model, images = config.model, config.train_dataloader.batch_size
    head = MODELS.build(dict(model.panoptic_head, num_queries=4, train_cfg=model.train_cfg))
    outputs = torch.randn(10, images, 4, 81), torch.randn(10, images, 4, 256, 256)
    monkeypatch.setattr(head, "forward", lambda *inputs: outputs)
    samples = [sample_with([300] * count) for count in (1, 2, 0, 1)]
    head.loss([None], samples, Guide(torch.randn(images, 3, 1024, 1024)))
    assert 100 < backend.launches <= MOST_LAUNCHES


@pytest.mark.parametrize(
    "options",
    [
        {},
        dict(min_contrast=1),
        dict(order="local_global"),
        dict(global_term=dict(refine_with="feature", size=(5, 6))),
    ],
)
def test_joined_calls_give_the_losses_of_separate_ones(backend, options):
    guides = Guide(torch.randn(3, 3, 32, 40) / 20, torch.randn(3, 4, 8, 10) / 20).split()
    groups = [
        Group(torch.randn(1, count, *size), guide, torch.rand(1, count, *size).round())
        for size in ((8, 10), (16, 20), (8, 10))
        for guide, count in zip(guides, (1, 0, 7), strict=True)
    ]
    loss = APro(**options)
    separate, launches = loss.pooled(groups), backend.launches
    torch.testing.assert_close(loss.pooled(loss.prepared(groups)), separate)
    assert backend.launches - launches < launches
