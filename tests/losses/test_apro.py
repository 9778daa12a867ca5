import pytest
import torch
import torch.nn.functional as F
from mmengine.logging import MessageHub
from mmengine.model import ImgDataPreprocessor
from mmengine.registry import MODELS

from apro_mm.losses import APro, BoxProjectionLoss, Group, Guide
from apro_mm.ops import reference
from apro_mm.ops.guides import IMAGENET_MEAN, IMAGENET_STD


def bilinear(maps, size):
    return F.interpolate(maps, size, mode="bilinear")


@pytest.fixture
def case():
    logits, image = torch.randn(2, 3, 8, 10).double(), torch.rand(2, 3, 32, 40).double() / 8
    boxes = torch.zeros_like(logits)
    boxes[:, 0, 1:5, 2:9] = boxes[:, 1] = boxes[:, 2, 6:, :3] = 1
    return logits, image, boxes


def box_mean(error, boxes):
    return ((error.abs() * boxes).sum((2, 3)) / boxes.sum((2, 3))).mean()


def test_parallel_terms_and_their_gradient(case):
    logits, image, boxes = case
    pred, small = logits.requires_grad_().sigmoid(), bilinear(image, (8, 10))
    far = reference.global_propagate(pred.detach(), small, 0.01, 0.07)
    near = reference.local_propagate(pred.detach(), small, mask=boxes)
    expected = dict(
        loss_global=2 * box_mean(pred - far, boxes), loss_local=box_mean(pred - near, boxes)
    )
    losses = MODELS.build(dict(type="APro"))(logits, image, boxes)
    torch.testing.assert_close(losses, expected)
    torch.testing.assert_close(
        *(torch.autograd.grad(each["loss_local"], logits) for each in (losses, expected))
    )
    assert list(APro(global_term=None)(*case)) == ["loss_local"]
    assert list(APro(local_term=None)(*case)) == ["loss_global"]


@pytest.mark.parametrize("order", ["global_local", "local_global"])
def test_cascades(case, order):
    logits, image, boxes = case
    label, small = logits.sigmoid(), bilinear(image, (8, 10))
    for step in order.split("_"):
        if step == "global":
            label = reference.global_propagate(label, small, 0.01, 0.07)
        else:
            label = reference.local_propagate(label, small, mask=boxes)
    expected = dict(loss_cascade=3 * box_mean(logits.sigmoid() - label, boxes))
    torch.testing.assert_close(APro(order=order)(*case), expected)


def test_mask2formers_form_propagates_at_a_fixed_size_and_divides_by_all_boxes(case):
    logits, image, boxes = case
    pred, guide = bilinear(logits.sigmoid(), (6, 6)), bilinear(bilinear(image, (8, 10)), (6, 6))
    label = reference.global_propagate(pred, guide, 0.03, 0.03)
    error = (bilinear(pred, (8, 10)) - bilinear(label, (8, 10))).abs()
    loss = APro(dict(zeta=0.03, refine_zeta=0.03, size=(6, 6), weight=1), None, average="pixel")
    torch.testing.assert_close(loss(*case)["loss_global"], (error * boxes).sum() / boxes.sum())


@pytest.mark.parametrize("average", ["instance", "pixel"])
def test_groups_pool_to_the_whole_batch(case, average):
    logits, image, boxes = case
    first, second = Guide(image).split()
    parts = [
        (0, slice(0, 1), first),
        (0, slice(1, 3), first),
        (1, slice(3), second),
        (1, slice(0), second),
    ]
    groups = [Group(logits[None, i, k], guide, boxes[None, i, k]) for i, k, guide in parts]
    loss = APro(average=average)
    torch.testing.assert_close(loss.pooled(groups), loss(*case))


def test_warmup_is_logged_apart(case):
    hub = MessageHub.get_instance("warmup test")
    hub.update_info("iter", 24)
    losses = APro(warmup_iters=100)(*case)
    hub.pop_info("iter")
    assert losses["pairwise_warmup"] == 0.25
    torch.testing.assert_close(losses["loss_local"], APro()(*case)["loss_local"] / 4)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        (dict(gobal_term=None), TypeError, "gobal_term"),
        (dict(local_term=dict(kernel=3)), TypeError, "kernel"),
        (dict(global_term=dict(zeta=0)), ValueError, "zeta"),
        (dict(order="serial"), ValueError, "serial"),
        (dict(order="global_local", local_term=None), ValueError, "needs both"),
        (dict(average="sum"), ValueError, "sum"),
    ],
)
def test_bad_options_are_errors(options, error, message):
    with pytest.raises(error, match=message):
        APro(**options)


@pytest.mark.parametrize(
    "options",
    [dict(mean=[127] * 3, std=[128] * 3, bgr_to_rgb=True), dict(mean=[1, 2, 3], std=[4, 5, 6]), {}],
)
def test_guide_has_one_scale_whatever_the_backbone_wants(options):
    bgr, preprocessor = torch.randint(256, (1, 3, 4, 4)).float(), ImgDataPreprocessor(**options)
    guide = Guide.from_inputs(preprocessor(dict(inputs=list(bgr)))["inputs"], preprocessor)
    mean, std = torch.tensor([IMAGENET_MEAN, IMAGENET_STD]).view(2, 3, 1, 1)
    torch.testing.assert_close(guide.image, (bgr.flip(1) - mean) / std)


def test_projection_is_two_dice_losses(case):
    logits, _, boxes = case
    expected = 0
    for pred, box in zip(logits.sigmoid().flatten(0, 1), boxes.flatten(0, 1), strict=True):
        for axis in (0, 1):
            a, b = pred.amax(axis), box.amax(axis)
            expected += 1 - 2 * a @ b / (a @ a + b @ b + 1e-5)
    torch.testing.assert_close(
        BoxProjectionLoss(3)(logits.requires_grad_(), boxes), 3 * expected / 6
    )


def test_projection_sums_in_fp32():
    logits = torch.full((1, 2, 70_000), 20.0).half()  # the sums would overflow fp16
    assert BoxProjectionLoss()(logits, torch.ones_like(logits)).abs() < 1e-4


def test_only_faint_images_are_stretched_and_padding_is_no_contrast(case):
    logits, image, boxes = case
    image[0] *= 40
    image[1, :, 20:] = 50
    spread = image[1, :, :20].numpy().var((1, 2)).mean() ** 0.5
    stretched = torch.stack([image[0], image[1] / (spread + 0.02)])
    guide = Guide(image, unpadded_sizes=[(32, 40), (20, 40)])
    losses = APro(min_contrast=1)(logits, guide, boxes)
    torch.testing.assert_close(losses, APro()(logits, stretched, boxes))
    assert abs(losses["loss_local"] - APro()(logits, guide, boxes)["loss_local"]) > 0.01
