"""Give every box a mask, with a trained model. Writes a COCO file."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from apro_mm.cli.options import add_boxes, add_work_dir


def configure(parser: ArgumentParser) -> None:
    add_work_dir(parser)
    add_boxes(parser)
    parser.add_argument("--out", type=Path, required=True, help="the .json file to write")
    parser.add_argument("--polygons", action="store_true", help="in place of run lengths (RLE)")
    parser.add_argument(
        "--keep-masks", action="store_true", help="objects that have a mask keep it"
    )
    parser.add_argument(
        "--raw", action="store_true", help="the model's own masks, not propagated along the image"
    )


def run(args: Namespace) -> None:
    from apro_mm.workflows.labelling.with_model import label

    options = args.classes, args.polygons, args.keep_masks, not args.raw
    print(label(args.work_dir, args.ann, args.images, args.out, *options))
