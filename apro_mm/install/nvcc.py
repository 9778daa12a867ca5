"""Finding the CUDA toolkit. setup.py loads this file on its own, so it imports only the stdlib."""

from __future__ import annotations

import os
import re
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

KERNEL_FLAGS = ["-std=c++17", "-O3", "--extended-lambda", "-Xcompiler=-fPIC,-fvisibility=hidden"]
FALLBACK_ARCHS = "7.5;8.0+PTX"  # for an nvcc that cannot list its own
OLDEST_ARCH = 6.0  # the kernels' atomics need it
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


def arch_list(toolkit: Toolkit | None = None) -> str:
    """TORCH_CUDA_ARCH_LIST, or else this machine's GPUs, or else all that the toolkit supports."""
    chosen = os.environ.get("TORCH_CUDA_ARCH_LIST", "").strip()
    if chosen and chosen != "native":
        return chosen
    listing = _output_of(["nvidia-smi", "--query-gpu=compute_cap", "--format=csv,noheader"])
    present = sorted(set(re.findall(r"^\d+\.\d$", listing, re.MULTILINE)), key=float)
    if present:
        return ";".join(present) + "+PTX"
    # Code for a generation's first architecture runs on the rest of that generation.
    firsts: dict[int, str] = {}
    for arch in supported_archs(toolkit or find_toolkit()):
        firsts.setdefault(int(float(arch)), arch)
    return ";".join(firsts.values()) + "+PTX" if firsts else FALLBACK_ARCHS


def supported_archs(toolkit: Toolkit | None) -> list[str]:
    """Those that both this nvcc and our kernels support, such as "8.6", from the oldest."""
    listing = _output_of([toolkit.nvcc, "--list-gpu-code"]) if toolkit else ""
    archs = {f"{major}.{minor}" for major, minor in re.findall(r"sm_(\d+)(\d)\b", listing)}
    return sorted((arch for arch in archs if float(arch) >= OLDEST_ARCH), key=float)


def buildable_archs(toolkit: Toolkit) -> tuple[str, str]:
    """The part of `arch_list` that the toolkit can build, and a note on the rest, if any.

    Raises ValueError if it can build none of them.
    """
    wanted, supported = _split_archs(arch_list(toolkit)), supported_archs(toolkit)
    kept, refused = [], []
    for arch in wanted:
        number = re.sub(r"[af]?(\+PTX)*$", "", arch)
        if not supported or number in supported:
            kept.append(arch)
        elif float(number) > float(supported[-1]):  # the driver compiles PTX for a later GPU
            kept.append(f"{supported[-1]}+PTX")
        else:
            refused.append(number)
    if not refused:
        return ";".join(dict.fromkeys(kept)), ""
    note = (
        f"nvcc {toolkit.version[0]}.{toolkit.version[1]} cannot build for compute capability "
        f"{', '.join(refused)}: it supports {supported[0]} to {supported[-1]}. "
        "Set CUDA_HOME to a toolkit that does"
    )
    if not kept:
        raise ValueError(note)
    return ";".join(dict.fromkeys(kept)), note


def _split_archs(archs: str) -> list[str]:
    for name, numbers in NAMED_ARCHS.items():
        archs = archs.replace(name, numbers)
    listed = re.split(r"[;,\s]+", archs.strip("; "))
    for arch in listed:
        if not re.fullmatch(r"\d+\.\d[af]?(\+PTX)*", arch):
            raise ValueError(f"TORCH_CUDA_ARCH_LIST holds {arch!r}; write it like 8.0;8.6+PTX")
    return listed


def gencode_flags(archs: str) -> list[str]:
    """nvcc's flags for a list in torch's syntax, such as ``8.0;8.6+PTX`` or ``Ampere``."""
    flags = []
    for arch in _split_archs(archs):
        number = arch.partition("+")[0].replace(".", "")
        flags.append(f"-gencode=arch=compute_{number},code=sm_{number}")
        if arch.endswith("+PTX"):
            flags.append(f"-gencode=arch=compute_{number},code=compute_{number}")
    return list(dict.fromkeys(flags))


def _output_of(command: list[str]) -> str:
    try:
        result = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True)
    except (OSError, subprocess.SubprocessError):
        return ""
    return result.stdout + result.stderr
