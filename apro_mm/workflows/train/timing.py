"""What a view and a step of Frozen R-CNN take on this machine, for `--minutes`."""

from __future__ import annotations

import statistics
import time
from typing import NamedTuple

import torch
from mmengine.config import Config

from apro_mm.engine.frozen_rcnn import CachedViews, FrozenRCNNTrainer, MuonConstructor
from apro_mm.models.frozen_rcnn.example_files import packed, unpacked
from apro_mm.models.frozen_rcnn.examples import make_example
from apro_mm.models.frozen_rcnn.length import BATCH_SIZE, Length

TRIAL_VIEWS, TRIAL_STEPS = 6, 8


class Costs(NamedTuple):
    """In seconds."""

    view: float
    step: float

    def seconds(self, length: Length) -> float:
        return length.views * self.view + length.steps * self.step


def measure_costs(config: Config, device: torch.device) -> Costs:
    dataset = CachedViews(**_arguments(dict(config.train_dataloader.dataset, views=TRIAL_VIEWS)))
    model = FrozenRCNNTrainer(**_arguments(config.model)).to(device)
    model.init_weights()
    stored, view_times = [], []
    for index, view in enumerate(dataset.views):
        start, image = time.monotonic(), dataset.images[view.image]
        parts = model.network.encoder, model.pretrained.sam
        stored.append(packed(make_example(dataset.pixels_of(index), image, view, *parts)))
        view_times.append(time.monotonic() - start)
    optimiser = MuonConstructor(dict(optimizer=config.optim_wrapper.optimizer))(model)
    step_times = []
    for step in range(TRIAL_STEPS):
        start, first = time.monotonic(), step * BATCH_SIZE
        batch = [unpacked(stored[(first + i) % TRIAL_VIEWS], device) for i in range(BATCH_SIZE)]
        losses = model.train_step(dict(inputs=batch), optimiser)
        float(losses["loss"].detach())  # waits for the device
        step_times.append(time.monotonic() - start)
    # The first calls warm up.
    return Costs(statistics.mean(view_times[1:]), statistics.mean(step_times[2:]))


def _arguments(part: dict) -> dict:
    return {name: value for name, value in part.items() if name != "type"}
