"""The regularisers of Tang et al. on a kernel over all pairs of pixels. For classes only.

Normalised cut is from CVPR 2018, and the dense CRF loss and their sum, kernel cut, from ECCV 2018.
"""

from __future__ import annotations

from typing import Any

import torch
from torch import Tensor

from apro_mm.losses.group import Group
from apro_mm.losses.pairwise import PairwiseLoss, Ratio, mean_of
from apro_mm.losses.registry import registered
from apro_mm.ops.checks import check_positive
from apro_mm.ops.permutohedral import Lattice, pixel_features

TINY = 1.2e-38


@registered
class KernelCutLoss(PairwiseLoss):
    """With W the kernel and S_k a class's probabilities: the sum over classes of two terms.

    The dense CRF term is -S_k'WS_k, and the normalised cut's is -S_k'WS_k / 1'WS_k. Both are
    negative, as their authors' code drops a constant. Sums count the pixels of the guide's image,
    however coarse the prediction is.

    Args:
        crf_weight, cut_weight: Of the two terms. One that weighs 0 is left out.
        spatial_std, colour_std: The kernel's, in the image's pixels and in RGB from 0 to 255.
        clamp: Labelled pixels take their true class.
        absent_weight: If not None, a class that is not labelled in an image has neither term,
            and pays this for each pixel that it takes.
    """

    def __init__(
        self,
        crf_weight: float = 1e-8,
        cut_weight: float = 1.6,
        spatial_std: float = 60.0,
        colour_std: float = 12.0,
        clamp: bool = True,
        absent_weight: float | None = 1e-4,
        loss_weight: float = 1.0,
        warmup_iters: int = 0,
    ) -> None:
        super().__init__(use_sigmoid=False, loss_weight=loss_weight, warmup_iters=warmup_iters)
        check_positive("spatial_std", spatial_std)
        check_positive("colour_std", colour_std)
        self.crf_weight = crf_weight
        self.cut_weight = cut_weight
        self.spatial_std = spatial_std
        self.colour_std = colour_std
        self.clamp = clamp
        self.absent_weight = absent_weight

    def terms(self, group: Group) -> dict[str, Ratio]:
        pred = group.logits.softmax(1)
        known = torch.zeros_like(pred) if group.known is None else group.known.to(pred.dtype)
        is_labelled = known.sum(1, keepdim=True) > 0
        is_image = torch.where(is_labelled, 1, group.region)  # the rest is padding
        shares = (torch.where(is_labelled, known, pred) if self.clamp else pred) * is_image
        cell_area = group.guide.image.shape[2:].numel() / pred.shape[2:].numel()
        within, volume = self._associations(shares, is_image, group, cell_area)

        counts = torch.ones_like(within)
        terms = {}
        if self.absent_weight is not None:
            counts = known.amax((2, 3)).ceil()
            taken = cell_area * (pred * is_image).sum((2, 3))
            terms["loss_absent"] = self.absent_weight * taken * (1 - counts)
        if self.crf_weight:
            terms["loss_dense_crf"] = -self.crf_weight * cell_area**2 * within * counts
        if self.cut_weight:
            # A class with no volume would overflow the gradient, even where it does not count.
            volume = torch.where(counts * volume > TINY**0.5, volume, 1)
            terms["loss_normalised_cut"] = -self.cut_weight * counts * within / volume
        return {name: mean_of(by_class.sum(1)) for name, by_class in terms.items()}

    def _associations(
        self, shares: Tensor, is_image: Tensor, group: Group, cell_area: float
    ) -> tuple[Tensor, Tensor]:
        """S_k'WS_k and 1'WS_k, each [B, K]."""
        size, filtered = shares.shape[2:], []
        for rgb, maps in zip(
            group.guide.at(size).rgb(), torch.cat([shares, is_image], 1), strict=True
        ):
            features = pixel_features(size, self.spatial_std / cell_area**0.5, rgb, self.colour_std)
            filtered.append(Lattice(features).filter(maps.flatten(1).T.contiguous()).T)
        spread, degrees = torch.stack(filtered).split([shares.shape[1], 1], 1)
        within = (shares.flatten(2) * spread).sum(2)
        # W is symmetric, so the gradient is twice what passes through one side.
        return 2 * within - within.detach(), (shares.flatten(2) * degrees).sum(2)


@registered
class NormalisedCutLoss(KernelCutLoss):
    """The normalised cut's term alone."""

    def __init__(self, **options: Any) -> None:
        super().__init__(crf_weight=0.0, **options)


@registered
class DenseCRFLoss(KernelCutLoss):
    """The dense CRF's term alone, with its own kernel, and no special case for labels."""

    def __init__(self, **options: Any) -> None:
        defaults: dict[str, Any] = dict(
            spatial_std=80.0, colour_std=13.0, clamp=False, absent_weight=None
        )
        super().__init__(cut_weight=0.0, **defaults | options)
