"""A second device for machines that have none.

Its tensors say "meta" but hold values, so whole models run on it. Like a GPU's, they refuse to mix
with the CPU's, and it notes each operation that would make the host wait.
"""

import contextlib

import pytest
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_flatten, tree_map_only

DEVICE = torch.device("meta")
aten = torch.ops.aten
READS_VALUES = (
    aten._local_scalar_dense,
    aten.nonzero,
    aten.masked_select,
    aten._unique2,
    aten.equal,
)
INDEXING = (aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_)


def is_stand_in(device):
    return device is not None and torch.device(device).type == DEVICE.type


class Remote(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, values):
        remote = torch.Tensor._make_wrapper_subclass(
            cls, values.shape, values.stride(), values.storage_offset(),
            dtype=values.dtype, device=DEVICE,
        )  # fmt: skip
        remote.local = values
        return remote

    @classmethod
    def __torch_dispatch__(cls, function, types, args=(), kwargs=None):
        return StandIn().__torch_dispatch__(function, types, args, kwargs)

    def tolist(self):
        return self.cpu().tolist()

    def __deepcopy__(self, memo):
        return self.detach().clone().requires_grad_(self.requires_grad)

    def __format__(self, spec):
        return format(self.local, spec)

    def __reduce_ex__(self, protocol):
        return self.detach().cpu().__reduce_ex__(protocol)


class StandIn(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.waits = []

    def compute(self, function, args, kwargs):
        return function(*args, **kwargs)

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        kwargs, name = dict(kwargs or {}), function.overloadpacket
        tensors = [each for each in tree_flatten((args, kwargs))[0] if torch.is_tensor(each)]
        assert not any(type(each) is torch.Tensor and each.is_meta for each in tensors), function
        reads_remote = any(isinstance(each, Remote) for each in tensors)
        if reads_remote and name is not aten.copy_:
            # Numbers, and indices into a device's tensor, may come from the CPU.
            checked = [args[0], *args[2:3]] if name in INDEXING else tensors
            if any(each.dim() and not isinstance(each, Remote) for each in checked):
                raise RuntimeError(f"{function} got tensors on two devices")

        target = kwargs.get("device")
        is_remote = reads_remote if target is None else is_stand_in(target)
        masks_index = name in INDEXING and any(each.dtype == torch.bool for each in tensors[1:])
        if reads_remote and (name in READS_VALUES or masks_index or not is_remote):
            self.waits.append(str(function))
        if target is not None:
            kwargs["device"] = "cpu"

        local_args, kwargs = tree_map_only(Remote, lambda each: each.local, (args, kwargs))
        result = self.compute(function, local_args, kwargs)
        if args and torch.is_tensor(result) and function._schema.is_mutable:
            return args[0] if result is local_args[0] else Remote(result)
        return tree_map_only(torch.Tensor, Remote, result) if is_remote else result


class Constructors(TorchFunctionMode):
    """These would make a true meta tensor, below the level at which `StandIn` sees calls."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs = dict(kwargs or {})
        if function is torch.Tensor.new_tensor and isinstance(args[0], Remote):
            kwargs = dict(dict(dtype=args[0].dtype, device=DEVICE), **kwargs)
            function, args = torch.tensor, args[1:]
        if function in (torch.tensor, torch.as_tensor) and is_stand_in(kwargs.get("device")):
            return function(*args, **dict(kwargs, device="cpu")).to(DEVICE)
        if function is torch.Tensor.__getitem__:
            parts = args[1] if isinstance(args[1], tuple) else [args[1]]
            index = [torch.tensor(p) if isinstance(p, list | range) else p for p in parts]
            args = args[0], tuple(index)
        return function(*args, **kwargs)


@contextlib.contextmanager
def stand_in_device(monkeypatch):
    """Gives the list of waits."""
    if torch.__version__ < "2.2":
        pytest.skip("in this torch, the stand-in's tensors say that they are on the CPU")
    autocast = torch.autocast
    monkeypatch.setattr(
        torch, "autocast", lambda kind, *args, **kwargs: autocast("cpu", *args, **kwargs)
    )
    with Constructors(), StandIn() as mode:
        yield mode.waits
