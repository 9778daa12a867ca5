"""Builds apro_mm._ext from ops/. It needs no torch. The metadata is in pyproject.toml."""

import importlib.util
import json
import os
import subprocess
import sys
import tempfile
from glob import glob
from pathlib import Path
from types import ModuleType

from pybind11.setup_helpers import ParallelCompile, Pybind11Extension, build_ext
from setuptools import setup
from setuptools.command.build_py import build_py
from setuptools.errors import CompileError, LinkError


def load_nvcc_module() -> ModuleType:
    spec = importlib.util.spec_from_file_location("nvcc", "apro_mm/install/nvcc.py")
    assert spec is not None and spec.loader is not None
    module = sys.modules["nvcc"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


nvcc = load_nvcc_module()


class BuildOps(build_ext):
    def build_extension(self, extension: Pybind11Extension) -> None:
        openmp = self.has_openmp()
        if openmp:
            extension.extra_compile_args.append("-fopenmp")
            extension.extra_link_args.append("-fopenmp")
        cuda = self.add_cuda(extension)
        self.force = True  # FORCE_CUDA and the architectures may have changed, if no file has
        super().build_extension(extension)
        print(f"apro-mm: built CPU kernels ({'OpenMP' if openmp else 'std::thread'}) and {cuda}")

    def has_openmp(self) -> bool:
        # On macOS a second OpenMP runtime beside torch's aborts the process.
        if sys.platform != "linux":
            return False
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.cpp")
            source.write_text("#include <omp.h>\nint probe() { return omp_get_max_threads(); }\n")
            flags = ["-fopenmp", "-fPIC"]
            try:
                objects = self.compiler.compile([str(source)], folder, extra_postargs=flags)
                self.compiler.link_shared_object(objects, "probe.so", folder, extra_postargs=flags)
            except (CompileError, LinkError):
                return False
        return True

    def add_cuda(self, extension: Pybind11Extension) -> str:
        """Adds the CUDA kernels where that is possible, and says what happened."""
        try:
            built, note = self.compile_cuda(extension)
        except CompileError as error:
            if nvcc.cuda_is_forced():
                raise CompileError(f"FORCE_CUDA=1, but {error}") from None
            built, note = "no CUDA kernels", str(error)
        # pip hides what a build prints, so the module keeps the note, for `doctor`.
        extension.define_macros.append(("APRO_BUILD_NOTE", json.dumps(note, ensure_ascii=False)))
        return f"{built} ({note})" if note else built

    def compile_cuda(self, extension: Pybind11Extension) -> tuple[str, str]:
        if os.environ.get("FORCE_CUDA") == "0":
            raise CompileError("FORCE_CUDA=0")
        toolkit = nvcc.find_toolkit()
        if toolkit is None:
            raise CompileError("no nvcc was found; CUDA_HOME names the toolkit")
        try:
            archs, note = nvcc.buildable_archs(toolkit)
        except ValueError as error:
            # These GPUs were asked for or found, so a build without them would be no success.
            raise SystemExit(f"apro-mm: {error}, or FORCE_CUDA=0 for CPU kernels alone") from None
        output = Path(self.build_temp, "cuda_kernels.o")
        output.parent.mkdir(parents=True, exist_ok=True)
        command = [toolkit.nvcc, *nvcc.KERNEL_FLAGS, *nvcc.gencode_flags(archs), "--threads=0"]
        command += ["-Iops", "-c", "ops/cuda/kernels.cu", "-o", str(output)]
        print(" ".join(command), flush=True)
        if subprocess.run(command, check=False).returncode:
            raise CompileError(f"{toolkit.nvcc} failed for the architectures {archs}")
        extension.extra_objects.append(str(output))
        extension.define_macros.append(("APRO_CUDA_ARCHS", f'"{archs}"'))
        version = ".".join(map(str, toolkit.version))
        extension.define_macros.append(("APRO_CUDA_TOOLKIT", f'"{version}"'))
        extension.library_dirs += [str(toolkit.home / name) for name in ("lib64", "lib")]
        # Static, so that the module loads without a driver; hidden, so that it never meets torch's.
        extension.libraries += ["cudart_static", "rt", "dl", "pthread"]
        extension.extra_link_args.append("-Wl,--exclude-libs,ALL")
        return f"CUDA kernels for {archs}", note


class BuildWithConfigs(build_py):
    def run(self) -> None:
        super().run()
        if not self.editable_mode:
            self.copy_tree("configs", str(Path(self.build_lib, "apro_mm", "configs")))


ParallelCompile("MAX_JOBS").install()
setup(
    ext_modules=[
        Pybind11Extension(
            "apro_mm._ext",
            ["ops/binding.cpp", *sorted(glob("ops/cpu/*.cpp"))],
            include_dirs=["ops"],
            cxx_std=17,
            # Without trapping maths, loops with a choice in them vectorise. Results are the same.
            extra_compile_args=["-O3", "-fno-trapping-math", "-fno-wrapv", "-Wall", "-Wno-psabi"],
        )
    ],
    cmdclass={"build_ext": BuildOps, "build_py": BuildWithConfigs},
)
