"""Six optimiser steps and two predictions of the paper's SOLOv2, against a run of the release.

golden/solov2_trajectory.md describes the recording, and gives the tolerances.
"""

import copy
import json
import zlib
from collections import defaultdict

import numpy as np
import pytest
import torch
from mmcv.transforms import Compose
from mmengine.hooks import Hook
from scipy.optimize import linear_sum_assignment

from apro_mm.engine.launch import build_runner
from apro_mm.workflows.convert_checkpoint import rename_keys
from tests.helpers import config_for

pytestmark = pytest.mark.slow
LOSSES = ["loss_cls", "loss_projection", "loss_global", "loss_local"]


class Recording:
    def __init__(self, path):
        self.arrays = np.load(path)
        self.meta = json.loads(bytes(self.arrays["meta"]))
        self.trained = list(rename_keys(dict.fromkeys(self.meta["trained"])))

    def random(self, name):
        return np.random.RandomState(zlib.crc32(f"{self.meta['seed']}:{name}".encode()))

    def start(self, model, gains):
        tensors = {}
        for name, (shape, kind, number) in self.meta["weights"].items():
            draws = dict(
                normal=lambda random, n=number, s=shape: n * random.standard_normal(s),
                uniform=lambda random, n=number, s=shape: random.uniform(-n, n, s),
                constant=lambda random, n=number, s=shape: np.full(s, n, float),
            )
            tensors[name] = torch.tensor(
                gains.get(name, 1) * draws[kind](self.random(name))
            ).float()
        unset, unknown = model.load_state_dict(rename_keys(tensors), strict=False)
        assert not unknown and all(name.startswith("backbone.") for name in unset)


class Replay(Hook):
    """Sets the recorded weights, and notes what the run makes of them."""

    def __init__(self, recording):
        self.recording, self.losses, self.norms = recording, [], defaultdict(list)

    def before_train(self, runner):
        model, recording = runner.model, self.recording
        recording.start(model.eval(), recording.meta["inference_gains"])
        with torch.no_grad():
            self.found = [model.test_step(batch)[0] for batch in runner.test_dataloader]
        recording.start(model, {})
        self.parameters = {k: p for k, p in model.named_parameters() if p.requires_grad}
        self.first = {name: each.detach().double() for name, each in self.parameters.items()}
        for name, each in self.parameters.items():
            each.register_hook(lambda grad, k=name: self.norms[k].append(float(grad.norm())))

    def after_train_iter(self, runner, batch_idx, data_batch=None, outputs=None):
        self.losses.append([float(outputs[name].detach()) for name in LOSSES])


def as_recorded(steps, images):
    """A pipeline that gives each image its recorded scale and flip."""

    def transform(results):
        image, own = images[results["img_id"]], copy.deepcopy(steps)
        for step in own:
            scale = tuple(image["scale"])
            fixed = dict(scale=scale, scales=[scale], prob=float(image.get("flip", 0)))
            step.update({key: value for key, value in fixed.items() if key in step})
        return Compose(own)(results)

    return transform


@pytest.fixture(scope="module")
def replay(assets, tmp_path_factory):
    recording = Recording(assets / "golden/solov2_trajectory.npz")
    folder, meta = tmp_path_factory.mktemp("replay"), recording.meta
    config = config_for(meta["config"].removesuffix(".py"), folder, train_cfg__max_epochs=1)
    config.model.backbone.init_cfg.checkpoint = f"hf://{meta['backbone']['repository']}"
    config.param_scheduler[0].start_factor = 1.0
    config.default_hooks.checkpoint = config.val_cfg = None
    config.update(val_dataloader=None, val_evaluator=None, work_dir=str(folder / "run"))
    for split, coco in meta["sets"].items():
        (folder / f"{split}.json").write_text(json.dumps(coco))
        for image in coco["images"]:
            (folder / image["file_name"]).write_bytes(bytes(recording.arrays[f"png_{image['id']}"]))
        loader = config[f"{split}_dataloader"]
        loader.update(num_workers=0, persistent_workers=False, batch_sampler=None)
        loader.sampler.shuffle = False
        loader.dataset.update(ann_file=f"{split}.json", data_prefix=dict(img=""))
    runner = build_runner(config)
    for split, coco in meta["sets"].items():
        steps = config[f"{split}_dataloader"].dataset.pipeline
        images = {image["id"]: image for image in coco["images"]}
        getattr(runner, f"{split}_dataloader").dataset.pipeline = as_recorded(steps, images)
    runner.register_hook(hook := Replay(recording))
    runner.train()
    return hook


def test_losses(replay):
    recorded = replay.recording.arrays["losses"]
    gaps = np.abs(replay.losses - recorded) / recorded.clip(min=0.05)
    assert gaps[0].max() < 3e-3 and gaps.max() < 2.5e-2


def test_gradients(replay):
    assert set(replay.parameters) == set(replay.recording.trained)
    recorded = replay.recording.arrays["gradient_norms"]
    norms = np.array([replay.norms[name] for name in replay.recording.trained]).T
    gaps = np.abs(np.linalg.norm(norms, axis=1) / np.linalg.norm(recorded, axis=1) - 1)
    assert gaps[0] < 6e-3 and gaps.max() < 6e-2
    np.testing.assert_allclose(norms[0], recorded[0], rtol=1.5e-2, atol=1e-12)


def test_updates(replay):
    recording, sums = replay.recording, []
    for theirs, name in zip(recording.meta["trained"], recording.trained, strict=True):
        first = replay.first[name].flatten()
        update = replay.parameters[name].detach().flatten() - first
        signs = torch.from_numpy(
            2.0 * recording.random(f"probe:{theirs}").randint(0, 2, len(first)) - 1
        )
        sums.append(
            [update.norm(), update @ signs, update @ first / (first @ first).clamp(min=1e-30)]
        )
    recorded = recording.arrays["checksums"]
    lengths, directions, decays = np.abs(np.array(sums) - recorded).T
    assert (lengths / recorded[:, 0]).max() < 5e-2
    assert np.sqrt(np.mean((directions / recorded[:, 0]) ** 2)) < 0.2
    assert np.quantile(decays, 0.9) < 6e-2 * recording.meta["total_decay"]


def test_detections(replay):
    arrays = replay.recording.arrays
    assert len(replay.found) == 2
    for sample in replay.found:
        found = sample.pred_instances[sample.pred_instances.masks.flatten(1).any(1)]
        ours = found.masks.flatten(1).float().numpy()
        theirs = np.unpackbits(arrays[f"masks_{sample.img_id}"], 1, ours.shape[1]).astype("f4")
        shared = theirs @ ours.T
        ious = shared / (theirs.sum(1, keepdims=True) + ours.sum(1) - shared)
        ious *= arrays[f"labels_{sample.img_id}"][:, None] == found.labels.numpy()
        gaps = np.abs(arrays[f"scores_{sample.img_id}"][:, None] - found.scores.numpy())
        pairs = linear_sum_assignment(gaps - ious)
        is_paired = ious[pairs] > 0.75
        assert is_paired.sum() >= 0.975 * max(ious.shape)
        assert gaps[pairs][is_paired].max() < 1e-3 and ious[pairs][is_paired].min() > 0.99
