"""The checks of `apro-mm doctor`."""

from __future__ import annotations

import platform
from collections.abc import Iterator
from importlib import metadata
from importlib.util import find_spec
from typing import NamedTuple

from apro_mm import __version__
from apro_mm.errors import REBUILD, extra_command
from apro_mm.install.mmcv import mmcv_problem


class Finding(NamedTuple):
    subject: str
    state: str
    cure: str | None = None
    is_problem: bool = False


def diagnose() -> Iterator[Finding]:
    yield Finding("apro-mm", f"{__version__} on Python {platform.python_version()}")
    try:
        import torch
    except (ImportError, OSError) as error:
        yield Finding("torch", str(error), "pip install torch torchvision", True)
        return
    yield Finding("torch", f"{torch.__version__}, {torch.cuda.device_count()} GPUs")
    yield from _kernels(torch.cuda.device_count())
    yield from _frameworks()


def _kernels(gpus: int) -> Iterator[Finding]:
    import torch

    from apro_mm.ops.backends import CpuBackend

    try:
        yield Finding("CPU kernels", f"{CpuBackend().isa.name}, {torch.get_num_threads()} threads")
    except ImportError as error:
        yield Finding("CPU kernels", str(error).partition(" The cure")[0], REBUILD, True)
        return
    except ValueError as error:
        yield Finding("CPU kernels", str(error), "unset APRO_MM_ISA", True)
        return
    yield from _cuda(gpus)


def _cuda(gpus: int) -> Iterator[Finding]:
    import torch

    from apro_mm.ops import cuda_support
    from apro_mm.ops.backends import CudaBackend, extension
    from apro_mm.ops.routing import find_fault

    module, driver = extension(), cuda_support.driver_version()
    note = f" ({module.build_note})" if getattr(module, "build_note", "") else ""
    if hasattr(module, "cuda"):
        built = f"built with CUDA {module.cuda.toolkit} for {module.cuda.archs}"
        yield Finding("CUDA kernels", built + note)
    else:
        yield Finding("CUDA kernels", f"not built{note}")
    if driver is not None:
        supports = "supports CUDA {}.{}".format(*driver)
        if torch.version.cuda and driver[0] < cuda_support.parse_version(torch.version.cuda)[0]:
            state = f"too old: it {supports}, and this torch needs {torch.version.cuda}"
            yield Finding(
                "NVIDIA driver", state, "update the driver, or install an older torch", True
            )
            return
        yield Finding("NVIDIA driver", supports)
    for index in range(gpus if torch.cuda.is_available() else 0):
        device, name = torch.device("cuda", index), torch.cuda.get_device_name(index)
        capability = cuda_support.capability_of(device)
        if obstacle := cuda_support.find_obstacle(module, driver, capability):
            yield Finding(f"GPU {index}", f"{name}: {obstacle.cause}", obstacle.cure, True)
        elif fault := find_fault(CudaBackend(device)):
            yield Finding(f"GPU {index}", f"{name}: {fault}", f"FORCE_CUDA=1 {REBUILD}", True)
        else:
            yield Finding(f"GPU {index}", f"{name}: agrees with the CPU")


def _frameworks() -> Iterator[Finding]:
    installed = False
    for name, fork, extra in (
        ("mmengine", "onedl-mmengine", "mm"),
        ("mmdet", "onedl-mmdetection", "det"),
        ("mmsegmentation", "onedl-mmsegmentation", "seg"),
    ):
        version, fork_version = _version(name), _version(fork)
        installed |= name != "mmengine" and bool(version or fork_version)  # which needs no mmcv
        if version and fork_version:
            again = f"pip install --no-deps {fork}" if name == "mmengine" else extra_command(extra)
            cure = f"pip uninstall -y {name} {fork} && {again}"
            yield Finding(name, f"{fork} is installed over it", cure, True)
        elif version or fork_version:
            yield Finding(name, version or f"{fork} {fork_version}")
        else:
            yield Finding(name, "not installed (optional)", extra_command(extra))
    if not installed:
        return
    problem = mmcv_problem()
    state = problem or f"{_version('mmcv') or _version('onedl-mmcv')}, with its ops"
    yield Finding("mmcv", state, "apro-mm install-mmcv" if problem else None, problem is not None)
    if _version("mmengine") and find_spec("pkg_resources") is None:
        state = "mmengine needs its pkg_resources"
        yield Finding("setuptools", state, 'pip install "setuptools<81"', True)
    if _version("mmsegmentation") and not (_version("ftfy") and _version("regex")):
        yield Finding("ftfy, regex", "mmsegmentation imports them", "pip install ftfy regex", True)


def _version(distribution: str) -> str | None:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None
