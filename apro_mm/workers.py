"""Sharing work: over torchrun's ranks, and over threads within each."""

from __future__ import annotations

import gc
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from datetime import timedelta
from typing import NamedTuple, TypeVar

import torch
from torch import distributed

from apro_mm.devices import choose_device

Task = TypeVar("Task")
Result = TypeVar("Result")

MOST_THREADS = 8  # beyond which they wait for Python's lock
LONGEST_WAIT = timedelta(days=30)  # one rank's share may take far longer than another's


class Ranks(NamedTuple):
    own: int = 0
    total: int = 1

    @property
    def is_first(self) -> bool:
        return self.own == 0

    @property
    def device(self) -> torch.device:
        return choose_device()

    def share_of(self, items: Sequence[Task]) -> Sequence[Task]:
        return items[self.own :: self.total]

    def wait_for_all(self) -> None:
        if self.total > 1:
            distributed.barrier()


@contextmanager
def joined_ranks(backend: str = "gloo") -> Iterator[Ranks]:
    """Those that torchrun started, or this process alone."""
    if int(os.environ.get("WORLD_SIZE", 1)) == 1 or "MASTER_ADDR" not in os.environ:
        yield Ranks()
        return
    distributed.init_process_group(backend, timeout=LONGEST_WAIT)
    try:
        yield Ranks(distributed.get_rank(), distributed.get_world_size())
    finally:
        gc.collect()  # Gloo's threads end only when nothing holds their group
        distributed.destroy_process_group()


def in_threads(
    work: Callable[[Task], Result], tasks: Iterable[Task], device: torch.device
) -> Generator[Result, None, None]:
    """The results in order, with few tasks in hand at a time.

    A crop is too small for torch to share among cores, so each core takes a crop of its own.
    """
    cores = torch.get_num_threads()
    threads = min(cores, MOST_THREADS if device.type == "cpu" else 2)
    started: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(threads)
    torch.set_num_threads(cores // threads)
    try:
        for task in tasks:
            started.append(pool.submit(work, task))
            if len(started) > 2 * threads:
                yield started.popleft().result()
        while started:
            yield started.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
        torch.set_num_threads(cores)
