"""Run a trained model on images or video. Writes results, tables and overlays."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from apro_mm.api.predicting import predict
from apro_mm.cli.options import add_mask_format, add_model, run_and_print


def configure(parser: ArgumentParser) -> None:
    add_model(parser)
    parser.add_argument("images", type=Path, nargs="+", help="images, videos, or folders of them")
    parser.add_argument("--out", type=Path, required=True, help="output folder")
    parser.add_argument("--min-score", type=float, default=0.3, help="from 0 to 1 (default: 0.3)")
    parser.add_argument("--ann", type=Path, help="a COCO file to take the images' ids from")
    add_mask_format(parser, "also writes the masks as labels, to correct or to train on")


def run(args: Namespace) -> None:
    run_and_print(predict, args)
