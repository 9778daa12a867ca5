"""The one place where a device is chosen."""

from __future__ import annotations

import os
import re
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, TypeAlias

from apro_mm.errors import InputError, InstallError
from apro_mm.log import logger

if TYPE_CHECKING:
    import torch

Device: TypeAlias = "str | torch.device | None"
OTHER_TORCH = "Install the torch that pytorch.org lists for this GPU, or give --device cpu"


def check_device_name(device: Device) -> None:
    """Needs no torch."""
    if device is not None and not re.fullmatch(r"auto|cpu|cuda(:\d+)?", str(device)):
        raise InputError(f"--device is cpu, cuda, or one GPU such as cuda:1; got {str(device)!r}")


def choose_device(device: Device = None) -> torch.device:
    """The named device, once it is sure to work. By default a GPU, if torch sees one."""
    check_device_name(device)
    import torch

    name = str(device or "auto")
    if name == "auto" and not torch.cuda.is_available():
        if _has_unseen_gpu():
            logger.warning(f"This torch cannot use the GPU, so the CPU works. {OTHER_TORCH}.")
        name = "cpu"
    if name == "cpu":
        return torch.device("cpu")
    if not torch.cuda.is_available():
        cause = "sees no GPU" if torch.version.cuda else "was built without CUDA"
        raise InstallError(f"--device {name}: this torch {cause}. {OTHER_TORCH}")
    count, number = torch.cuda.device_count(), name.partition(":")[2]
    rank = os.environ.get("LOCAL_RANK") or os.environ.get("SLURM_LOCALID") or 0
    index = int(number) if number else int(rank) % count
    if index >= count:
        raise InputError(f"--device {name}: the last GPU here is cuda:{count - 1}")
    gpu = torch.device("cuda", index)
    try:
        torch.ones(1, device=gpu).add_(1).item()
    except RuntimeError as error:
        cause = str(error).partition("\n")[0]
        raise InstallError(f"This torch cannot use {gpu} ({cause}). {OTHER_TORCH}") from None
    return gpu


def fastest_precision(device: torch.device) -> AbstractContextManager:
    """16 bits for a frozen encoder, where the device has them."""
    import torch

    if device.type == "cuda":
        return torch.autocast("cuda", torch.float16)
    has_bf16 = getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()
    return torch.autocast("cpu", torch.bfloat16) if has_bf16 else nullcontext()


def _has_unseen_gpu() -> bool:
    return "CUDA_VISIBLE_DEVICES" not in os.environ and os.path.exists("/dev/nvidia0")
