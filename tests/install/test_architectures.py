"""What is built for which GPU, and what is said when it cannot be."""

from pathlib import Path
from types import SimpleNamespace

import pytest
import torch

from apro_mm.install import nvcc
from apro_mm.ops import cuda_support
from apro_mm.workflows import doctor
from tests.helpers import ROOT, run_python

CODES = "sm_75 sm_80 sm_86 sm_89 sm_90 sm_100 sm_103 sm_120 sm_121"


@pytest.fixture
def toolkit(monkeypatch):
    monkeypatch.delenv("TORCH_CUDA_ARCH_LIST", raising=False)
    monkeypatch.setattr(nvcc, "_output_of", lambda call: CODES if call[0] == "nvcc" else "")
    return SimpleNamespace(nvcc="nvcc", home=Path(), version=(13, 0))


def test_the_default_covers_every_generation_that_nvcc_has(toolkit):
    assert nvcc.buildable_archs(toolkit) == ("7.5;8.0;9.0;10.0;12.0+PTX", "")


def test_an_architecture_that_nvcc_lacks(toolkit, monkeypatch):
    monkeypatch.setenv("TORCH_CUDA_ARCH_LIST", "7.0;8.6;13.0")
    archs, note = nvcc.buildable_archs(toolkit)
    assert archs == "8.6;12.1+PTX" and "cannot build for compute capability 7.0" in note
    monkeypatch.setenv("TORCH_CUDA_ARCH_LIST", "7.0+PTX")
    with pytest.raises(ValueError, match=r"nvcc 13\.0 cannot build .* 7\.0: it supports 7\.5 to"):
        nvcc.buildable_archs(toolkit)


@pytest.mark.skipif(nvcc.find_toolkit() is None, reason="no nvcc")
def test_the_build_stops_if_it_can_serve_no_gpu_that_was_asked_for(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    monkeypatch.delenv("FORCE_CUDA", raising=False)
    folders = "--build-temp", tmp_path, "--build-lib", tmp_path
    result = run_python("setup.py", "build_ext", *folders, TORCH_CUDA_ARCH_LIST="3.0")
    assert result.returncode and "cannot build for compute capability 3.0" in result.stderr


@pytest.mark.parametrize(
    ("driver", "capability", "cause"),
    [
        ((13, 0), (8, 6), None),
        ((13, 2), (12, 0), None),
        ((12, 8), (8, 6), "driver is too old: it supports CUDA 12.8"),
        ((13, 0), (12, 0), "driver is too old"),  # to compile the PTX of 13.1
        ((13, 0), (7, 0), "this GPU has 7.0"),
    ],
)
def test_obstacles_are_named(driver, capability, cause):
    module = SimpleNamespace(cuda=SimpleNamespace(toolkit="13.1", archs="8.0;9.0+PTX"))
    obstacle = cuda_support.find_obstacle(module, driver, capability)
    assert obstacle is None if cause is None else cause in obstacle.cause


def test_doctor_names_a_driver_that_is_too_old_for_torch(monkeypatch):
    monkeypatch.setattr(cuda_support, "driver_version", lambda: (11, 4))
    monkeypatch.setattr(torch.version, "cuda", "13.0")
    (finding,) = (each for each in doctor.diagnose() if each.subject == "NVIDIA driver")
    assert finding.is_problem and "too old: it supports CUDA 11.4" in finding.state
