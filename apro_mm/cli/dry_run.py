"""Check a config's data, take a few steps, and estimate the whole run's memory and time."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from apro_mm.api.preparing import dry_run
from apro_mm.cli.options import call, positive


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("config", type=Path)
    parser.add_argument("--data-root", help="replaces data_root in every data set")
    parser.add_argument(
        "--gpus", type=positive(int), help="of the real run; by default what the config is for"
    )
    parser.add_argument("--steps", type=positive(int), default=30, help="default: 30")
    parser.add_argument("--amp", action="store_true", help="mixed precision, as in tools/train.py")
    parser.add_argument("--cfg-options", nargs="+", default=[], help="overrides, as a.b=value")
    parser.epilog = "It uses one device, and leaves no file behind."


def run(args: Namespace) -> None:
    call(dry_run, args)  # which logs each line
