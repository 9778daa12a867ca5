"""Fitting `train`'s mask head to a set's boxes alone, with projection and APro."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from apro_mm.devices import fastest_precision
from apro_mm.losses import APro, BoxProjectionLoss, Group, Guide
from apro_mm.models.frozen_rcnn.boxes import shifted
from apro_mm.models.frozen_rcnn.losses import box_masks
from apro_mm.models.frozen_rcnn.mask_head import GRIDS, regions_round
from apro_mm.models.frozen_rcnn.outliner import BOX, Crop, Outliner
from apro_mm.models.muon import Muon, parameter_groups, trapezoid
from apro_mm.progress import progress_bar

# Our choices; docs/results.md says how they were made.
STEPS, BATCH, LEARNING_RATE, DECAY = 250, 8, 5e-3, 0.05
PROJECTION_WEIGHT, APRO_WARMUP = 5, 1 / 8
JITTER, MOST_JITTER = 0.02, 0.05  # of a box's sides


def fitted_outliner(crops: Sequence[Crop], steps: int = STEPS) -> Outliner:
    """The same crops give the same weights. It sees no mask, so it shares no teacher's faults."""
    device = crops[0].rgb.device
    apro = APro(
        global_term=dict(zeta=0.03, refine_zeta=0.03, weight=2.0),
        local_term=dict(zeta=0.15, weight=2.0),
        min_contrast=1.0,
    )
    with torch.random.fork_rng([device] if device.type == "cuda" else []), torch.enable_grad():
        torch.manual_seed(0)
        outliner = Outliner([each.shape[1] for each in crops[0].features]).to(device)
        outliner.standardisers.fit((crop.features for crop in crops), step=7)
        optimiser = Muon(parameter_groups(outliner), LEARNING_RATE, DECAY)
        for step in progress_bar(range(steps), "Learning from the boxes", steps, unit="step"):
            for group in optimiser.param_groups:
                group["lr"] = LEARNING_RATE * trapezoid(step, steps)
            batch = [crops[place] for place in torch.randint(len(crops), (BATCH,))]
            loss = _loss(outliner, batch, apro, min(step / steps / APRO_WARMUP, 1))
            optimiser.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(outliner.parameters(), 5)
            optimiser.step()
    return outliner.eval()


def _loss(outliner: Outliner, batch: list[Crop], apro: APro, apro_weight: float) -> Tensor:
    device = batch[0].rgb.device
    boxes = BOX.expand(len(batch), -1).to(device)
    noise = (JITTER * torch.randn(boxes.shape)).clamp(-MOST_JITTER, MOST_JITTER).to(device)
    regions = regions_round(shifted(boxes, noise))
    # A GPU's fp16 would need its gradients scaled, and a GPU is fast enough without.
    with fastest_precision(device) if device.type == "cpu" else nullcontext():
        logits, colours = outliner(batch, regions, GRIDS[1])
    inside = box_masks(boxes, regions, GRIDS[1])
    group = Group(logits[:, None], Guide(colours.float()), inside[:, None])
    outside = (F.softplus(logits) * (1 - inside)).mean()
    projection = BoxProjectionLoss(loss_weight=PROJECTION_WEIGHT)(group.logits, group.region)
    return outside + projection + apro_weight * sum(apro.pooled([group]).values())
