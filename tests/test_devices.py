"""Every family on a second device: a stand-in here, and a GPU under `make test-gpu`."""

import contextlib
import copy

import numpy as np
import pytest
import torch
from mmengine.structures import BaseDataElement

from apro_mm.data.views import BoxedImage, plan_views
from apro_mm.engine import launch
from apro_mm.losses import APro, BoxProjectionLoss
from apro_mm.models.frozen_rcnn import examples
from apro_mm.models.frozen_rcnn.losses import Losses
from apro_mm.models.frozen_rcnn.storage import read_model
from apro_mm.ops import routing
from apro_mm.teachers.sam2 import load_sam2
from tests.families import FAMILIES, STOCK_HEADS, SYSTEMS, TRAINED
from tests.frozen import draw_discs
from tests.helpers import assert_trains, batch_of, build_model, losses_of
from tests.ops.native import HostBuildBackend
from tests.stand_in_device import DEVICE, stand_in_device

# In a step's losses. Ours are SOLOv2's one, and Mask2Former's one for each of 8 matchings here.
# The rest are in the frameworks' deformable attention and accuracy.
MOST_WAITS = dict(solov2=1, mask2former=27, ltf=2, maskclip_plus=2)
needs_gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="no GPU")


def without_dropout(model):
    """Each device draws other random numbers."""
    for module in model.train().modules():
        if "Drop" in type(module).__name__:
            module.eval()
    return model


def numbers(losses):
    return {name: float(value.detach()) for name, value in losses.items() if "loss" in name}


def model_and_batch(config, loader):
    batch = batch_of(config[loader].dataset, [0, 1] if loader == "train_dataloader" else [0])
    return without_dropout(build_model(config)), batch


def found_in(sample: BaseDataElement):
    if "pred_sem_seg" in sample:
        return sample.seg_logits.data.cpu()
    return sample.pred_instances.scores.cpu().sort().values


@pytest.fixture
def cuda_source(monkeypatch):
    """The CUDA source runs the ops, and the losses take the path that they take on a GPU."""
    backend = HostBuildBackend(1)
    return lambda: monkeypatch.setattr(routing, "backend_for", lambda device: backend)


def test_the_stand_in_refuses_a_mix_up_and_notes_waits(monkeypatch):
    with stand_in_device(monkeypatch) as waits:
        remote = torch.arange(3.0).to(DEVICE)
        with pytest.raises(RuntimeError, match="two devices"):
            remote + torch.ones(3)
        assert not waits and float((2 * remote).sum()) == 6 and len(remote[remote > 0]) == 2
    assert len(waits) == 2


@pytest.mark.parametrize("family", TRAINED)
def test_a_step_stays_on_its_device(family, small_config, cuda_source, monkeypatch):
    model, batch = model_and_batch(small_config(family), "train_dataloader")
    expected = numbers(losses_of(copy.deepcopy(model), copy.deepcopy(batch)))
    cuda_source()
    with stand_in_device(monkeypatch) as waits:
        losses = losses_of(model.to(DEVICE), batch)
        waits_in_losses = len(waits)
        assert_trains(model, losses)
        assert numbers(losses) == pytest.approx(expected, rel=1e-3)
    assert waits_in_losses <= MOST_WAITS[family], waits


@pytest.mark.parametrize("family", ["discobox", "box2mask", "kernelcut", "gridcrf"])
def test_other_methods_stay_on_their_device(family, small_config, cuda_source, monkeypatch):
    model, batch = model_and_batch(small_config(family), "train_dataloader")
    expected = numbers(losses_of(copy.deepcopy(model), copy.deepcopy(batch)))
    cuda_source()
    with stand_in_device(monkeypatch):
        losses = losses_of(model.to(DEVICE), batch)
        assert_trains(model, losses)
        assert numbers(losses) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("family", [*FAMILIES, "kernelcut"])
def test_predicting_stays_on_its_device(family, small_config, cuda_source, monkeypatch):
    config = small_config(family)
    if family == "solov2":  # so that an untrained model finds something
        config.model.test_cfg.update(score_thr=0, filter_thr=0, mask_thr=0.1)
    model, batch = model_and_batch(config, "test_dataloader")
    with torch.no_grad():
        (expected,) = copy.deepcopy(model).eval().test_step(copy.deepcopy(batch))
        cuda_source()
        with stand_in_device(monkeypatch) as waits:
            (actual,) = model.to(DEVICE).eval().test_step(batch)
            assert len(waits) < 30, "it waits for the device on each mask"
            assert len(found_in(expected))
            torch.testing.assert_close(found_in(actual), found_in(expected), atol=1e-3, rtol=1e-3)


@pytest.mark.gpu
@needs_gpu
@pytest.mark.parametrize(("amp", "tolerance"), [(False, 0.01), (True, 0.1)])
@pytest.mark.parametrize("family", TRAINED)
def test_losses_on_a_gpu_are_the_cpus(family, amp, tolerance, small_config, monkeypatch):
    monkeypatch.setattr(torch.backends.cudnn, "allow_tf32", False)
    model, batch = model_and_batch(small_config(family), "train_dataloader")
    expected = numbers(losses_of(copy.deepcopy(model), copy.deepcopy(batch)))
    with torch.autocast("cuda", enabled=amp):
        losses = losses_of(model.cuda(), batch)
    assert_trains(model, losses)
    assert numbers(losses) == pytest.approx(expected, rel=tolerance, abs=tolerance / 10)


@pytest.mark.gpu
@needs_gpu
@pytest.mark.filterwarnings("error::apro_mm.ops.routing.HostRouteWarning")
@pytest.mark.parametrize("flags", [[], ["--amp"]])
@pytest.mark.parametrize("family", [*FAMILIES, *SYSTEMS, *STOCK_HEADS])
def test_the_tools_train_and_test_on_a_gpu(family, flags, small_config, tmp_path):
    small_config(family).dump(path := str(tmp_path / "config.py"))
    checkpoint = []
    if family != "maskclip":
        launch.train([path, *flags])
        checkpoint = [str(tmp_path / "run/iter_2.pth")]
    metrics = launch.test([path, *checkpoint])
    assert {"mIoU", "coco/segm_mAP"} & set(metrics)


def test_frozen_rcnn_stays_on_its_device(trained, small_encoders, cuda_source, monkeypatch):
    rgb, objects = draw_discs(np.random.default_rng(0))
    boxes = np.array([patch.box for _, patch in objects], float)
    masks = [objects[0][1].to_coco((96, 96))["segmentation"], *[None] * (len(boxes) - 1)]
    image = BoxedImage("", 96, 96, boxes, np.zeros(len(boxes), int), masks, boxes[:0])
    view = plan_views([image], 2, 1)[0]._replace(zoom=1)
    network, sam = read_model(trained.path / "model.safetensors").network, load_sam2(small_encoders)
    expected = network(pixels := torch.from_numpy(view.pixels(rgb)).permute(2, 0, 1)[None].float())
    cuda_source()
    monkeypatch.setattr(examples, "fastest_precision", lambda device: contextlib.nullcontext())
    with stand_in_device(monkeypatch):
        found = network.to(DEVICE)(pixels.to(DEVICE))
        torch.testing.assert_close(found.scores.cpu(), expected.scores, atol=1e-3, rtol=0)
        example = examples.make_example(rgb, image, view, network.encoder, sam.to(DEVICE))
        losses = Losses(BoxProjectionLoss(), APro())(network.train(), [example])
        assert len(expected.scores) and float(sum(losses.values())) > 0
