"""The CUDA source: against the CPU kernels at full size, under sanitizers, and call by call."""

import subprocess
import warnings
from types import SimpleNamespace

import pytest
import torch
import torch.nn.functional as F
from torch.utils._python_dispatch import TorchDispatchMode

from apro_mm.install.nvcc import find_toolkit
from apro_mm.ops import global_propagate, local_propagate, routing, tree_filter
from apro_mm.ops.backends import CpuBackend, CudaBackend, extension
from tests.ops import native
from tests.ops.cases import assert_close, make_guide

TOOLKIT = find_toolkit()
needs_nvcc = pytest.mark.skipif(TOOLKIT is None, reason="no nvcc")
needs_cuda_build = pytest.mark.skipif(
    TOOLKIT is None or extension().build_note == "FORCE_CUDA=0", reason="CUDA was left out"
)


def compare_with_cpu(backend, guide, channels):
    host = CpuBackend()
    pred = F.interpolate(torch.randn(1, channels, 9, 9) * 4, guide.shape[2:], mode="bilinear")
    pred = pred.sigmoid()

    def both(name, *arguments):
        return [routing.run_on(each, name, arguments, host.device) for each in (backend, host)]

    actual, tree = both("build_tree", guide)
    assert all(map(torch.equal, actual, tree))
    assert_close(*both("propagate_tree", pred, *tree, 0.01, None), 1e-6)
    assert_close(*both("propagate_tree", pred, *tree, 0.01, 0.07), 1e-5)
    assert_close(*both("propagate_window", pred, guide, (pred > 0.2).float(), 0.15, 5, 2), 1e-5)
    assert torch.equal(*both("root_tree", tree[0], *guide.shape[2:]))


@pytest.mark.parametrize("kind", ["photo", "flat", "ramp", "checkerboard"])
@pytest.mark.parametrize(
    "size", [(200, 304), (1, 50_000), pytest.param((1024, 1024), marks=pytest.mark.slow)]
)
def test_matches_the_cpu_kernels(cuda_backend, kind, size):
    # Off the grid of exact costs, so that rounding must agree too.
    compare_with_cpu(cuda_backend, make_guide(kind, 1, *size) / 1.1, 1 if size[0] > 200 else 2)


def test_matches_the_cpu_kernels_when_merges_form_one_chain(cuda_backend):
    steps = torch.linspace(0, 0.03, 20_000).double()
    compare_with_cpu(cuda_backend, steps.cumsum(0).float().view(1, 1, 1, -1), 2)


def test_results_do_not_depend_on_the_schedule():
    pred, guide = torch.rand(2, 3, 30, 40), make_guide("ties", 2, 30, 40)
    results = []
    for threads in (1, 2, 7):
        backend = native.HostBuildBackend(threads)
        results.append(backend.propagate_tree(pred, *backend.build_tree(guide), 0.01, 0.07))
    assert torch.equal(results[0], results[1]) and torch.equal(results[0], results[2])


def test_the_tree_filter_does_not_depend_on_the_schedule(monkeypatch):
    features, embedding = torch.randn(2, 4, 30, 40), torch.randn(2, 3, 30, 40) / 4
    results = []
    for threads in (1, 7):
        backend = native.HostBuildBackend(threads)
        monkeypatch.setattr(routing, "backend_for", lambda device, backend=backend: backend)
        inputs = [each.clone().requires_grad_() for each in (features, embedding)]
        filtered = tree_filter(*inputs)
        results.append([filtered, *torch.autograd.grad(filtered.square().sum(), inputs)])
    assert all(map(torch.equal, *results))


def test_a_cap_on_the_workspace_is_kept_and_changes_no_bit(cuda_backend, monkeypatch):
    pred, guide = (
        t.to(cuda_backend.device)
        for t in (torch.rand(3, 21, 30, 40), make_guide("photo", 3, 30, 40))
    )
    tree, sizes, allocate = cuda_backend.build_tree(guide), [], cuda_backend.workspace
    monkeypatch.setattr(
        cuda_backend, "workspace", lambda size: sizes.append(size) or allocate(size)
    )
    whole = cuda_backend.propagate_tree(pred, *tree, 0.01, 0.07)
    cap, sizes[:] = max(sizes) // 10, []
    monkeypatch.setattr(cuda_backend, "max_workspace", cap)
    assert torch.equal(cuda_backend.propagate_tree(pred, *tree, 0.01, 0.07), whole)
    assert max(sizes) <= cap and CudaBackend.max_workspace == 2**30


@pytest.mark.slow
@pytest.mark.parametrize("sanitizers", ["address,undefined", "thread"])
def test_sanitizers_find_nothing(sanitizers):
    result = subprocess.run([native.sanitized_program(sanitizers)], capture_output=True, text=True)
    assert (result.returncode, result.stdout, result.stderr) == (0, "agreed\n", "")


def count_calls(channels, side):
    """For each kernel: launches, host synchronisations, and launches on another stream."""
    command = [native.counting_program(TOOLKIT), str(channels), str(side)]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    return {name: tuple(map(int, counts)) for name, *counts in map(str.split, lines)}


