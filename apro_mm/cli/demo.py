"""Make a small data set, train on its cheap labels, and draw what was learned."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from apro_mm.errors import InputError


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--task", choices=["box", "scribble", "point"], default="box", help="the kind of label"
    )
    parser.add_argument("--out", type=Path, default=Path("work_dirs/demo"), help="output folder")
    parser.add_argument("--iters", type=int, default=600, help="training steps (default: 600)")


def run(args: Namespace) -> None:
    if args.iters < 1:
        raise InputError(f"--iters must be at least 1, got {args.iters}")
    folder, picture = args.out / args.task, args.out / f"{args.task}.png"
    print(f"Making a data set in {folder}, and training on its {args.task} labels.", flush=True)
    if args.task == "box":
        from apro_mm.det.demo import run_box_demo

        print(run_box_demo(folder, args.iters, picture))
    else:
        from apro_mm.seg.demo import run_sparse_demo

        print(run_sparse_demo(args.task, folder, args.iters, picture))
    print(f"Picture: {picture}")
