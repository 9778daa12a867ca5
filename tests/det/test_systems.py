"""What the other methods need of the heads."""

import pytest
import torch
from mmdet.models.task_modules import AssignResult, SamplingResult
from mmengine.logging import MessageHub
from mmengine.structures import InstanceData

from apro_mm.det import BoxFCNMaskHead
from apro_mm.engine import launch
from tests.det.test_training import batch_with
from tests.families import SYSTEMS
from tests.helpers import assert_trains, build_model, losses_of


def groups_given_to(loss, monkeypatch):
    seen, terms = [], loss.terms
    monkeypatch.setattr(loss, "terms", lambda group: seen.append(group) or terms(group))
    return seen


@pytest.mark.slow
@pytest.mark.parametrize("method", SYSTEMS)
def test_the_tools_train_resume_and_test(method, small_config, tmp_path):
    small_config(method).dump(path := str(tmp_path / "config.py"))
    launch.train([path, "--cfg-options", "train_cfg.max_iters=1", "train_cfg.val_begin=9"])
    launch.train([path, "--resume", "--cfg-options", "train_cfg.val_begin=9"])
    metrics = launch.test([path, str(tmp_path / "run/iter_2.pth")])
    assert {"mIoU", "coco/segm_mAP"} & set(metrics)


def test_the_teacher_is_copied_at_its_start_and_then_lags(small_config, monkeypatch):
    config = small_config("discobox")
    config.model.mean_teacher.update(start=1, momentum=0.75)
    model, hub = build_model(config), MessageHub.get_instance("test of the teacher")
    monkeypatch.setattr(MessageHub, "get_current_instance", lambda: hub)
    groups = groups_given_to(model.mask_head.loss_pairwise, monkeypatch)
    bias, first = model.mask_head.conv_kernel.bias, model.mask_head.conv_kernel.bias.clone()
    for iteration in range(3):
        hub.update_info("iter", iteration)
        losses_of(model, batch_with([[[10, 10, 50, 40]]]))
        bias.data += 1
    before, copied, lagging = groups
    assert before.context.teacher is None
    torch.testing.assert_close(copied.context.teacher.logits, copied.logits)
    assert not torch.allclose(lagging.context.teacher.logits, lagging.logits)
    torch.testing.assert_close(model.mean_teacher.module.mask_head.conv_kernel.bias, first + 1.25)


def test_a_boxs_best_cell_is_its_centre_on_the_level_of_its_scale(small_config):
    assigner = build_model(small_config("discobox")).mask_head.assigner
    box = torch.tensor([[100.0, 200, 260, 360]])  # 160 a side is in two ranges, and nearer 96-384
    (cells,) = (assigner(box[None], (512, 512))[0] >= 0).nonzero(as_tuple=True)
    best = cells[assigner.misfits(cells, box.expand(len(cells), 4), (512, 512)).argmin()]
    assert len(cells) > 2 and best == 12**2 + 10**2 + 8 * (280 * 8 // 512) + 180 * 8 // 512


def test_box2mask_embeds_the_mask_features(small_config, monkeypatch):
    model = build_model(small_config("box2mask")).eval()
    groups = groups_given_to(model.panoptic_head.loss_pairwise.losses[0], monkeypatch)
    batch = batch_with([[[10, 10, 50, 40]]])
    losses_of(model, batch)
    levels = model.extract_feat(model.data_preprocessor(batch)["inputs"])
    expected, _ = model.panoptic_head.pixel_decoder(levels)
    torch.testing.assert_close(groups[0].guide.feature, expected)


def test_a_roi_gets_its_class_its_box_and_its_crop(monkeypatch):
    head = BoxFCNMaskHead(
        num_classes=3, loss_projection=dict(type="BagLoss"), loss_pairwise=dict(type="APro")
    )
    groups = groups_given_to(head.loss_pairwise, monkeypatch)
    roi, box = torch.tensor([[10.0, 20, 66, 48]]), torch.tensor([[24.0, 0, 90, 41]])
    one, none = torch.tensor([0]), torch.tensor([], dtype=torch.long)
    assigned = AssignResult(1, one + 1, None, labels=one + 2)
    sampled = SamplingResult(one, none, roi, box, assigned, torch.zeros(1).byte())
    image = torch.arange(96.0).expand(1, 3, 64, 96)
    logits = torch.randn(1, 3, 28, 28)
    head.loss_and_target(logits, [sampled], [InstanceData(metainfo=dict(guide_image=image))], None)
    (group,) = groups
    assert torch.equal(group.logits, logits[:, 2:])
    assert group.region[0, 0, :21, 7:].all() and group.region.sum() == 21 * 21
    torch.testing.assert_close(group.guide.image[0, 0, 0], torch.arange(10.5, 66, 2))


@pytest.mark.parametrize("loss", ["APro", "BoxInstPairwiseLoss", "MeanFieldLoss"])
def test_mask_rcnn_takes_other_losses(loss, small_config):
    config = small_config("bbtp")
    config.model.roi_head.mask_head.loss_pairwise = dict(type=loss)
    model = build_model(config)
    for boxes in ([[], [[10, 10, 50, 40]]], [[]]):
        assert_trains(model, losses_of(model, batch_with(boxes)))
