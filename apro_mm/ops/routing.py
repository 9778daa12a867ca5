"""Choosing the backend for a device. A GPU must first agree with the CPU on a small case."""

from __future__ import annotations

import os
import warnings
from functools import cache
from typing import Any

import torch
from torch import Tensor

from apro_mm.ops.backends import Backend, CpuBackend, CudaBackend, extension
from apro_mm.ops.cuda_support import capability_of, driver_version, find_obstacle


class HostRouteWarning(UserWarning):
    """Tensors on an accelerator are being copied to the CPU kernels and back."""


def run_kernel(name: str, *arguments: Any) -> Any:
    """Calls a method of the backend for the first argument's device."""
    device = arguments[0].device
    return run_on(backend_for(device), name, arguments, result_device=device)


def pays_for_launches(device: torch.device) -> bool:
    """Whether few large calls are faster on this device than many small ones."""
    return backend_for(device).pays_for_launches


def run_on(backend: Backend, name: str, arguments: tuple, result_device: torch.device) -> Any:
    moved = [a.to(backend.device).contiguous() if isinstance(a, Tensor) else a for a in arguments]
    result = getattr(backend, name)(*moved)
    if isinstance(result, Tensor):
        return result.to(result_device)
    return tuple(part.to(result_device) for part in result)


@cache
def backend_for(device: torch.device) -> Backend:
    host = CpuBackend()
    if device.type == "cpu" or os.environ.get("APRO_MM_HOST_ROUTE") == "1":
        return host
    if device.type != "cuda" or torch.version.hip:
        reason = "it has no kernels for this kind of device"
    elif obstacle := find_obstacle(extension(), driver_version(), capability_of(device)):
        reason = f"{obstacle.cause}. The cure: {obstacle.cure}"
    else:
        backend = CudaBackend(device)
        fault = find_fault(backend)
        if fault is None:
            return backend
        reason = f"its CUDA kernels (built for {backend.module.archs}) failed their check: {fault}"
    message = f"apro-mm copies tensors on {device} to the CPU and back, because {reason}"
    warnings.warn(message, HostRouteWarning, stacklevel=2)
    return host


def find_fault(backend: Backend) -> str | None:
    """Compares every kernel with the CPU's on a fixed case. Returns what went wrong, or None."""
    host = CpuBackend()
    for dtype in (torch.float32, torch.float64):
        for name, arguments in _fixed_case(host, dtype).items():
            try:
                actual = run_on(backend, name, arguments, host.device)
                expected = run_on(host, name, arguments, host.device)
                torch.testing.assert_close(actual, expected, rtol=1e-4, atol=1e-4)
            except torch.cuda.OutOfMemoryError:
                raise  # says nothing about the kernels
            except (AssertionError, RuntimeError) as error:
                return f"{name} in {dtype}: {' '.join(str(error).split())}"
    return None


def _fixed_case(host: Backend, dtype: torch.dtype) -> dict[str, tuple]:
    generator = torch.Generator().manual_seed(0)
    # Several tiles, a short chunk of channels, many ties, and more edges than one block sorts.
    pred, guide = (
        torch.rand(2, channels, 45, 67, generator=generator, dtype=dtype, device="cpu")
        for channels in (9, 3)
    )
    guide = (guide * 8).floor() / 64
    tree = host.build_tree(guide)
    up = host.root_tree(tree[0], 45, 67)
    weights = pred[:, :1].clone()
    weights[..., 0, 0] = 0
    return {
        "build_tree": (guide,),
        "recost_tree": (pred, tree[0]),
        "propagate_tree": (pred, *tree, 0.03, 0.07),
        "propagate_window": (pred, guide, pred.flip(1), 0.15, 5, 3),
        "root_tree": (tree[0], 45, 67),
        "sweep_tree": (pred, weights, up),
    }
