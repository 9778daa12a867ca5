"""Learn masks from your own boxes. Run it again to resume."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from apro_mm.cli.options import add_boxes, add_work_dir, positive
from apro_mm.errors import InputError
from apro_mm.workflows.model_choices import CPU_MINUTES, CPU_MODEL, GPU_MODEL, MODELS


def configure(parser: ArgumentParser) -> None:
    add_boxes(parser)
    add_work_dir(parser)
    parser.add_argument(
        "--model", choices=MODELS, help=f"by default {CPU_MODEL} on a CPU, {GPU_MODEL} on a GPU"
    )
    parser.add_argument(
        "--val-ann", type=Path, help="labels to report AP on; of a root, its val split"
    )
    parser.add_argument("--val-images", type=Path, help="their images; by default --images")
    parser.add_argument(
        "--use-masks", action="store_true", help="objects that have a mask learn from it"
    )
    length = parser.add_mutually_exclusive_group()
    length.add_argument("--iters", type=positive(int), help="steps; by default they suit the data")
    length.add_argument(
        "--minutes",
        type=positive(float),
        help=f"takes fewer steps if they would last longer; on a CPU, {CPU_MINUTES:g} by default",
    )


def run(args: Namespace) -> None:
    if args.val_images and not args.val_ann:
        raise InputError("--val-images needs --val-ann")
    from apro_mm.workflows.training import Request, train

    train(Request(**{name: value for name, value in vars(args).items() if name != "command"}))
