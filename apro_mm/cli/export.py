"""Write a trained model as one ONNX file, which needs nothing of apro-mm."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from apro_mm.api.predicting import export
from apro_mm.cli.options import add_work_dir, run_and_print


def configure(parser: ArgumentParser) -> None:
    add_work_dir(parser)
    parser.add_argument("--out", type=Path, required=True, help="an .onnx file")
    parser.add_argument("--int8", action="store_true", help="smaller, and faster on most CPUs")
    parser.add_argument(
        "--images", type=Path, nargs="+", help="to check it against torch on; by default, its own"
    )


def run(args: Namespace) -> None:
    run_and_print(export, args)
