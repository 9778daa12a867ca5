"""What a head hands to a pairwise loss."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from torch import Tensor

from apro_mm.losses.guide import Guide
from apro_mm.ops.checks import at_least_fp32


class Instances(NamedTuple):
    """The objects that one image's K predictions stand for. Several may stand for the same.

    Attributes:
        owners: [K] each object's number within its image.
        labels: [K] their classes.
        boxes: [K, 4] in the pixels of the guide's image, as x0, y0, x1, y1.
        misfits: [K] are least for the prediction that suits its object best.
    """

    owners: Tensor
    labels: Tensor
    boxes: Tensor
    misfits: Tensor


@dataclass(frozen=True)
class Context:
    """What else is known about a group. Most losses need none of it.

    Attributes:
        teacher: The same predictions by a teacher network, whose feature is in its guide.
        prepared: What each loss worked out in its `prepared`.
    """

    instances: Instances | None = None
    teacher: Group | None = None
    prepared: Mapping[object, Any] = field(default_factory=dict)


class _Maps(NamedTuple):
    logits: Tensor
    guide: Guide
    region: Tensor
    known: Tensor | None = None


class Group(_Maps):
    """Predictions of one size, for images with equally many of them.

    Attributes:
        logits: [B, K, H, W]
        region: Where the loss applies. [B, K, H, W] box masks for instances, or [B, 1, H, W].
        known: [B, K, H, W] class probabilities where a pixel is labelled, and zeros elsewhere.
        context: Set through `told`. It is no field of the tuple, which always unpacks into four.
    """

    context = Context()

    def told(self, **facts: Any) -> Group:
        """A copy with these fields of its context set."""
        group = Group(*self)
        group.context = replace(self.context, **facts)
        return group


def checked_group(group: Group) -> Group:
    """The group in fp32 or fp64, if its shapes fit."""
    logits, region = group.logits, group.region
    if logits.dim() != 4 or region.shape not in (logits.shape, (len(logits), 1, *logits.shape[2:])):
        raise ValueError(
            "logits must be [B, K, H, W] and region [B, K or 1, H, W], "
            f"got {list(logits.shape)} and {list(region.shape)}"
        )
    logits = at_least_fp32(logits)
    checked = Group(logits, group.guide, region.to(logits.dtype), group.known)
    checked.context = group.context
    return checked
