"""Sharpen a model's coarse class scores, or a label PNG, with the image. Needs no training."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from apro_mm.api.segmenting import refine
from apro_mm.cli.options import run_and_print


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("image", type=Path, help="an image, or a folder of them")
    parser.add_argument(
        "coarse",
        type=Path,
        help="a .npy of scores or labels, a picture of labels or of a soft mask, or a folder",
    )
    parser.add_argument("--out", type=Path, required=True, help="the folder for the label PNGs")
    parser.add_argument("--terms", choices=["both", "global", "local"], default="both")
    parser.add_argument(
        "--scale",
        type=float,
        help="the fraction of the image's size to work at (default: 0.5, and 1,024 pixels at most)",
    )
    parser.add_argument(
        "--logits", action="store_true", help="take a softmax even of scores within [0, 1]"
    )
    told = "by default the content tells"
    parser.add_argument("--channels", choices=["first", "last"], help=f"of an array; {told}")
    parser.add_argument("--kind", choices=["labels", "soft"], help=f"of grey values; {told}")


def run(args: Namespace) -> None:
    run_and_print(refine, args)
