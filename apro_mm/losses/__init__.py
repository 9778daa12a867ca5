"""Losses from cheap labels. Tensors in, losses out.

Importing registers them with MMEngine, where that is installed.
"""

from apro_mm.losses.apro import APro
from apro_mm.losses.bbtp import BagLoss, SmoothnessLoss
from apro_mm.losses.boxinst import BoxInstPairwiseLoss
from apro_mm.losses.dense_kernel import DenseCRFLoss, KernelCutLoss, NormalisedCutLoss
from apro_mm.losses.discobox import DiscoBoxLoss
from apro_mm.losses.grid_crf import GridCRFLoss
from apro_mm.losses.group import Group, Instances
from apro_mm.losses.guide import Guide
from apro_mm.losses.levelset import LevelsetLoss
from apro_mm.losses.local_consistency import LocalConsistencyLoss
from apro_mm.losses.mean_field import MeanFieldLoss
from apro_mm.losses.pairwise import PairwiseLoss, PairwiseSum, Ratio
from apro_mm.losses.partial_cross_entropy import PartialCrossEntropy
from apro_mm.losses.projection import BoxProjectionLoss
from apro_mm.losses.tree_energy import TreeEnergyLoss

__all__ = [
    "APro",
    "BagLoss",
    "BoxInstPairwiseLoss",
    "BoxProjectionLoss",
    "DenseCRFLoss",
    "DiscoBoxLoss",
    "GridCRFLoss",
    "Group",
    "Guide",
    "Instances",
    "KernelCutLoss",
    "LevelsetLoss",
    "LocalConsistencyLoss",
    "MeanFieldLoss",
    "NormalisedCutLoss",
    "PairwiseLoss",
    "PairwiseSum",
    "PartialCrossEntropy",
    "Ratio",
    "SmoothnessLoss",
    "TreeEnergyLoss",
]
