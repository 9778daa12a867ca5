"""The speed of the ops: against their peers, across shapes, and against the processor's limit."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import torch
from torch import Tensor

from apro_mm import ops
from apro_mm.benchmark import higra_peer
from apro_mm.benchmark.measure import in_turns, median_ms, peak_bytes
from apro_mm.benchmark.workloads import Workload, make_workload
from apro_mm.errors import AProError
from apro_mm.ops import reference
from apro_mm.ops.backends import CpuBackend

Op = Callable[[Workload], Tensor]
OURS: dict[str, Op] = {
    "one pass": lambda w: ops.global_propagate(w.pred, w.guide, 0.01),
    "two passes": lambda w: ops.global_propagate(w.pred, w.guide, 0.01, 0.07),
    "local": lambda w: ops.local_propagate(w.pred, w.guide, mask=w.mask),
    "local, no mask": lambda w: ops.local_propagate(w.pred, w.guide),
}
MAIN, LARGE = (200, 304, 32), (632, 962, 32)
# Ours, the peer's name, the peer, and the size.
PEERS: list[tuple[str, str, Op, tuple[int, int, int]]] = [
    ("one pass", "Higra", lambda w: higra_peer.global_propagate(w.pred, w.guide, 0.01), MAIN),
    (
        "two passes",
        "Higra",
        lambda w: higra_peer.global_propagate(w.pred, w.guide, 0.01, 0.07),
        MAIN,
    ),
    ("local", "unfold", lambda w: reference.local_propagate(w.pred, w.guide, mask=w.mask), MAIN),
    (
        "one pass",
        "O(N²) search",
        lambda w: reference.global_propagate(w.pred, w.guide),
        (50, 76, 1),
    ),
]
SHAPES = [
    (*MAIN, "photo"),
    (*MAIN, "flat"),
    (*MAIN, "ramp"),
    (200, 304, 1, "photo"),
    (200, 304, 320, "photo"),
    (*LARGE, "photo"),
    (96, 96, 32, "photo"),
    (128, 128, 21, "photo"),
    (256, 256, 171, "photo"),
]
TOLERANCE = 1e-4  # the peers sum in fp32


def against_peers(device: torch.device, seconds: float) -> Iterator[dict]:
    for name, peer_name, peer, size in PEERS:
        on_host = make_workload(*size)
        on_device = _on(device, on_host)
        peer_inputs = on_device if peer_name == "unfold" else on_host
        ours, theirs = partial(OURS[name], on_device), partial(peer, peer_inputs)
        difference = float((ours().cpu() - theirs().cpu()).abs().max())
        if not difference <= TOLERANCE:
            raise AProError(f"{name} differs from {peer_name} by {difference:.1e}")
        ours_ms, peer_ms = in_turns([ours, theirs], device, seconds)
        yield {
            "op": name,
            "H×W×K": "×".join(map(str, size)),
            "peer": peer_name,
            "difference": f"{difference:.0e}",
            "peer ms": peer_ms,
            "ours ms": ours_ms,
            "speed-up": peer_ms / ours_ms,
        }


def across_shapes(device: torch.device, seconds: float) -> Iterator[dict]:
    for height, width, channels, image in SHAPES:
        workload = _on(device, make_workload(height, width, channels, image))
        calls = {name: partial(op, workload) for name, op in OURS.items()}
        yield {
            "H×W×K": f"{height}×{width}×{channels}",
            "image": image,
            **{f"{name} ms": median_ms(call, device, seconds) for name, call in calls.items()},
            "pred MB": workload.pred.numel() * 4 / 1e6,
            **{f"{name} MB": peak_bytes(call, device) / 1e6 for name, call in calls.items()},
        }


def with_ten_times_the_pixels(device: torch.device, seconds: float) -> Iterator[dict]:
    small, large = _on(device, make_workload(*MAIN)), _on(device, make_workload(*LARGE))
    for name, op in OURS.items():
        times = in_turns([partial(op, small), partial(op, large)], device, seconds)
        yield {"op": name, "ms": times[0], "ms at 10×": times[1], "ratio": times[1] / times[0]}


def against_the_limit(seconds: float) -> dict:
    """Local propagation with no mask, beside a loop of nothing but multiply-adds."""
    workload, backend = make_workload(*MAIN), CpuBackend()
    bare = partial(backend.module.multiply_add, backend.context(), 5 * 10**6)
    ours = partial(OURS["local, no mask"], workload)
    bare_ms, ours_ms = in_turns([bare, ours], workload.pred.device, seconds)
    rate, needed = bare() / bare_ms, workload.pred.numel() * 5 * 5 * 20
    return {
        "op": "local, no mask",
        "multiply-adds a ns": rate / 1e6,
        "limit ms": needed / rate,
        "ours ms": ours_ms,
        "% of the limit": 100 * needed / rate / ours_ms,
    }


def _on(device: torch.device, workload: Workload) -> Workload:
    return Workload(*(tensor.to(device) for tensor in workload))
