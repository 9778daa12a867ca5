"""Compiles the test builds of ops/, again only when a source has changed."""

import hashlib
import importlib.util
import os
import subprocess
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import pybind11
import torch
from filelock import FileLock

from apro_mm.install.nvcc import KERNEL_FLAGS
from apro_mm.ops.backends import Backend, CudaBackend

HERE = Path(__file__).parent
ROOT = HERE.parents[2]
OPS = ROOT / "ops"
CXX = [
    os.environ.get("CXX", "c++"),
    "-std=c++20",
    "-pthread",
    "-Wno-psabi",
    f"-I{OPS}",
    f"-I{HERE}",
]
ON_HOST = ["-xc++", "-ffp-contract=off", '-DAPRO_EXECUTOR="host_executor.h"']
KERNELS = [OPS / "cuda/kernels.cu", *sorted(OPS.glob("cpu/*.cpp"))]


@cache
def build_folder():
    sources = sorted(p for p in [*OPS.rglob("*"), *HERE.iterdir()] if p.is_file())
    digest = hashlib.sha256(b"".join(p.read_bytes() for p in sources)).hexdigest()[:12]
    folder = ROOT / "build" / f"tests-{digest}"
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def make(name, *command):
    target = build_folder() / name
    if not target.exists():
        partial = target.with_name(f"partial-{name}")
        result = subprocess.run([*command, "-o", partial], capture_output=True, text=True)
        assert result.returncode == 0, result.stderr[-4000:]
        partial.rename(target)
    return target


def link_for_host(name, main, flags, link_flags=()):
    def compile_one(source):
        return make(f"{name}-{source.stem}.o", *CXX, *flags, *ON_HOST, "-c", source)

    # Two test workers may want the same build.
    with FileLock(build_folder() / f"{name}.lock"), ThreadPoolExecutor(os.cpu_count()) as pool:
        objects = list(pool.map(compile_one, [main, *KERNELS]))
        return make(name, *CXX, *flags, *link_flags, *objects)


def sanitized_program(sanitizers):
    flags = ["-O0", "-g1", f"-fsanitize={sanitizers}", "-fno-sanitize-recover=all"]
    return link_for_host(f"sanitized-{sanitizers.split(',')[0]}", HERE / "sanitized.cpp", flags)


def counting_program(toolkit):
    strict = ["-Werror=all-warnings", "-Xcompiler=-Wall,-Wextra,-Werror", "-arch=sm_80"]
    kernels = make("sm_80.o", toolkit.nvcc, *KERNEL_FLAGS, *strict, f"-I{OPS}", "-c", KERNELS[0])
    return make(
        "count", *CXX, "-O1", f"-I{toolkit.home}/include", HERE / "count_calls.cpp", kernels
    )


@cache
def host_module():
    includes = [f"-I{pybind11.get_include()}", f"-I{sysconfig.get_path('include')}"]
    macros = ['-DAPRO_CUDA_ARCHS="8.0"', '-DAPRO_CUDA_TOOLKIT="13.0"']
    flags = ["-O2", "-fPIC", "-fvisibility=hidden", *macros, *includes]
    library = link_for_host("host.so", OPS / "binding.cpp", flags, ["-shared"])
    spec = importlib.util.spec_from_file_location("host_build._ext", library)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


class HostBuildBackend(Backend):
    """The CUDA source, compiled for the CPU."""

    max_workspace = CudaBackend.max_workspace
    pays_for_launches = True

    def __init__(self, threads=3):
        super().__init__(host_module().cuda, torch.device("cpu"))
        self.threads = threads
        self.contexts = []

    def context(self):
        self.contexts.append(self.module.Context(self.threads))
        return self.contexts[-1]

    @property
    def launches(self):
        return sum(context.launches for context in self.contexts)
