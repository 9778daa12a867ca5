"""Score a model or its results against labels, and show on a page where it fails."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from apro_mm.api.predicting import evaluate
from apro_mm.cli.options import add_boxes, add_model, run_and_print


def configure(parser: ArgumentParser) -> None:
    add_model(parser)
    parser.add_argument("--results", type=Path, help="in place of a model, a file of COCO results")
    add_boxes(parser)
    parser.add_argument("--out", type=Path, required=True, help="for metrics.json and report.html")
    parser.epilog = (
        "Of a root, it reads the val split. For a model from marks, --ann is full masks."
    )


def run(args: Namespace) -> None:
    run_and_print(evaluate, args)
