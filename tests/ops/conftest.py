import pytest
import torch

from apro_mm.ops import routing
from apro_mm.ops.backends import CpuBackend, CudaBackend, extension
from tests.ops.native import HostBuildBackend

ISAS = [isa.name for isa in extension().cpu.supported_isas()]


def make_backend(name):
    if name == "cuda":
        if not torch.cuda.is_available():
            pytest.skip("no GPU")
        return CudaBackend(torch.device("cuda", 0))  # no host route to hide behind
    return HostBuildBackend() if name == "cuda-on-host" else CpuBackend(name)


@pytest.fixture(params=[*ISAS, "cuda-on-host", pytest.param("cuda", marks=pytest.mark.gpu)])
def device(request, monkeypatch):
    """Runs a test on each backend, and gives the device for its tensors."""
    backend = make_backend(request.param)
    monkeypatch.setattr(routing, "backend_for", lambda device: backend)
    return backend.device


@pytest.fixture(params=["cuda-on-host", pytest.param("cuda", marks=pytest.mark.gpu)])
def cuda_backend(request):
    return make_backend(request.param)
