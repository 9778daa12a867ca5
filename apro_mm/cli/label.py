"""Give every box a mask, or spread clicks and strokes over whole images."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from apro_mm.cli.options import (
    add_boxes,
    add_marks,
    add_mask_format,
    filled,
    has_marks,
    positive,
    refuse_options,
)
from apro_mm.workflows.model_choices import FITTING_MINUTES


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
        type=Path,
        help="SAM's, MobileSAM's or, for marks, DINOv2's; else they are fetched once",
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
    for_boxes = "keep-masks to polygons fast minutes save-student student work-dir raw"
    if has_marks(args, for_boxes):
        from apro_mm.workflows.marks import labelling

        print(labelling.label_from_marks(filled(labelling.Request, args)))
    else:
        _label_boxes(args)


def _label_boxes(args: Namespace) -> None:
    from apro_mm.workflows.labelling.request import Request

    if args.work_dir:
        refuse_options(args, "fast weights minutes save-student student", "is not for --work-dir")
        from apro_mm.workflows.labelling.with_model import label_with_model

        print(label_with_model(filled(Request, args), args.work_dir, not args.raw))
    else:
        refuse_options(args, "raw", "needs --work-dir")
        from apro_mm.workflows.labelling.with_teacher import Teaching, label_with_teacher

        if summary := label_with_teacher(filled(Request, args), filled(Teaching, args)):
            print(summary)
