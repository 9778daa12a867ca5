"""An iteration-based loop that resumes at once."""

from __future__ import annotations

from collections import deque
from itertools import chain, islice, repeat

from mmengine.dataset import InfiniteSampler
from mmengine.registry import LOOPS
from mmengine.runner import IterBasedTrainLoop
from torch import nn


class _Batches(chain):
    def skip_iter(self, count: int) -> None:
        """onedl-mmengine skips with this, and MMEngine with `next`."""
        deque(islice(self, count), maxlen=0)


@LOOPS.register_module()
class ResumableIterLoop(IterBasedTrainLoop):
    """The stock loop loads and drops every batch it has already seen. This skips their indices."""

    def run(self) -> nn.Module:
        loader = self.dataloader
        sampler = getattr(loader.batch_sampler, "sampler", None)
        if self.iter > 0 and isinstance(sampler, InfiniteSampler):
            sampler.seed = self.runner.seed  # now the checkpoint's
            sampler.indices = sampler._indices_of_rank()
            deque(islice(sampler.indices, self.iter * loader.batch_sampler.batch_size), maxlen=0)
            self.dataloader_iterator = _Batches(repeat(None, self.iter), iter(loader))
        return super().run()