@needs_nvcc
@pytest.mark.slow
def test_launches_grow_only_with_log_pixels_and_the_host_never_waits():
    small = count_calls(1, 64)
    assert len(small) == 7
    assert count_calls(7, 64) == count_calls(300, 64) == small
    middle, large = count_calls(1, 256), count_calls(1, 1024)
    for name in small:
        launches, waits, on_other_streams = zip(small[name], middle[name], large[name], strict=True)
        # Sixteen times the pixels add as many each time. Rounding up may add one more.
        assert 0 < launches[0] <= launches[1] <= launches[2], name
        assert launches[2] - launches[1] <= launches[1] - launches[0] + 1, name
        assert launches[2] < 2 * launches[0] and not any(waits + on_other_streams), name


@needs_nvcc
@pytest.mark.slow
def test_the_host_executor_counts_no_fewer_launches_than_the_device_code_makes():
    real, backend = count_calls(7, 256), native.HostBuildBackend()
    tree = backend.build_tree(make_guide("photo", 2, 256, 256))
    assert backend.launches >= real["build_tree"][0]
    backend.contexts.clear()
    backend.propagate_tree(torch.rand(2, 7, 256, 256), *tree, 0.01, 0.07)
    assert backend.launches >= real["propagate_tree"][0] + real["propagate_self_guided"][0]


def test_the_python_side_reads_no_value():
    """Meta tensors have no values: whatever would wait for the device fails on them."""
    pred = torch.empty(2, 4, 8, 8, device="meta", requires_grad=True)
    seen = []

    class Record(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            seen.append(function.name())
            return function(*args, **(kwargs or {}))

    with Record():
        global_propagate(pred, pred, 0.01, 0.07)
        local_propagate(pred, pred, mask=pred)
    kernels = [name for name in seen if name != "aten::detach"]
    assert kernels == [
        f"apro_mm::{n}" for n in ("build_tree", "propagate_tree", "propagate_window")
    ]
    tree_filter(pred, pred).sum().backward()
    assert pred.grad.shape == pred.shape


@needs_cuda_build
def test_the_module_holds_device_code_and_needs_neither_driver_nor_torch():
    assert extension().cuda.archs
    libraries = subprocess.run(["ldd", extension().__file__], capture_output=True, text=True).stdout
    assert "libc.so" in libraries and "libcuda" not in libraries and "libtorch" not in libraries


@needs_cuda_build
@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine without a GPU")
def test_a_failing_cuda_call_raises():
    cuda = extension().cuda
    with pytest.raises(RuntimeError, match="CUDA failed in a sort: "):
        cuda.float32.build_tree(cuda.Context(0), (1, 3, 4, 4), 0, 1.0, (0, 0, 0))


class TestRouting:
    GPU = torch.device("cuda", 0)

    @pytest.fixture(autouse=True)
    def fresh_routes(self):
        routing.backend_for.cache_clear()
        yield
        routing.backend_for.cache_clear()

    def install(self, monkeypatch, backend):
        monkeypatch.setattr(routing, "extension", native.host_module)
        monkeypatch.setattr(routing, "CudaBackend", lambda device: backend)

    def route(self):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            backends = [routing.backend_for(self.GPU) for _ in range(3)]
        return backends[-1], [str(warning.message) for warning in caught]

    def test_a_device_that_agrees_is_used(self, monkeypatch, cuda_backend):
        self.install(monkeypatch, cuda_backend)
        assert self.route() == (cuda_backend, [])

    def test_wrong_labels_send_it_to_the_host(self, monkeypatch):
        class SlightlyWrong(native.HostBuildBackend):
            def propagate_tree(self, *arguments):
                return super().propagate_tree(*arguments) + 1e-3

        self.install(monkeypatch, SlightlyWrong())
        backend, (warning,) = self.route()
        assert isinstance(backend, CpuBackend) and "failed their check: propagate_tree" in warning

    def test_a_cuda_error_sends_it_to_the_host(self, monkeypatch):
        class Unsupported(native.HostBuildBackend):
            def context(self):
                raise RuntimeError("no kernel image is available")

        self.install(monkeypatch, Unsupported())
        backend, (warning,) = self.route()
        assert isinstance(backend, CpuBackend) and "no kernel image" in warning

    def test_a_build_without_cuda_warns_once(self, monkeypatch):
        monkeypatch.setattr(routing, "extension", SimpleNamespace)
        backend, (warning,) = self.route()
        assert isinstance(backend, CpuBackend) and "FORCE_CUDA=1" in warning

    def test_the_setting_forces_the_host_route(self, monkeypatch):
        self.install(monkeypatch, native.HostBuildBackend())
        monkeypatch.setenv("APRO_MM_HOST_ROUTE", "1")
        backend, messages = self.route()
        assert isinstance(backend, CpuBackend) and not messages

    @pytest.mark.gpu
    @pytest.mark.skipif(not torch.cuda.is_available(), reason="no GPU")
    @pytest.mark.parametrize("host_route", ["0", "1"])
    def test_gpu_tensors_come_back_in_stream_order(self, monkeypatch, host_route):
        monkeypatch.setenv("APRO_MM_HOST_ROUTE", host_route)
        pred, guide = torch.rand(2, 3, 90, 120), make_guide("photo", 2, 90, 120)
        with torch.cuda.stream(torch.cuda.Stream()):
            result = global_propagate(pred.cuda() * 1, guide.cuda(), 0.01, 0.07)
            assert result.is_cuda
            assert_close(result, global_propagate(pred, guide, 0.01, 0.07), 1e-5)
