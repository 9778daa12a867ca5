"""Options that several subcommands share."""

import inspect
import math
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from pathlib import Path

from apro_mm._compat.renames import former_names
from apro_mm.calls import Report
from apro_mm.data.formats import BOX_FORMATS, MASK_FORMATS, TOLERANCE, format_choices


def call(function: Callable[..., Report], args: Namespace) -> Report:
    """One of the package's functions, with the options that were given as its keywords."""
    names = inspect.signature(function).parameters
    return function(**{k: v for k, v in vars(args).items() if k in names and v is not None})


def run_and_print(function: Callable[..., Report], args: Namespace) -> None:
    if summary := str(call(function, args)):  # which only the first rank has
        print(summary)


def add_model(parser: ArgumentParser) -> None:
    parser.add_argument("--work-dir", type=Path, help="the folder that `apro-mm train` wrote")
    parser.add_argument("--model", type=Path, help="in its place, a file that `export` wrote")


def add_work_dir(parser: ArgumentParser) -> None:
    parser.add_argument("--work-dir", type=Path, required=True, help="the folder of the model")


def add_boxes(parser: ArgumentParser, required: bool = True, takes_all: bool = False) -> None:
    group = parser.add_argument_group("the boxes")
    titles = ", ".join(each.title for each in BOX_FORMATS)
    group.add_argument(
        "--ann",
        type=Path,
        required=required,
        help=f"a data set's root, a data.yaml, a file or a folder: {titles}",
    )
    group.add_argument("--images", type=Path, help="their folder, if the labels do not lead to it")
    group.add_argument("--classes", type=Path, help="a file with a name a line, or a data.yaml")
    group.add_argument("--format", choices=format_choices(), help="by default the content tells")
    splits = ["train", "val", "test", *(["all"] if takes_all else [])]
    group.add_argument("--split", choices=splits, help="of a root")
    group.add_argument("--strict", action="store_true", help="one bad record refuses the set")


def add_marks(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("clicks and strokes, in place of boxes")
    group.add_argument(
        "--marks", type=Path, nargs="+", help="files or folders: LabelMe, CVAT, PNG and more"
    )
    group.add_argument("--brush", metavar="CLASS", help="of what is painted, in PNGs of one brush")


def add_mask_format(parser: ArgumentParser, to_help: str) -> None:
    group = parser.add_argument_group("the masks' format")
    group.add_argument("--to", choices=[each.name for each in MASK_FORMATS], help=to_help)
    group.add_argument("--polygons", action="store_true", help="in COCO, in place of run lengths")
    group.add_argument(
        "--tolerance",
        type=not_negative,
        default=TOLERANCE,
        help=f"how many pixels a polygon may stray from its mask (default: {TOLERANCE:g})",
    )


def not_negative(text: str) -> float:
    if not 0 <= float(text) < math.inf:
        raise ArgumentTypeError(f"must be 0 or more, got {text}")
    return float(text)


def positive(kind: type[float]) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not 0 < kind(text) < math.inf:
            raise ArgumentTypeError(f"must be above 0, got {text}")
        return kind(text)

    return number


__getattr__ = former_names(__name__)
