"""Sharpen a model's coarse class scores, or a label PNG, with the image. Needs no training."""

from argparse import ArgumentParser, Namespace
from pathlib import Path


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("image", type=Path, help="an image, or a folder of them")
    parser.add_argument(
        "coarse",
        type=Path,
        help="a .npy of [classes, h, w] scores, a label .png, or a folder of either",
    )
    parser.add_argument("--out", type=Path, required=True, help="the folder for the label PNGs")
    parser.add_argument("--terms", choices=["both", "global", "local"], default="both")
    parser.add_argument("--scale", type=float, help="the fraction of the image's size to work at")
    parser.add_argument(
        "--logits", action="store_true", help="take a softmax even of scores within [0, 1]"
    )


def run(args: Namespace) -> None:
    from apro_mm.workflows.refine import refine_files, refinement_for

    refinement = refinement_for(args.terms, args.scale)
    count = refine_files(args.image, args.coarse, args.out, refinement, args.logits)
    print(f"Wrote {count} label maps to {args.out}.")
