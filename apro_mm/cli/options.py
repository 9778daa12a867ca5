"""Options that several subcommands share."""

import math
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import TypeVar

from apro_mm.data.formats import BOX_FORMATS, MASK_FORMATS, TOLERANCE, format_choices
from apro_mm.errors import InputError

Options = TypeVar("Options")


def add_work_dir(parser: ArgumentParser) -> None:
    parser.add_argument("--work-dir", type=Path, required=True, help="the folder of the model")


def add_boxes(parser: ArgumentParser, required: bool = True) -> None:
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
    group.add_argument(
        "--split", choices=["train", "val", "test"], help="of a root (default: train)"
    )
    group.add_argument("--strict", action="store_true", help="one bad record refuses the set")


def add_marks(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("clicks and strokes, in place of boxes")
    group.add_argument(
        "--marks", type=Path, nargs="+", help="files or folders: LabelMe, CVAT, PNG and more"
    )
    group.add_argument("--brush", metavar="CLASS", help="of what is painted, in PNGs of one brush")


def has_marks(args: Namespace, for_boxes: str) -> bool:
    """Whether the labels are marks, not boxes. `for_boxes` are options that marks refuse."""
    if not args.marks and not args.ann:
        raise InputError("give boxes with --ann, or clicks and strokes with --marks")
    if args.marks:
        refuse_options(args, f"ann format split strict {for_boxes}", "is for boxes, not --marks")
    else:
        refuse_options(args, "brush", "needs --marks")
    return bool(args.marks)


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


def filled(kind: type[Options], args: Namespace) -> Options:
    """A dataclass, from the options that have its fields' names and were given."""
    names = (field.name for field in fields(kind))  # type: ignore[arg-type]
    return kind(**{name: value for name in names if (value := getattr(args, name)) is not None})


def refuse_options(args: Namespace, names: str, reason: str) -> None:
    """`names` have spaces between them."""
    for name in names.split():
        if getattr(args, name.replace("-", "_")):
            raise InputError(f"--{name} {reason}")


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
