"""The stand-in device, calling itself cuda:0, so that code takes the branches that a GPU takes.

CUDA's fp16 autocast is among them. It changes torch for good, so it needs a process of its own.
Autograd would ask the driver for a stream, so every gradient here is zero.
"""

import contextlib
from unittest.mock import Mock

import torch
from torch.utils._pytree import tree_map_only

from tests import stand_in_device as base

aten = torch.ops.aten
TENSOR_CORE_OPS = (aten.convolution, aten.mm, aten.addmm, aten.bmm, aten.baddbmm)
DRIVER = dict(
    is_available=True, device_count=1, current_device=0, is_bf16_supported=True,
    get_device_name="a stand-in", get_device_capability=(8, 0), is_current_stream_capturing=False,
    max_memory_allocated=0, max_memory_reserved=0, get_rng_state=None, _exchange_device=0,
    _lazy_init=None, _maybe_exchange_device=None, set_device=None, synchronize=None,
    empty_cache=None, set_rng_state=None, reset_peak_memory_stats=None,
)  # fmt: skip


class LikeCuda(base.StandIn):
    operations = 0

    def compute(self, function, args, kwargs):
        name = function.overloadpacket
        kwargs.pop("pin_memory", None)
        if name in (aten._softmax, aten._log_softmax) and args[2]:  # from fp16 to fp32
            return function(args[0].float(), args[1], False)
        if name in TENSOR_CORE_OPS and args[0].dtype == torch.half:  # which is slow on a CPU
            return function(*tree_map_only(torch.Tensor, torch.Tensor.float, args), **kwargs).half()
        return function(*args, **kwargs)

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = super().__torch_dispatch__(function, types, args, kwargs)
        self.operations += isinstance(result, base.Remote)
        return result


class Indexing(base.Constructors):
    def __torch_function__(self, function, types, args=(), kwargs=None):
        is_index = function in (torch.Tensor.__getitem__, torch.Tensor.__setitem__)
        if is_index:
            owner, index, *value = args
            index = tuple(map(_on_the_host, index if isinstance(index, tuple) else [index]))
            numbers = [torch.as_tensor(each, dtype=owner.dtype) for each in value]
            return function(owner, index, *(value if any(map(torch.is_tensor, value)) else numbers))
        return super().__torch_function__(function, types, args, kwargs)


def _on_the_host(part):
    is_array = isinstance(part, list | range) or type(part).__name__ == "ndarray"
    if not is_array:
        return part
    return torch.as_tensor(part) if len(part) else torch.zeros(0, dtype=torch.long)


def _backward(loss, *args, **options):
    nodes = [loss.grad_fn]
    seen = set(nodes)
    for node in nodes:
        if (leaf := getattr(node, "variable", None)) is not None:
            leaf.grad = torch.zeros_like(leaf)
        following = {each for each, _ in node.next_functions if each is not None} - seen
        seen |= following
        nodes += following


class InThisThread:
    """In place of a pool, whose threads would not see the stand-in."""

    def __init__(self, threads):
        pass

    def submit(self, work, *arguments):
        return Mock(result=Mock(return_value=work(*arguments)))

    def shutdown(self, **options):
        pass


@contextlib.contextmanager
def cuda_stand_in():
    """Gives the mode, which counts the operations on the device."""
    import mmcv.ops
    import mmengine.device.utils

    from apro_mm import workers
    from apro_mm.ops import routing
    from apro_mm.ops.backends import CpuBackend

    torch._C._ensureCUDADeviceGuardSet()
    for name, answer in DRIVER.items():
        setattr(torch.cuda, name, lambda *args, answer=answer, **options: answer)
    base.DEVICE, base.StandIn = torch.device("cuda", 0), LikeCuda
    backend = CpuBackend()
    backend.pays_for_launches = True
    routing.backend_for = lambda device: backend
    mmengine.device.utils.DEVICE = "cuda"
    mmcv.ops.get_compiling_cuda_version = lambda: "13.0"
    _run_mmcvs_ops_on_the_host(mmcv._ext)
    workers.ThreadPoolExecutor = InThisThread
    torch.__future__.set_overwrite_module_params_on_conversion(True)
    torch.Tensor.pin_memory = lambda tensor, *args, **options: tensor
    torch.Tensor.backward = _backward
    torch.backends.cudnn.enabled = False
    torch.backends.mha.set_fastpath_enabled(False)
    attention = torch.nn.attention
    with attention.sdpa_kernel(attention.SDPBackend.MATH), Indexing(), LikeCuda() as mode:
        yield mode


def _run_mmcvs_ops_on_the_host(extension):
    from mmdet.models.losses import focal_loss

    def on_the_host(op):
        def call(*args, **options):
            local = tree_map_only(base.Remote, lambda each: each.local, (args, options))
            result = op(*local[0], **local[1])
            is_remote = isinstance(args[0], base.Remote)
            return tree_map_only(torch.Tensor, base.Remote, result) if is_remote else result

        return call

    def focal(pred, target, *args, **options):  # for which mmcv has no CPU kernel
        one_hot = torch.nn.functional.one_hot(target, pred.shape[1] + 1)[:, :-1]
        return focal_loss.py_sigmoid_focal_loss(pred, one_hot, *args, **options)

    for name in ("nms", "roi_align_forward"):
        setattr(extension, name, on_the_host(getattr(extension, name)))
    focal_loss.sigmoid_focal_loss = focal
