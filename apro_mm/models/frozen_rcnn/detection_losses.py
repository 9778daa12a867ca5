"""The losses of the two stages that find boxes."""

from __future__ import annotations

import torch
import torch.nn.functional as F
from torch import Tensor
from torchvision.ops import box_area, box_iou, generalized_box_iou_loss, nms

from apro_mm.errors import AProError
from apro_mm.losses.pairwise import Ratio
from apro_mm.models.frozen_rcnn.box_head import OFFSET_UNIT, BoxHead, BoxMaps
from apro_mm.models.frozen_rcnn.boxes import clipped, intersections, shifted, sides, widened
from apro_mm.models.frozen_rcnn.dense_head import DenseBoxes
from apro_mm.models.frozen_rcnn.examples import Example

CANDIDATES, CENTRE_RADIUS = 13, 3  # as in RTMDet
FEWEST_REGIONS, MOST_REGIONS = 8, 20  # of each kind, in one view
WORST_IOU, BEST_IOU, LEAST_IOU_TO_CORRECT = 0.3, 0.9, 0.4


def dense_losses(dense: DenseBoxes, example: Example) -> dict[str, Ratio]:
    """RTMDet's: quality focal loss and GIoU, on places that are assigned by their own cost."""
    if not dense.boxes.isfinite().all():  # on which torch's sampling would crash the process
        raise AProError("training has diverged: lower the rate, or check the pretrained weights")
    places, owners, ious = _assigned(dense, example.boxes)
    targets = torch.zeros_like(dense.logits).index_put_((places,), ious)
    counts = (targets > 0) | ~_inside(dense.places[:, :2], example.ignored).any(1)
    errors = F.binary_cross_entropy_with_logits(dense.logits, targets, reduction="none")
    focal = errors * (targets - dense.logits.sigmoid()).square()
    overlap = generalized_box_iou_loss(dense.boxes[places], example.boxes[owners])
    return dict(
        loss_objects=Ratio((focal * counts).sum(), ious.sum()),
        loss_proposals=Ratio(2 * (overlap * ious).sum(), ious.sum()),
    )


@torch.no_grad()
def _assigned(dense: DenseBoxes, boxes: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The places that are to find an object, each one's box, and their IoUs: [M] each."""
    # The margin gives a box that is thinner than the finest stride some places.
    is_inside = _inside(dense.places[:, :2], widened(boxes, 0, least=4))
    near = is_inside.any(1).nonzero()[:, 0]
    if not len(near):
        return near, near, near.float()
    places, logits = dense.places[near], dense.logits[near, None]
    ious = box_iou(dense.boxes[near], boxes)
    distances = torch.cdist(places[:, :2], (boxes[:, :2] + boxes[:, 2:]) / 2) / places[:, 2:]
    costs = (F.softplus(logits) - logits * ious) * (ious - logits.sigmoid()).square()
    costs += 10 ** (distances - CENTRE_RADIUS).clamp(max=6) - 3 * (ious + 1e-7).log()
    most = min(CANDIDATES, len(near))
    wanted = ious.topk(most, 0).values.sum(0).floor().clamp(min=1)
    cheapest = costs.topk(most, 0, largest=False).indices
    is_wanted = torch.arange(most, device=boxes.device)[:, None] < wanted
    is_chosen = torch.zeros_like(ious, dtype=torch.bool).scatter_(0, cheapest, is_wanted)
    chosen = is_chosen.any(1).nonzero()[:, 0]
    owners = costs[chosen].masked_fill(~is_chosen[chosen], torch.inf).argmin(1)
    return near[chosen], owners, ious[chosen, owners]


def _inside(points: Tensor, boxes: Tensor) -> Tensor:
    """[P, 2] and [N, 4] -> [P, N]"""
    x, y = points[:, :1], points[:, 1:]
    return (x > boxes[:, 0]) & (x < boxes[:, 2]) & (y > boxes[:, 1]) & (y < boxes[:, 3])


def box_losses(
    head: BoxHead, maps: BoxMaps, dense: DenseBoxes, example: Example
) -> dict[str, Ratio]:
    regions = _regions(dense, example)
    # A spare box, which nothing overlaps, stands for the background.
    boxes = torch.cat([example.boxes, regions.new_tensor([[-9.0, -9, -8, -8]])])
    ious, owners = box_iou(regions, boxes).max(1)
    is_object = ious > LEAST_IOU_TO_CORRECT
    ignored_shares = intersections(regions, example.ignored).sum(1) / box_area(regions)
    counts = is_object | (ignored_shares < 0.5)
    judged = head(maps, regions)
    quality = ((ious - WORST_IOU) / (BEST_IOU - WORST_IOU)).clamp(0, 1)
    misjudged = F.binary_cross_entropy_with_logits(judged.quality, quality, reduction="none")
    offsets = (boxes[owners] - regions) / sides(regions).repeat(1, 2)
    misplaced = (judged.offsets - offsets).abs().mean(1) / OFFSET_UNIT
    labels = F.pad(example.labels, (0, 1))[owners]
    logits = head.class_logits(maps, regions, judged.hidden)
    misnamed = F.cross_entropy(logits, labels, reduction="none")
    return dict(
        loss_quality=Ratio((misjudged * counts).sum(), counts.sum().float()),
        loss_offsets=Ratio((misplaced * is_object).sum(), is_object.sum().float()),
        loss_classes=Ratio((misnamed * quality).sum(), quality.sum()),
    )


@torch.no_grad()
def _regions(dense: DenseBoxes, example: Example) -> Tensor:
    """[R, 4]: some of the first stage's best boxes, and true ones that were moved at random."""
    boxes = example.boxes
    count = min(max(3 * len(boxes), FEWEST_REGIONS), MOST_REGIONS)
    logits, best = dense.logits.topk(min(100 + 12 * len(boxes), len(dense.logits)))
    proposals = dense.boxes[best][nms(dense.boxes[best], logits, 0.6)][: count + len(boxes)]
    regions = proposals[torch.randperm(len(proposals))[:count]]
    deviations = torch.full_like(regions[:, :1], 0.03)
    if len(boxes):
        regions = torch.cat([regions, boxes[torch.randint(len(boxes), (count,))]])
        deviations = torch.cat([deviations, 0.2 * torch.rand(count, 1).to(boxes.device)])
    noise = torch.randn(regions.shape).to(regions.device)
    return clipped(shifted(regions, deviations * noise), example.rgb)
