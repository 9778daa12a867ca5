"""How much refinement restores true masks that were blurred, as a stand-in for a coarse teacher."""

from __future__ import annotations

from pathlib import Path

import torch
import torch.nn.functional as F

from apro_mm.data.files import read_stems
from apro_mm.data.images import read_label_png, read_rgb
from apro_mm.data.marks.strokes import UNLABELLED
from apro_mm.ops.guides import guide_from_rgb
from apro_mm.ops.refinement import Refinement, best_classes
from apro_mm.progress import progress_bar

CLASSES, STRIDE = 21, 32
VARIANTS = {
    "none": None,
    "plain propagation": Refinement(power=1, area_rounds=0),
    "global": Refinement(local_zeta=None, power=3),
    "local": Refinement(global_zeta=None, power=3),
    "both": Refinement(power=3),
    "default": Refinement(),
}


def score_refinements(voc: Path, split: str) -> dict:
    """The mIoU of each variant. `voc` is the folder VOCdevkit/VOC2012."""
    confusions = {name: torch.zeros(CLASSES**2, dtype=torch.long) for name in VARIANTS}
    for stem in progress_bar(read_stems(voc / f"ImageSets/Segmentation/{split}.txt"), delay=2):
        truth = torch.from_numpy(read_label_png(voc / f"SegmentationClass/{stem}.png")).long()
        guide = guide_from_rgb(
            torch.from_numpy(read_rgb(voc / f"JPEGImages/{stem}.jpg")).permute(2, 0, 1)[None]
        )
        size, labelled = (truth.shape[0], truth.shape[1]), truth != UNLABELLED
        # Absent classes stay at zero throughout, so they are left out. Void is no class.
        present, indices = truth.masked_fill(~labelled, 0).unique(return_inverse=True)
        planes = (F.one_hot(indices).permute(2, 0, 1) * labelled)[None].float()
        coarse = F.adaptive_avg_pool2d(planes, (-(-size[0] // STRIDE), -(-size[1] // STRIDE)))
        for name, refinement in VARIANTS.items():
            scores = coarse if refinement is None else refinement(coarse, guide)
            pairs = truth * CLASSES + present[best_classes(scores[0], size)]
            confusions[name] += pairs[labelled].bincount(minlength=CLASSES**2)
    return {
        "split": split,
        **{name: _mean_iou(c.view(CLASSES, -1)) for name, c in confusions.items()},
    }


def _mean_iou(confusion: torch.Tensor) -> float:
    hits = confusion.diagonal()
    return 100 * float((hits / (confusion.sum(0) + confusion.sum(1) - hits)).nanmean())
