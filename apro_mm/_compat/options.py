"""What the commands did with their arguments, before the functions of `api/` did."""

from argparse import Namespace
from dataclasses import fields
from typing import TypeVar

from apro_mm.errors import InputError

Options = TypeVar("Options")


def has_marks(args: Namespace, for_boxes: str) -> bool:
    """Whether the labels are marks, not boxes. `for_boxes` are options that marks refuse."""
    if not args.marks and not args.ann:
        raise InputError("give boxes with --ann, or clicks and strokes with --marks")
    if args.marks:
        refuse_options(args, f"ann format split strict {for_boxes}", "is for boxes, not --marks")
    else:
        refuse_options(args, "brush", "needs --marks")
    return bool(args.marks)


def filled(kind: type[Options], args: Namespace) -> Options:
    """A dataclass, from the options that have its fields' names and were given."""
    names = (field.name for field in fields(kind))  # type: ignore[arg-type]
    return kind(
        **{name: value for name in names if (value := getattr(args, name, None)) is not None}
    )


def refuse_options(args: Namespace, names: str, reason: str) -> None:
    """`names` have spaces between them."""
    for name in names.split():
        if getattr(args, name.replace("-", "_")):
            raise InputError(f"--{name} {reason}")
