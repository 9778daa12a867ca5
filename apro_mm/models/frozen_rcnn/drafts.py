"""SAM's guess at the mask in a box, corrected by the object's own colours."""

from __future__ import annotations

import torch
import torch.nn.functional as F
from torch import Tensor

from apro_mm.models.frozen_rcnn.boxes import widened
from apro_mm.models.frozen_rcnn.layers import sample_boxes
from apro_mm.ops import local_propagate
from apro_mm.ops.colours import colour_bins, colour_likelihoods
from apro_mm.ops.guides import guide_from_rgb
from apro_mm.teachers.box_logits import Proposals, certainty, fitted_to_box, pool
from apro_mm.teachers.views import MEDIUM

SIDE, RIM = 96, 16  # cells over the box, and round it
DOUBTED, TRUSTED = 0.55, 0.8  # of SAM's own guess at its IoU, times its certainty
COLOUR_WEIGHT, COLOUR_ROUNDS, LOCAL_ITERS = 1.25, 2, 5


def draft_of(logits: Tensor, quality: Tensor, rgb: Tensor, box: Tensor) -> tuple[Tensor, float]:
    """Probabilities [SIDE, SIDE] over a box [4], and how far to trust them, from 0 to 1.

    Args:
        logits: [M, H / 4, W / 4] SAM's candidates for it, with their `quality` [M].
        rgb: [1, 3, H, W] from 0 to 255.
    """
    over_box = sample_boxes(logits[None], box[None], SIDE, 4)[0]
    pooled = pool([Proposals(over_box.cpu(), quality.cpu())], [MEDIUM])
    trust = (pooled.quality * certainty(pooled.logits) - DOUBTED) / (TRUSTED - DOUBTED)
    draft = sharpened_by_colour(fitted_to_box(pooled.logits).to(box.device), rgb, box)
    return draft, min(max(trust, 0), 1)


def sharpened_by_colour(logits: Tensor, rgb: Tensor, box: Tensor) -> Tensor:
    """Logits [SIDE, SIDE] over a box -> probabilities. SAM fills the gaps between thin parts."""
    crop = sample_boxes(rgb.float(), widened(box[None], RIM / SIDE), SIDE + 2 * RIM, 1)
    bins = colour_bins(crop[0])
    prior = posterior = F.pad(logits.clamp(-5, 5), (RIM,) * 4, value=-30)
    for _ in range(COLOUR_ROUNDS):
        inside = (2 * posterior).sigmoid()
        background, own = colour_likelihoods(torch.stack([1 - inside, inside]), bins).log()
        posterior = prior + COLOUR_WEIGHT * (own - background)[bins]
    guide = guide_from_rgb(crop)
    guide = guide / guide.std((2, 3)).mean().clamp(0.1, 1)
    spread = local_propagate(posterior.sigmoid()[None, None], guide, num_iters=LOCAL_ITERS)
    return spread[0, 0, RIM:-RIM, RIM:-RIM].clamp(0, 1)
