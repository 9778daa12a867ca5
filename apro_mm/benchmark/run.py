"""Checks that the ops agree with their peers, then times both, and prints Markdown tables."""

from __future__ import annotations

import argparse
import platform
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib import import_module
from pathlib import Path
from types import ModuleType

import torch
from mmengine.config import DictAction
from torch import Tensor

from apro_mm import ops
from apro_mm.benchmark import higra_peer
from apro_mm.benchmark.blurred_masks import score_refinements
from apro_mm.benchmark.measure import median_ms, peak_bytes
from apro_mm.benchmark.step import profile_step
from apro_mm.benchmark.workloads import Workload, make_workload
from apro_mm.data.files import write_json
from apro_mm.errors import AProError
from apro_mm.ops import reference
from apro_mm.ops.backends import CpuBackend

Op = Callable[[Workload], Tensor]
OURS: dict[str, Op] = {
    "one pass": lambda w: ops.global_propagate(w.pred, w.guide, 0.01),
    "two passes": lambda w: ops.global_propagate(w.pred, w.guide, 0.01, 0.07),
    "local": lambda w: ops.local_propagate(w.pred, w.guide, mask=w.mask),
}
MAIN = (200, 304, 32)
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
    (632, 962, 32, "photo"),
    (96, 96, 32, "photo"),
    (128, 128, 21, "photo"),
    (256, 256, 171, "photo"),
]
SPLITS = ("trainval", "val")
CPU = torch.device("cpu")
TOLERANCE = 1e-4  # the peers sum in fp32


def against_peers(device: torch.device, seconds: float) -> Iterator[dict]:
    for name, peer_name, peer, size in PEERS:
        on_host = make_workload(*size)
        on_device = Workload(*(tensor.to(device) for tensor in on_host))
        peer_inputs = on_device if peer_name == "unfold" else on_host
        ours, theirs = partial(OURS[name], on_device), partial(peer, peer_inputs)
        difference = float((ours().cpu() - theirs().cpu()).abs().max())
        if not difference <= TOLERANCE:
            raise AProError(f"{name} differs from {peer_name} by {difference:.1e}")
        ours_ms, peer_ms = median_ms(ours, device, seconds), median_ms(theirs, device, seconds)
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
        tensors = make_workload(height, width, channels, image)
        workload = Workload(*(tensor.to(device) for tensor in tensors))
        calls = {name: partial(op, workload) for name, op in OURS.items()}
        yield {
            "H×W×K": f"{height}×{width}×{channels}",
            "image": image,
            **{f"{name} ms": median_ms(call, device, seconds) for name, call in calls.items()},
            "pred MB": workload.pred.numel() * 4 / 1e6,
            **{f"{name} MB": peak_bytes(call, device) / 1e6 for name, call in calls.items()},
        }


def describe(device: torch.device) -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    parts = [model[1] if model else platform.machine(), CpuBackend().isa.name]
    parts += [f"{torch.get_num_threads()} threads", f"torch {torch.__version__}"]
    return ", ".join(parts if device == CPU else [torch.cuda.get_device_name(device), *parts])


def print_table(rows: list[dict]) -> None:
    print(f"\n| {' | '.join(rows[0])} |\n{'|---' * len(rows[0])}|")
    for row in rows:
        cells = [f"{cell:.1f}" if isinstance(cell, float) else cell for cell in row.values()]
        print(f"| {' | '.join(cells)} |", flush=True)


def _imported(name: str) -> ModuleType:
    """Late, as it needs packages that the ops' benchmark does not."""
    return import_module(f"apro_mm.benchmark.{name}")


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--device", type=torch.device, default="cuda" if torch.cuda.is_available() else "cpu"
    )
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--seconds", type=float, default=1.0, help="how long to repeat each call")
    parser.add_argument("--only", choices=["peers", "shapes", "reading", "formats"])
    parser.add_argument("--json", type=Path, help="also write the figures here")
    parser.add_argument("--step", type=Path, metavar="CONFIG", help="time a training step instead")
    parser.add_argument("--data-root", help="for --step")
    parser.add_argument(
        "--cfg-options", nargs="+", action=DictAction, default={}, help="for --step"
    )
    parser.add_argument(
        "--blurred-masks", type=Path, metavar="VOC2012", help="score refinement instead"
    )
    parser.add_argument(
        "--teachers",
        type=Path,
        nargs="+",
        metavar="DATA",
        help="score `label` and MobileSAM instead",
    )
    parser.add_argument(
        "--marks", type=Path, nargs="+", metavar="DATA", help="score `label --marks` instead"
    )
    parser.add_argument("--split", default="val", help="for --teachers and --marks")
    parser.add_argument(
        "--labels", type=Path, metavar="DATA", help="score `label --work-dir` instead"
    )
    parser.add_argument(
        "--own-models", type=Path, metavar="DATA", help="score `train --use-masks` instead"
    )
    parser.add_argument(
        "--close-ups", type=Path, metavar="DATA", help="cut a set into --work-dir, for compare.py"
    )
    parser.add_argument(
        "--work-dir", type=Path, default=Path("work_dirs/labels"), help="for what trains"
    )
    args = parser.parse_args(argv)
    torch.set_num_threads(args.threads)
    tables: dict[str, Callable[[], list[dict]]] = {
        "peers": lambda: list(against_peers(args.device, args.seconds)),
        "shapes": lambda: list(across_shapes(args.device, args.seconds)),
        "reading": lambda: _imported("reading").reading_costs(),
        "formats": lambda: _imported("reading").format_costs(),
        "labels": lambda: _imported("label_quality").score_labels(
            args.labels, args.work_dir / args.labels.name
        ),
        "own models": lambda: _imported("label_quality").score_own_models(
            args.own_models, args.work_dir / f"{args.own_models.name}-own"
        ),
        "close ups": lambda: _imported("close_ups").write_close_ups(args.close_ups, args.work_dir),
        "teachers": lambda: _imported("teacher_quality").score_teachers(args.teachers, args.split),
        "marks": lambda: _imported("mark_quality").score_marks(args.marks, args.split),
        "step": lambda: [profile_step(args.step, args.data_root, args.cfg_options)],
        "blurred masks": lambda: [score_refinements(args.blurred_masks, split) for split in SPLITS],
    }
    report: dict[str, object] = {"hardware": describe(args.device)}
    print(report["hardware"], flush=True)
    chosen = next(
        (name for name in tables if getattr(args, name.replace(" ", "_"), None)), args.only
    )
    for name in [chosen] if chosen else ["peers", "shapes"]:
        report[name] = rows = tables[name]()
        print_table(rows)
    if args.json:
        write_json(args.json, report)
