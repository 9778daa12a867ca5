"""Calls into the compiled module: torch allocates, and the kernels get addresses."""

from __future__ import annotations

import importlib
import math
import os
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from types import ModuleType
from typing import Any

import torch
from torch import Tensor

from apro_mm.errors import REBUILD, InstallError

KEPT_WORKSPACE_BYTES = 2**27
TreeArrays = tuple[Tensor, Tensor, Tensor]


@cache
def extension() -> ModuleType:
    try:
        return importlib.import_module("apro_mm._ext")
    except ImportError as error:
        raise InstallError(f"apro_mm._ext does not load ({error}). The cure: {REBUILD}") from None


def empty_tree(guide: Tensor) -> TreeArrays:
    batch, pixels = guide.shape[0], guide.shape[2] * guide.shape[3]
    return (
        guide.new_empty(batch, pixels - 1, dtype=torch.int32),
        guide.new_empty(batch, pixels - 1),
        guide.new_empty(batch, 2 * pixels - 1, dtype=torch.int32),
    )


def empty_maps(like: Tensor) -> Tensor:
    return like.new_empty(like.shape)


class Backend(ABC):
    """The kernels of ops/common/kernels.inc, on contiguous tensors of one precision."""

    # Work that would need more scratch memory is done in parts. One channel is never divided.
    max_workspace: float = math.inf
    # Whether few large calls are worth some padding.
    pays_for_launches = False

    def __init__(self, module: ModuleType, device: torch.device) -> None:
        self.module = module
        self.device = device

    @abstractmethod
    def context(self) -> Any:
        """The module's Context for one call."""

    def device_guard(self) -> AbstractContextManager:
        return nullcontext()

    def workspace(self, size: int) -> Tensor:
        return torch.empty(size, dtype=torch.uint8, device=self.device)

    def new_maps(self, like: Tensor) -> Tensor:
        return empty_maps(like)

    def build_tree(self, guide: Tensor, max_cost: float | None = None) -> TreeArrays:
        tree = empty_tree(guide)
        self._launch("build_tree", guide, guide, math.inf if max_cost is None else max_cost, tree)
        return tree

    def recost_tree(self, guide: Tensor, edges: Tensor) -> TreeArrays:
        tree = empty_tree(guide)
        self._launch("recost_tree", guide, edges, guide, tree)
        return tree

    def propagate_tree(
        self,
        pred: Tensor,
        edges: Tensor,
        costs: Tensor,
        parents: Tensor,
        zeta: float,
        refine_zeta: float | None,
    ) -> Tensor:
        out = self.new_maps(pred)

        def first_pass(images: slice, channels: slice) -> tuple:
            tree = edges[images], costs[images], parents[images]
            return tree, pred[images, channels], zeta, out[images, channels]

        def second_pass(images: slice, channels: slice) -> tuple:
            return edges[images], refine_zeta, out[images, channels]

        self._launch_in_parts("propagate_tree", pred, first_pass)
        if refine_zeta is not None:
            self._launch_in_parts("propagate_self_guided", out, second_pass)
        return out

    def propagate_window(
        self, pred: Tensor, guide: Tensor, mask: Tensor | None, zeta: float, size: int, iters: int
    ) -> Tensor:
        out = self.new_maps(pred)
        self._launch(
            "propagate_window", pred, pred, mask, guide.shape[1], guide, zeta, size, iters, out
        )
        return out

    def root_tree(self, edges: Tensor, height: int, width: int) -> Tensor:
        up = edges.new_empty(edges.shape[0], 1, height, width)
        self._launch("root_tree", up, edges, up)
        return up

    def sweep_tree(self, values: Tensor, weights: Tensor, up: Tensor) -> tuple[Tensor, Tensor]:
        sums = self.new_maps(values), self.new_maps(values)
        self._launch("sweep_tree", values, up, weights, values, *sums)
        return sums

    def _launch_in_parts(
        self, name: str, like: Tensor, arguments_for: Callable[[slice, slice], tuple]
    ) -> None:
        """Halves the images, then an image's channels, until a part's workspace is small enough."""
        batch, channels = like.shape[:2]
        parts = [(slice(0, batch), slice(0, channels))]
        while parts:
            images, planes = parts.pop()
            part = like[images, planes]
            limit = self.max_workspace if len(part) * part.shape[1] > 1 else math.inf
            if self._launch(name, part, *arguments_for(images, planes), limit=limit):
                continue
            if len(part) > 1:
                parts += [(half, planes) for half in _halves(images)]
            else:
                parts += [(images, half) for half in _halves(planes)]

    def _launch(self, name: str, like: Tensor, *arguments: Any, limit: float = math.inf) -> bool:
        """Runs a kernel for the shape and precision of `like`, if its workspace is in the limit."""
        if like.numel() == 0:
            return True
        kernels = self.module.float64 if like.dtype == torch.float64 else self.module.float32
        kernel, addresses = getattr(kernels, name), _addresses(arguments)
        with self.device_guard():
            context = self.context()
            kernel(context, tuple(like.shape), *addresses)  # only measures the workspace
            if context.bytes_needed() > limit:
                return False
            workspace = self.workspace(context.bytes_needed())
            context.lend(workspace.data_ptr(), workspace.numel())
            kernel(context, tuple(like.shape), *addresses)
        return True


def _halves(whole: slice) -> tuple[slice, slice]:
    middle = (whole.start + whole.stop) // 2
    return slice(whole.start, middle), slice(middle, whole.stop)


def _addresses(argument: Any) -> Any:
    if isinstance(argument, Tensor):
        return argument.data_ptr()
    if isinstance(argument, tuple):
        return tuple(map(_addresses, argument))
    return 0 if argument is None else argument


class CpuBackend(Backend):
    def __init__(self, isa: str | None = None) -> None:
        """`isa` defaults to APRO_MM_ISA, and that to the widest that the processor runs."""
        super().__init__(extension().cpu, torch.device("cpu"))
        supported = {known.name: known for known in self.module.supported_isas()}
        name = isa or os.environ.get("APRO_MM_ISA") or list(supported)[-1]
        if name not in supported:
            raise ValueError(f"APRO_MM_ISA is {name!r}, but this processor runs {list(supported)}")
        self.isa = supported[name]
        self._kept = threading.local()

    def workspace(self, size: int) -> Tensor:
        """Fresh pages cost as much as a small kernel, so each thread keeps a modest workspace."""
        kept = getattr(self._kept, "workspace", None)
        if kept is not None and len(kept) >= size:
            return kept
        self._kept.workspace = kept = None
        fresh = self._on_huge_pages(super().workspace(size))
        if size <= KEPT_WORKSPACE_BYTES:
            self._kept.workspace = fresh
        return fresh

    def new_maps(self, like: Tensor) -> Tensor:
        return self._on_huge_pages(super().new_maps(like))

    def _on_huge_pages(self, tensor: Tensor) -> Tensor:
        self.module.prefer_huge_pages(tensor.data_ptr(), tensor.nbytes)
        return tensor

    def context(self) -> Any:
        return self.module.Context(torch.get_num_threads(), self.isa)


class CudaBackend(Backend):
    max_workspace = 2**30
    pays_for_launches = True

    def __init__(self, device: torch.device) -> None:
        super().__init__(extension().cuda, device)

    def context(self) -> Any:
        return self.module.Context(torch.cuda.current_stream(self.device).cuda_stream)

    def device_guard(self) -> AbstractContextManager:
        return torch.cuda.device(self.device)
