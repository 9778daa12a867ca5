"""Read a set of boxes, print what is in it, and draw some, so that a misreading is seen."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from apro_mm.cli.options import add_boxes
from apro_mm.data.folders import SHEET


def configure(parser: ArgumentParser) -> None:
    add_boxes(parser)
    parser.add_argument(
        "--out", type=Path, default=Path(SHEET), help=f"the sheet to draw (default: {SHEET})"
    )


def run(args: Namespace) -> None:
    from apro_mm.data.boxes import load_boxes
    from apro_mm.workflows.check import describe, draw_sheet

    boxes = load_boxes(args.ann, args.images, args.classes, args.format, args.split, args.strict)
    print(*describe(boxes.announce()), sep="\n", flush=True)
    if boxes.coco["images"]:
        print(f"Drew {draw_sheet(boxes, args.out)} of the images in {args.out}.")
