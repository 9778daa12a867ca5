"""Options that several subcommands share."""

import math
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable
from pathlib import Path

from apro_mm.data.formats import BOX_FORMATS


def add_work_dir(parser: ArgumentParser) -> None:
    parser.add_argument("--work-dir", type=Path, required=True, help="the folder of the model")


def add_boxes(parser: ArgumentParser) -> None:
    titles = ", ".join(each.title for each in BOX_FORMATS)
    parser.add_argument("--ann", type=Path, required=True, help=f"a file or a folder: {titles}")
    parser.add_argument("--images", type=Path, required=True, help="the folder of the images")
    parser.add_argument(
        "--classes", type=Path, help="for VOC and YOLO: a file with a name a line, or a data.yaml"
    )


def positive(kind: type[float]) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not 0 < kind(text) < math.inf:
            raise ArgumentTypeError(f"must be above 0, got {text}")
        return kind(text)

    return number
