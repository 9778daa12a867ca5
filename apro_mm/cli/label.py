"""Give every box a mask, or spread clicks and strokes over whole images."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from apro_mm.api.labelling import label
from apro_mm.cli.options import (
    add_boxes,
    add_marks,
    add_mask_format,
    positive,
    run_and_print,
)
from apro_mm.workflows.train.choices import FITTING_MINUTES


def configure(parser: ArgumentParser) -> None:
    add_boxes(parser, required=False, takes_all=True)
    add_marks(parser)
    parser.add_argument(
        "--out", type=Path, required=True, help="a .json file, or a folder for --to and for --marks"
    )
    parser.add_argument(
        "--keep-masks", action="store_true", help="masks that exist stay, and teach"
    )
    parser.add_argument(
        "--review", type=Path, metavar="PAGE.html", help="for checking and correcting masks"
    )
    parser.add_argument(
        "--apply",
        type=Path,
        metavar="DECISIONS.json",
        help="that the review page saved; redoes only those",
    )
    parser.add_argument(
        "--min-confidence",
        type=float,
        default=0.0,
        metavar="P",
        help="less confident masks are left out",
    )
    for flag, what in (("--drop-strays", "drops parts"), ("--fill-holes", "fills holes")):
        parser.add_argument(
            flag,
            type=float,
            nargs="?",
            const=0.1,
            default=0.0,
            metavar="SHARE",
            help=f"{what} under this share of a mask's largest part (0.1 if none is given)",
        )
    add_mask_format(parser, "default: coco")

    teacher = parser.add_argument_group("with a pretrained teacher, which is the default")
    teacher.add_argument("--fast", action="store_true", help="MobileSAM, on one crop of each box")
    teacher.add_argument(
        "--weights",
        help="a file, folder or hub name: SAM 2.1 (default), SAM, mobile_sam; for marks, DINOv2",
    )
    teacher.add_argument(
        "--minutes",
        type=positive(float),
        help=f"fits a student for at most so long; kept masks imply {FITTING_MINUTES:g}",
    )
    teacher.add_argument("--save-student", type=Path, metavar="FILE", help="for the next batch")
    teacher.add_argument("--student", type=Path, metavar="FILE", help="in place of fitting one")

    model = parser.add_argument_group("with a model that `apro-mm train` wrote")
    model.add_argument("--work-dir", type=Path, help="its folder")
    model.add_argument(
        "--raw", action="store_true", help="its masks, not propagated along the image"
    )


def run(args: Namespace) -> None:
    run_and_print(label, args)
