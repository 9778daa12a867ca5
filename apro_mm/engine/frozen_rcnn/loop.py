"""The training loop of a model on cached features."""

from __future__ import annotations

from pathlib import Path

from mmengine.dist import is_main_process
from mmengine.registry import LOOPS
from torch import nn

from apro_mm.data.work_dir import WorkDir
from apro_mm.engine.frozen_rcnn.dataset import CachedViews
from apro_mm.engine.loops import ResumableIterLoop
from apro_mm.engine.runner import unwrapped
from apro_mm.errors import InputError
from apro_mm.models.frozen_rcnn.storage import StoredModel, save_model

VIEWS_FOR_STATISTICS = 24


@LOOPS.register_module()
class CachedViewsLoop(ResumableIterLoop):
    """Computes the features first, and at the end writes model.safetensors."""

    def run(self) -> nn.Module:
        dataset, model = self.dataloader.dataset, unwrapped(self.runner.model)
        if not isinstance(dataset, CachedViews) or self.dataloader.num_workers:
            raise InputError("CachedViewsLoop needs a CachedViews data set, and num_workers=0")
        work_dir = WorkDir(Path(self.runner.work_dir))
        if self.iter < self.max_iters:
            dataset.attach(model, work_dir.cache)
            dataset.fill_cache()
            if is_main_process():
                work_dir.model.unlink(missing_ok=True)  # the checkpoints will soon be newer
        if self.iter == 0:
            indices = range(min(len(dataset), VIEWS_FOR_STATISTICS))
            model.network.suit(dataset.images, (dataset[index].features for index in indices))
        trained = super().run()
        if is_main_process():
            save_model(work_dir.model, StoredModel(model.network, dataset.categories))
        return trained
