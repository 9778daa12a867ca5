"""DiscoBox's matching of an object, place by place, with earlier ones of its class."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor
from torchvision.ops import roi_align

from apro_mm.losses.group import Group, Instances
from apro_mm.ops.guides import resize

PLACES, MASK_SIDE = 7, 28  # along each side of a box
KEPT_A_CLASS = 100
MATCHES = 5
LEAST_LIKENESS = 0.7
ASPECT_RATIOS = 0.9, 1.2
REACH = 4  # of a place's first guesses
EPS = 1e-6


class Object(NamedTuple):
    """A box's feature [C, 7, 7], of unit length at each place, and its mask [28, 28]."""

    label: int
    box: list[float]
    feature: Tensor
    mask: Tensor

    @property
    def sides(self) -> tuple[float, float]:
        x0, y0, x1, y1 = self.box
        return max(x1 - x0, EPS), max(y1 - y0, EPS)

    @property
    def aspect(self) -> float:
        return self.sides[0] / self.sides[1]


def objects_in(group: Group, instances: Instances, chosen: Tensor) -> list[Object]:
    """Of one image's predictions, those at the indices `chosen`. Features keep their gradient."""
    boxes, (height, width) = instances.boxes[chosen], group.guide.image.shape[2:]

    def cut_out(maps: Tensor, sources: Tensor, side: int) -> Tensor:
        scale = boxes.new_tensor([maps.shape[3] / width, maps.shape[2] / height] * 2)
        regions = torch.cat([sources[:, None], boxes * scale], 1).to(maps.dtype)
        return roi_align(maps, regions, side, aligned=True)

    numbers = torch.arange(len(boxes), device=boxes.device)
    feature = group.guide.required_feature().float()
    features = F.normalize(cut_out(feature, torch.zeros_like(numbers), PLACES).relu(), eps=EPS)
    pred = group.logits[0, chosen, None].detach().float().sigmoid()
    masks = cut_out(pred, numbers, MASK_SIDE)[:, 0]
    return list(map(Object, instances.labels[chosen].tolist(), boxes.tolist(), features, masks))


class ObjectBank:
    """Each class's latest objects. It is in no checkpoint, and soon fills again."""

    def __init__(self, smallest_side: float) -> None:
        self.smallest_side = smallest_side
        self.kept: dict[int, deque[Object]] = defaultdict(deque)

    def add(self, new: Object) -> None:
        if min(new.sides) > self.smallest_side:
            kept = self.kept[new.label]
            # As views, they would keep their whole image's objects alive.
            kept.append(new._replace(feature=new.feature.clone(), mask=new.mask.clone()))
            if len(kept) > KEPT_A_CLASS:
                kept.popleft()

    @torch.no_grad()
    def matches(self, query: Object) -> list[Object]:
        """The first five that are alike in shape and in looks, or none if there are fewer."""
        low, high = ASPECT_RATIOS
        kept = [
            each for each in self.kept[query.label] if low <= query.aspect / each.aspect <= high
        ]
        if len(kept) < MATCHES:
            return []
        masks = torch.stack([each.mask for each in kept])
        cosines = (torch.stack([each.feature for each in kept]) * query.feature).sum(1)
        shared = _at_places(masks) * _at_places(query.mask[None])
        likenesses = [
            _soft_iou(masks, query.mask),
            _soft_iou(1 - masks, 1 - query.mask),
            (cosines * shared).sum((1, 2)) / (shared.sum((1, 2)) + EPS),
        ]
        is_alike = (torch.stack(likenesses) > LEAST_LIKENESS).all(0).tolist()
        alike = [each for each, passes in zip(kept, is_alike, strict=True) if passes]
        return alike[:MATCHES] if len(alike) >= MATCHES else []


def _at_places(masks: Tensor) -> Tensor:
    return resize(masks[None], (PLACES, PLACES))[0]


def _soft_iou(masks: Tensor, mask: Tensor) -> Tensor:
    both = masks * mask
    return both.sum((1, 2)) / ((masks + mask - both).sum((1, 2)) + EPS)


def transfer(query: Object, matches: Sequence[Object]) -> tuple[Tensor, Tensor]:
    """The correspondence loss, and what the matches say of object and background [2, 28, 28]."""
    features = torch.stack([each.feature for each in matches])
    cosines = torch.einsum("ci,ncj->nij", query.feature.flatten(1), features.flatten(2))
    chances, plan = cosines.softmax(2), _plan(cosines.detach())
    # As released, the chances pass through a second softmax.
    loss = F.cross_entropy(chances.flatten(0, 1), plan.argmax(2).flatten())

    links = _enlarged(_row_normalised(plan * chances.detach()))
    own, theirs = query.mask.flatten(), torch.stack([each.mask.flatten() for each in matches])
    priors = []
    for source, target in ((own, theirs), (1 - own, 1 - theirs)):
        agree = source[:, None] * target[:, None] > 0.5
        priors.append(((links * agree) @ target.clamp(0.1, 0.9)[..., None]).mean(0))
    return loss, torch.stack(priors).view(2, MASK_SIDE, MASK_SIDE)


def _plan(cosines: Tensor) -> Tensor:
    """[N, 49, 49] -> the same, in which neighbours have voted for moving alike."""
    steps = torch.arange(PLACES, device=cosines.device)
    places = torch.cartesian_prod(steps, steps)
    plan = cosines * ((places[:, None] - places).abs().amax(2) <= REACH)
    voters = _sum_of_shifts(torch.ones_like(plan[:1]))
    for _ in range(10):
        plan = _row_normalised(cosines + _row_normalised(_sum_of_shifts(plan) / voters))
    return plan


def _sum_of_shifts(plan: Tensor) -> Tensor:
    """Over the nine ways to move both ends of a link by the same step."""
    padded = F.pad(plan.view(-1, *[PLACES] * 4), (1,) * 8)
    spans = [slice(start, start + PLACES) for start in range(3)]
    shifts = [padded[:, rows, columns, rows, columns] for rows, columns in product(spans, spans)]
    return torch.stack(shifts).sum(0).view_as(plan)


def _row_normalised(plan: Tensor) -> Tensor:
    return plan / (plan.sum(2, keepdim=True) + EPS)


def _enlarged(links: Tensor) -> Tensor:
    """[N, 49, 49] -> [N, 784, 784], whose rows keep their sums."""
    for _ in ("one end", "the other"):
        maps = resize(links.unflatten(2, (PLACES, PLACES)), (MASK_SIDE, MASK_SIDE))
        links = maps.flatten(2).transpose(1, 2)
    return links / (MASK_SIDE / PLACES) ** 2


def priors_in_box(
    priors: Tensor, box: Sequence[float], image_size: Sequence[int], size: Sequence[int]
) -> Tensor:
    """[2, 28, 28] -> [2, *size], pasted into a box that is given in the image's pixels."""
    spans = []
    for start, end, full, count in zip(box[1::-1], box[:1:-1], image_size, size, strict=True):
        first = min(max(math.floor(start * count / full), 0), count - 1)
        spans.append(slice(first, min(max(math.ceil(end * count / full), first + 1), count)))
    pasted = priors.new_zeros(2, *size)
    pasted[:, spans[0], spans[1]] = resize(priors[None], [s.stop - s.start for s in spans])[0]
    return pasted
