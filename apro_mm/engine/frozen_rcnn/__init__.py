"""Training Frozen R-CNN with MMEngine alone. Importing registers the parts of its config."""

from apro_mm.engine.frozen_rcnn.dataset import CachedViews
from apro_mm.engine.frozen_rcnn.loop import CachedViewsLoop
from apro_mm.engine.frozen_rcnn.optimiser import MuonConstructor, TrapezoidLR
from apro_mm.engine.frozen_rcnn.trainer import FrozenRCNNTrainer

__all__ = ["CachedViews", "CachedViewsLoop", "FrozenRCNNTrainer", "MuonConstructor", "TrapezoidLR"]
