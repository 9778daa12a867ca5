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
    add_boxes(parser, required=False)
    add_marks(parser)
    parser.add_argument(
        "--out", type=Path, required=True, help="a .json file, or a folder for --to and for --marks"
    )
    parser.add_argument(
        "--keep-masks", action="store_true", help="masks that exist stay, and teach"
    )
    parser.add_argument(
        "--review", type=Path, metavar="PAGE.html", help="shows the least confident masks first"
    )
    add_mask_format(parser, "default: coco")

    teacher = parser.add_argument_group("with a pretrained teacher, which is the default")
    teacher.add_argument("--fast", action="store_true", help="one view of each box, and no fitting")
    teacher.add_argument(
        "--weights",
        help="a file, folder or hub name: MobileSAM (the default), SAM, SAM 2.1; for marks, DINOv2",
    )
    teacher.add_argument(
        "--minutes",
        type=positive(float),
        help=f"at most, for fitting the student (default: {FITTING_MINUTES:g})",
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
