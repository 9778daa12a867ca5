"""Make a small data set, train on its cheap labels, and draw what was learned."""

from argparse import ArgumentParser, Namespace
from pathlib import Path


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--task", choices=["box", "scribble", "point"], default="box", help="the kind of label"
    )
    parser.add_argument("--out", type=Path, default=Path("work_dirs/demo"), help="output folder")
    parser.add_argument("--iters", type=int, default=600, help="training steps (default: 600)")


def run(args: Namespace) -> None:
    from apro_mm.workflows.demos import run_demo

    run_demo(args.task, args.out, args.iters)
