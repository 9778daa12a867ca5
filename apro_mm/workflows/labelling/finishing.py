"""From the teacher's beliefs about one image's boxes to their masks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from apro_mm.data.annotations import Record, is_ignored
from apro_mm.data.crops import Box
from apro_mm.data.masks import window_run_lengths
from apro_mm.data.patches import MaskPatch
from apro_mm.inference.blending import final_logits
from apro_mm.inference.overlaps import MaskCandidate, fill_with_what_is_free, resolve_overlaps
from apro_mm.inference.tidying import NO_TIDYING, Tidying
from apro_mm.models.student import Student
from apro_mm.teachers.box_logits import BoxLogits, confidence
from apro_mm.workflows.labelling.options import LABELLED, NOT_FOUND, OUTSIDE, TOO_SMALL


class Item(NamedTuple):
    """An annotation and its place in the set. The teacher is not asked about one under a pixel."""

    place: int
    annotation: Record
    box: Box
    is_kept: bool
    is_askable: bool

    def own_mask_in_box(self, image_size: Sequence[int]) -> Tensor:
        """The mask that the user gave: [h, w] of bool."""
        patch = MaskPatch.from_coco(self.annotation["segmentation"], image_size[:2])
        return torch.from_numpy(patch.over(self.box))


def finish(
    rgb: np.ndarray,
    items: Sequence[Item],
    beliefs: dict[int, BoxLogits],
    student: Student | None,
    is_loose: bool = False,
    tidying: Tidying = NO_TIDYING,
) -> list[Record]:
    """For each item that keeps no mask: its `place`, new `fields`, `outcome` and `others`.

    Args:
        rgb: [H, W, 3]
        beliefs: By place, for those that are askable.
    """
    whole = Box(0, 0, rgb.shape[1], rgb.shape[0])
    claims = {}
    for item in (each for each in items if not each.box.is_empty):
        if item.is_kept:
            claims[item.place] = MaskCandidate(item.box, item.own_mask_in_box(rgb.shape))
        elif item.is_askable:
            logits = final_logits(rgb, item.box, beliefs[item.place], student, is_loose)
            claims[item.place] = own = MaskCandidate.of(item.box, logits)
            own.mask = tidying(own.mask)
    # A crowd is a region in which objects are not told apart, so it disputes nothing.
    rivals = [claims[i.place] for i in items if i.place in claims and not is_ignored(i.annotation)]
    resolve_overlaps(rivals)

    results = []
    for item in (each for each in items if not each.is_kept):
        claim, sureness = claims.get(item.place), 0.0
        if claim is None:
            outcome = OUTSIDE if item.box.is_empty else TOO_SMALL
            claim = MaskCandidate(item.box, torch.ones(item.box.size, dtype=torch.bool))
        elif claim.mask.any():
            outcome, sureness = LABELLED, confidence(beliefs[item.place], claim.mask)
        else:
            outcome = NOT_FOUND
            fill_with_what_is_free(claim, rivals)
        fields = dict(mask_fields(claim, whole), mask_confidence=round(sureness, 3))
        others = _other_masks(item.box, beliefs.get(item.place), whole)
        results.append(dict(place=item.place, fields=fields, outcome=outcome, others=others))
    return results


def _other_masks(box: Box, belief: BoxLogits | None, whole: Box) -> list[Record]:
    if belief is None or belief.others is None:
        return []
    candidates = (MaskCandidate.of(box, mask.float() - 0.5) for mask in belief.others)
    return [mask_fields(each, whole)["segmentation"] for each in candidates]


def mask_fields(claim: MaskCandidate, whole: Box) -> Record:
    lengths = window_run_lengths(claim.mask.numpy(), claim.box.x0, claim.box.y0, whole.size)
    return dict(segmentation=lengths, area=int(claim.mask.sum()))
