"""Sharing the processor: with other programs, and within a container's quota."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from pathlib import Path

CGROUPS = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")
# Long enough to bridge the gap between two ops. OpenMP's own 300,000 last for milliseconds, in
# which a waiting thread holds the core that the thread it waits for needs.
SPINS = 1000


def usable_cores() -> int:
    """Those that this process may run on, or fewer if its quota pays for fewer."""
    return min([_allowed_cores(), *(max(math.floor(quota), 1) for quota in _quotas())])


def share_cores() -> None:
    """For a program's entry point, before torch is imported. A user's own settings stay."""
    if "OMP_WAIT_POLICY" not in os.environ:
        os.environ.setdefault("GOMP_SPINCOUNT", str(SPINS))
    cores = usable_cores()
    if cores < _allowed_cores() and "MKL_NUM_THREADS" not in os.environ:
        os.environ.setdefault("OMP_NUM_THREADS", str(cores))


def _allowed_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _quotas() -> Iterator[float]:
    """In cores, of this process's control group and of each above it."""
    for line in _text(MEMBERSHIP).splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        # In a container, the group's own folder may be mounted as the root.
        relative = Path(group.lstrip("/"))
        for folder in (relative, *relative.parents):
            if quota := _quota_of(CGROUPS / ("cpu" if controllers else "") / folder):
                yield quota


def _quota_of(folder: Path) -> float | None:
    """Version 2 of control groups has one file, and version 1 has two."""
    names = "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"
    numbers = " ".join(_text(folder / name) for name in names).split()
    if len(numbers) != 2 or not all(number.isdigit() for number in numbers):  # "max", or -1
        return None
    return int(numbers[0]) / int(numbers[1])


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
