"""Time and memory of one call."""

from __future__ import annotations

import os
import statistics
import time
from collections.abc import Callable, Sequence
from itertools import accumulate
from operator import methodcaller

import torch
from torch import Tensor

from apro_mm.ops import routing

TURNS = 3


def median_ms(call: Callable[[], object], device: torch.device, seconds: float) -> float:
    """Calls again and again for about `seconds`, and at least three times."""
    times: list[float] = []
    while len(times) < 3 or sum(times) < seconds:
        start = time.perf_counter()
        call()
        if device.type == "cuda":
            torch.cuda.synchronize(device)
        times.append(time.perf_counter() - start)
    return 1000 * statistics.median(times)


def in_turns(
    calls: Sequence[Callable[[], object]], device: torch.device, seconds: float
) -> list[float]:
    """Each call's `median_ms`. They take turns, so that a slow spell of the machine hits all."""
    turns = [[median_ms(call, device, seconds / TURNS) for call in calls] for _ in range(TURNS)]
    return [statistics.median(times) for times in zip(*turns, strict=True)]


def peak_bytes(call: Callable[[], Tensor], device: torch.device) -> int:
    """The most that torch holds for the call: the result, and all the kernels' workspace."""
    if device.type == "cuda":
        torch.cuda.reset_peak_memory_stats(device)
        before = torch.cuda.memory_allocated(device)
        call()
        return torch.cuda.max_memory_allocated(device) - before
    os.environ.setdefault("KINETO_LOG_LEVEL", "6")  # or the profiler logs between the tables
    routing.backend_for.cache_clear()  # and with it the workspace that it keeps
    with torch.autograd.profiler.profile(profile_memory=True) as profile:
        call()
    assert profile.kineto_results is not None
    changes = [event for event in profile.kineto_results.events() if event.name() == "[memory]"]
    start = "start_ns" if hasattr(changes[0], "start_ns") else "start_us"  # in older torch
    return max(accumulate(event.nbytes() for event in sorted(changes, key=methodcaller(start))))
