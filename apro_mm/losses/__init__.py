"""Losses from cheap labels. Tensors in, losses out.

Importing registers them with MMEngine, where that is installed.
"""

from apro_mm.losses.apro import APro
from apro_mm.losses.boxinst import BoxInstPairwiseLoss
from apro_mm.losses.guide import Guide
from apro_mm.losses.mean_field import MeanFieldLoss
from apro_mm.losses.pairwise import Group, PairwiseLoss, PairwiseSum, Ratio
from apro_mm.losses.partial_cross_entropy import PartialCrossEntropy
from apro_mm.losses.projection import BoxProjectionLoss
from apro_mm.losses.tree_energy import TreeEnergyLoss

__all__ = [
    "APro",
    "BoxInstPairwiseLoss",
    "BoxProjectionLoss",
    "Group",
    "Guide",
    "MeanFieldLoss",
    "PairwiseLoss",
    "PairwiseSum",
    "PartialCrossEntropy",
    "Ratio",
    "TreeEnergyLoss",
]
