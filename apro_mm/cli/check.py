"""Read a set of boxes, print what is in it, and draw some, so that a misreading is seen."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from apro_mm.api.labelling import check
from apro_mm.cli.options import add_boxes, run_and_print
from apro_mm.data.folders import SHEET


def configure(parser: ArgumentParser) -> None:
    add_boxes(parser, takes_all=True)
    parser.add_argument(
        "--out", type=Path, default=Path(SHEET), help=f"the sheet to draw (default: {SHEET})"
    )


def run(args: Namespace) -> None:
    run_and_print(check, args)
