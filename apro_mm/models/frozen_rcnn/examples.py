"""What training needs of a view: its features, its boxes, and what is known of some masks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from apro_mm.data.crops import Box
from apro_mm.data.masks import decoded
from apro_mm.data.views import USUAL_ZOOMS, BoxedImage, TrainingView, ViewContents
from apro_mm.devices import fastest_precision
from apro_mm.models.frozen_rcnn.drafts import SIDE, draft_of
from apro_mm.models.frozen_rcnn.encoder import Features, FrozenEncoder
from apro_mm.models.frozen_rcnn.layers import resample_between
from apro_mm.ops.guides import resample
from apro_mm.teachers.sam2 import Sam2

MOST_DRAFTS, MOST_TRUE_MASKS = 6, 12  # in one view
LEAST_VISIBLE = 0.7


class Example(NamedTuple):
    """
    Attributes:
        rgb: [1, 3, H, W] from 0 to 255.
        boxes: [N, 4], with their `labels` [N].
        ignored: [I, 4] regions that are neither object nor background.
        outlined: [M] indices of the boxes whose masks are learnt in this view.
        targets: [M, S, S] probabilities over those boxes: true masks, or SAM's drafts.
        trust: [M] from 0 to 1, in each target.
        is_true: [M] whether the user gave it.
    """

    rgb: Tensor
    features: Features
    boxes: Tensor
    labels: Tensor
    ignored: Tensor
    outlined: Tensor
    targets: Tensor
    trust: Tensor
    is_true: Tensor


@torch.no_grad()
def make_example(
    rgb: np.ndarray, image: BoxedImage, view: TrainingView, encoder: FrozenEncoder, sam: Sam2
) -> Example:
    """For a view of an image [H, W, 3], on the encoder's device."""
    device = next(encoder.parameters()).device
    pixels = torch.from_numpy(view.pixels(rgb)).permute(2, 0, 1)[None].to(device)
    contents = view.contents(image)
    boxes = torch.from_numpy(contents.boxes).to(device)
    masked, unmasked = _boxes_to_outline(image, view, contents)
    targets = [_true_mask(image, view, contents, index).to(device) for index in masked]
    trust = [1.0] * len(masked)
    with fastest_precision(device):  # features are stored in 8 bits, so 16 lose nothing
        features = encoder(pixels)
        if unmasked:
            stages = [maps.permute(0, 2, 3, 1) for maps in features[:2]]
            stages += sam.trunk.later_stages(stages[1], done=2)
            proposals = sam.decode(stages, boxes[unmasked])
    for place, index in enumerate(unmasked):
        candidates = proposals.logits[place], proposals.quality[place]
        draft, own_trust = draft_of(*candidates, pixels, boxes[index])
        targets.append(draft)
        trust.append(own_trust)
    return Example(
        pixels,
        Features(*(maps.float() for maps in features)),
        boxes,
        torch.from_numpy(image.labels[contents.indices]).to(device),
        torch.from_numpy(contents.ignored).to(device),
        torch.tensor(masked + unmasked, dtype=torch.long, device=device),
        torch.stack(targets) if targets else boxes.new_zeros(0, SIDE, SIDE),
        boxes.new_tensor(trust),
        torch.arange(len(trust), device=device) < len(masked),
    )


def _boxes_to_outline(
    image: BoxedImage, view: TrainingView, contents: ViewContents
) -> tuple[list[int], list[int]]:
    """Of the view's boxes: some that have a mask, and some that have none."""
    random = np.random.default_rng([view.image, round(1e6 * view.zoom)])
    whole = random.permutation(np.flatnonzero(contents.visible >= LEAST_VISIBLE)).tolist()
    masked = [index for index in whole if image.masks[contents.indices[index]] is not None]
    unmasked = [index for index in whole if image.masks[contents.indices[index]] is None]
    is_far = view.zoom < USUAL_ZOOMS[0]  # where outlines are too coarse to be worth SAM's time
    return masked[:MOST_TRUE_MASKS], [] if is_far else unmasked[:MOST_DRAFTS]


def _true_mask(image: BoxedImage, view: TrainingView, contents: ViewContents, index: int) -> Tensor:
    """[S, S] over the part of its box that the view shows. Only this one mask is ever whole."""
    place, size = contents.indices[index], (image.height, image.width)
    (x0, y0, x1, y1), segmentation = image.boxes[place], image.masks[place]
    assert segmentation is not None
    box = Box.of((x0, y0, x1 - x0, y1 - y0), size)
    crop = decoded(segmentation, size)[box.y0 : box.y1, box.x0 : box.x1]
    step = max(min(crop.shape) // (4 * SIDE), 1)
    mask = torch.from_numpy(crop[::step, ::step].astype(np.float32))
    mask = resample(mask[None, None], (SIDE, SIDE))[0]
    source = torch.from_numpy(view.placed(np.array([box], float)))
    shown = torch.from_numpy(contents.boxes[index])[None]
    return resample_between(mask.flip(2) if view.flip else mask, source, shown, SIDE)[0]
