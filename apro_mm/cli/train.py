"""Learn masks from your own boxes, or clicks and strokes. Run it again to resume."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from apro_mm.api.training import train
from apro_mm.cli.options import (
    add_boxes,
    add_marks,
    add_work_dir,
    positive,
    run_and_print,
)
from apro_mm.workflows.train.choices import (
    BOX_MODELS,
    CACHE_GB,
    FROZEN_RCNN,
    HOLD_OUT,
    MARK_MODEL,
    MARK_MODELS,
)


def configure(parser: ArgumentParser) -> None:
    add_boxes(parser, required=False)
    add_marks(parser)
    add_work_dir(parser)
    parser.add_argument(
        "--model",
        choices=dict.fromkeys([*BOX_MODELS, *MARK_MODELS]),
        help=f"by default {FROZEN_RCNN} for boxes, and {MARK_MODEL} for marks",
    )
    parser.add_argument(
        "--val-ann",
        "--val-masks",
        type=Path,
        help="labels to report AP on (of a root, its val split), or full masks to report mIoU on",
    )
    parser.add_argument("--val-images", type=Path, help="their images; by default --images")
    parser.add_argument(
        "--use-masks", action="store_true", help="objects that have a mask learn from it"
    )
    parser.add_argument(
        "--hold-out",
        type=float,
        metavar="SHARE",
        help=f"of the images, to score on if there is no val split (default: {HOLD_OUT:g})",
    )
    parser.add_argument(
        "--weights", nargs="+", help="files, folders or hub names of DINOv2 and SAM 2.1"
    )
    parser.add_argument(
        "--cache-gb", type=positive(float), help=f"for features on disk (default: {CACHE_GB:g})"
    )
    length = parser.add_mutually_exclusive_group()
    length.add_argument("--iters", type=positive(int), help="steps; by default they suit the data")
    length.add_argument(
        "--minutes",
        type=positive(float),
        help="takes fewer steps if they would last longer. A finished run trains on for this long",
    )


def run(args: Namespace) -> None:
    run_and_print(train, args)
