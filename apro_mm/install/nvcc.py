"""Finding the CUDA toolkit. setup.py loads this file on its own, so it imports only the stdlib."""

from __future__ import annotations

import os
import re
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

KERNEL_FLAGS = ["-std=c++17", "-O3", "--extended-lambda", "-Xcompiler=-fPIC,-fvisibility=hidden"]
# The PTX of 7.5 runs on every later GPU, after the driver has compiled it once.
FALLBACK_ARCHS = "7.5+PTX;8.0"
NAMED_ARCHS = {
    "Pascal": "6.0;6.1+PTX",
    "Volta": "7.0+PTX",
    "Turing": "7.5+PTX",
    "Ampere": "8.0;8.6+PTX",
    "Ada": "8.9+PTX",
    "Hopper": "9.0+PTX",
    "Blackwell": "10.0;12.0+PTX",
}


@dataclass(frozen=True)
class Toolkit:
    nvcc: str
    home: Path
    version: tuple[int, int]


def cuda_is_forced() -> bool:
    return os.environ.get("FORCE_CUDA") == "1"


def find_toolkit() -> Toolkit | None:
    """The first nvcc that answers: under CUDA_HOME or CUDA_PATH, on PATH, or in the usual place."""
    homes = [os.environ.get("CUDA_HOME"), os.environ.get("CUDA_PATH")]
    candidates = [f"{home}/bin/nvcc" for home in homes if home]
    for candidate in [*candidates, "nvcc", "/usr/local/cuda/bin/nvcc"]:
        nvcc = shutil.which(candidate)
        if nvcc is None:
            continue
        # The nvcc on PATH may be a wrapper script, so its folder says nothing: ask it.
        plan = _output_of([nvcc, "--dryrun", "-c", "probe.cu"])
        here = re.search(r"^#\$ _HERE_=(.+)$", plan, re.MULTILINE)
        release = re.search(r"release (\d+)\.(\d+)", _output_of([nvcc, "--version"]))
        if here and release:
            return Toolkit(nvcc, Path(here[1]).resolve().parent, (int(release[1]), int(release[2])))
    return None


def arch_list() -> str:
    """TORCH_CUDA_ARCH_LIST, or else this machine's GPUs, or else a list that runs anywhere."""
    chosen = os.environ.get("TORCH_CUDA_ARCH_LIST", "").strip()
    if chosen and chosen != "native":
        return chosen
    listing = _output_of(["nvidia-smi", "--query-gpu=compute_cap", "--format=csv,noheader"])
    present = sorted(set(re.findall(r"^\d+\.\d$", listing, re.MULTILINE)), key=float)
    return ";".join(present) + "+PTX" if present else FALLBACK_ARCHS


def gencode_flags(archs: str) -> list[str]:
    """nvcc's flags for a list in torch's syntax, such as ``8.0;8.6+PTX`` or ``Ampere``."""
    for name, numbers in NAMED_ARCHS.items():
        archs = archs.replace(name, numbers)
    flags = []
    for arch in re.split(r"[;,\s]+", archs.strip("; ")):
        match = re.fullmatch(r"(\d+)\.(\d[af]?)(\+PTX)*", arch)
        if match is None:
            raise ValueError(f"TORCH_CUDA_ARCH_LIST holds {arch!r}; write it like 8.0;8.6+PTX")
        number = match[1] + match[2]
        flags.append(f"-gencode=arch=compute_{number},code=sm_{number}")
        if match[3]:
            flags.append(f"-gencode=arch=compute_{number},code=compute_{number}")
    return list(dict.fromkeys(flags))


def _output_of(command: list[str]) -> str:
    try:
        result = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True)
    except (OSError, subprocess.SubprocessError):
        return ""
    return result.stdout + result.stderr
