"""Make a small data set, train on its cheap labels, and draw what was learned."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from apro_mm.api.preparing import DEMO_MODELS, DEMO_TASKS, demo
from apro_mm.cli.options import run_and_print


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--task", choices=DEMO_TASKS, default="box", help="the kind of label")
    parser.add_argument("--out", type=Path, default=Path("work_dirs/demo"), help="output folder")
    parser.add_argument("--iters", type=int, help="training steps")
    parser.add_argument("--model", choices=DEMO_MODELS, help="for boxes; solov2 needs MMDetection")


def run(args: Namespace) -> None:
    run_and_print(demo, args)
