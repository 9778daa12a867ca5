"""Sharpen a model's coarse scores, labels or objects' masks with the image. Needs no training."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from apro_mm.api.segmenting import FITS, refine
from apro_mm.cli.options import run_and_print


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("image", type=Path, help="an image, or a folder of them")
    parser.add_argument(
        "coarse",
        type=Path,
        help="a .npy of scores or labels, a picture of labels or a soft mask, a folder, or a .json",
    )
    parser.add_argument("--out", type=Path, required=True, help="the folder for the label PNGs")
    parser.add_argument(
        "--strength",
        type=float,
        default=1.0,
        help="how much the image counts against the input (default: 1)",
    )
    parser.add_argument("--terms", choices=["both", "global", "local"], default="both")
    parser.add_argument(
        "--scale",
        type=float,
        help="the fraction of the image's size to work at (default: by the result's resolution)",
    )
    parser.add_argument(
        "--logits", action="store_true", help="take a softmax even of scores within [0, 1]"
    )
    told = "by default the content tells"
    parser.add_argument("--channels", choices=["first", "last"], help=f"of an array; {told}")
    parser.add_argument(
        "--kind",
        choices=["labels", "soft", "objects"],
        help=f"of greys, or a plane an object; {told}",
    )
    parser.add_argument(
        "--fit", choices=FITS, help=f"how the image lay in the network's input; {told}"
    )
    parser.add_argument("--ann", type=Path, help="the COCO file that lists the results' images")


def run(args: Namespace) -> None:
    run_and_print(refine, args)
