"""Fetch the weights that a command or a config needs, for a machine that is offline."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from apro_mm.api.preparing import fetch
from apro_mm.cli.options import run_and_print


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "what",
        nargs="+",
        help="train, train-marks, label, label-marks, segment, demo, a --model, config or hub name",
    )
    parser.add_argument(
        "--out", type=Path, help="a folder to take along; by default only the caches"
    )


def run(args: Namespace) -> None:
    run_and_print(fetch, args)
