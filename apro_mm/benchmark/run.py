"""Checks that the ops agree with their peers, then times both, and prints Markdown tables."""

from __future__ import annotations

import argparse
import platform
import re
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from types import ModuleType

import torch
from mmengine.config import DictAction

from apro_mm.benchmark.blurred_masks import score_refinements
from apro_mm.benchmark.op_speed import (  # noqa: F401, as programs import some of them from here
    MAIN,
    OURS,
    PEERS,
    SHAPES,
    TOLERANCE,
    Op,
    across_shapes,
    against_peers,
    against_the_limit,
    with_ten_times_the_pixels,
)
from apro_mm.benchmark.step import profile_step
from apro_mm.data.files import write_json
from apro_mm.devices import choose_device
from apro_mm.launch_options import add_device
from apro_mm.ops.backends import CpuBackend

SPLITS = ("trainval", "val")
CPU = torch.device("cpu")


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
    add_device(parser)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--seconds", type=float, default=1.0, help="how long to repeat each call")
    parser.add_argument(
        "--only", choices=["peers", "pixels", "limit", "shapes", "reading", "formats", "scaling"]
    )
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
        help="score `label` and SAM 2.1 instead",
    )
    parser.add_argument(
        "--vit", type=Path, metavar="WEIGHTS", help="for --teachers: SAM's, in place of MobileSAM's"
    )
    parser.add_argument(
        "--marks", type=Path, nargs="+", metavar="DATA", help="score `label --marks` instead"
    )
    for name, help in (
        ("--train", "score `train` instead"),
        ("--train-peers", "score it beside lite and Mask R-CNN, and plot AP against minutes"),
        ("--train-ablation", "score it without APro, and without SAM's drafts"),
    ):
        parser.add_argument(name, type=Path, nargs="+", metavar="DATA", help=help)
    parser.add_argument(
        "--enlarged", type=Path, metavar="DATA", help="as --teachers, at 2,048 pixels"
    )
    parser.add_argument(
        "--clicks",
        type=Path,
        nargs="+",
        metavar="DATA",
        help="score `label --marks` beside SAM 2.1",
    )
    parser.add_argument("--minutes", type=float, nargs="+", default=[], help="for --train-peers")
    parser.add_argument("--predicting", type=Path, metavar="DATA", help="time the model of --train")
    parser.add_argument("--growing", type=Path, metavar="DATA", help="time `train` as a set grows")
    parser.add_argument(
        "--refining", type=Path, metavar="DATA", help="score `refine` and its peers"
    )
    parser.add_argument(
        "--refining-large", type=Path, metavar="DATA", help="time it on 24 megapixels"
    )
    parser.add_argument(
        "--split", default="val", help="val, or train, on which settings are chosen"
    )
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
    if args.vit and not args.teachers:
        parser.error("--vit needs --teachers, which names the data")
    args.device = choose_device(args.device)
    torch.set_num_threads(args.threads)
    tables: dict[str, Callable[[], list[dict]]] = {
        "peers": lambda: list(against_peers(args.device, args.seconds)),
        "pixels": lambda: list(with_ten_times_the_pixels(args.device, args.seconds)),
        "limit": lambda: [against_the_limit(args.seconds)],
        "shapes": lambda: list(across_shapes(args.device, args.seconds)),
        "reading": lambda: _imported("reading").reading_costs(),
        "formats": lambda: _imported("reading").format_costs(),
        "scaling": lambda: _imported("scaling").scaling_costs(),
        "labels": lambda: _imported("label_quality").score_labels(
            args.labels, args.work_dir / args.labels.name
        ),
        "own models": lambda: _imported("label_quality").score_own_models(
            args.own_models, args.work_dir / f"{args.own_models.name}-own"
        ),
        "train": lambda: _imported("model_quality").score_default(args.train, args.work_dir),
        "train peers": lambda: _imported("model_quality").score_against_peers(
            args.train_peers, args.work_dir, args.minutes
        ),
        "train ablation": lambda: _imported("model_quality").score_ablation(
            args.train_ablation, args.work_dir
        ),
        "predicting": lambda: _imported("model_costs").predicting_costs(
            args.predicting, args.work_dir / args.predicting.name / "default"
        ),
        "growing": lambda: _imported("model_costs").growing_costs(args.growing, args.work_dir),
        "close ups": lambda: _imported("close_ups").write_close_ups(args.close_ups, args.work_dir),
        "vit": lambda: _imported("teacher_quality").score_vit(args.vit, args.teachers, args.split),
        "teachers": lambda: _imported("teacher_quality").score_teachers(args.teachers, args.split),
        "enlarged": lambda: _imported("teacher_quality").score_enlarged(args.enlarged, args.split),
        "clicks": lambda: _imported("mark_quality").score_clicks(args.clicks, args.split),
        "marks": lambda: _imported("mark_quality").score_marks(args.marks, args.split),
        "refining": lambda: _imported("refinement_quality").score_refining(
            args.refining, "test" if args.split == "val" else "tune", args.work_dir
        ),
        "refining large": lambda: _imported("refinement_quality").large_photograph_costs(
            args.refining_large, args.work_dir
        ),
        "step": lambda: [profile_step(args.step, args.data_root, args.cfg_options)],
        "blurred masks": lambda: [score_refinements(args.blurred_masks, split) for split in SPLITS],
    }
    report: dict[str, object] = {"hardware": describe(args.device)}
    print(report["hardware"], flush=True)
    chosen = next(
        (name for name in tables if getattr(args, name.replace(" ", "_"), None)), args.only
    )
    usual = ["peers", "pixels", *(["limit"] if args.device == CPU else []), "shapes"]
    for name in [chosen] if chosen else usual:
        report[name] = rows = tables[name]()
        print_table(rows)
    if args.json:
        write_json(args.json, report)
