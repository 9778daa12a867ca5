"""Checks that several functions share."""

from __future__ import annotations

from pathlib import Path

from apro_mm.calls import PathLike, Paths, as_list, check_choice, existing, refuse
from apro_mm.data.formats import MASK_FORMATS, format_choices
from apro_mm.data.work_dir import WorkDir
from apro_mm.errors import InputError


def checked_marks(
    ann: PathLike | None, marks: Paths | None, brush: str | None, **for_boxes: object
) -> list[Path]:
    """The marks, or none if the labels are boxes. `for_boxes` are options that marks refuse."""
    if not marks and not ann:
        raise InputError("give boxes with --ann, or clicks and strokes with --marks")
    if marks:
        refuse("is for boxes, not --marks", ann=ann, **for_boxes)
    else:
        refuse("needs --marks", brush=brush)
    return [existing(path) for path in as_list(marks)]


def check_reading(format: str | None, split: str | None, takes_all: bool = False) -> None:
    check_choice("format", format, format_choices())
    check_choice("split", split, ["train", "val", "test", *(["all"] if takes_all else [])])


def check_mask_format(to: str | None, tolerance: float) -> None:
    check_choice("to", to, [each.name for each in MASK_FORMATS])
    if not 0 <= tolerance < float("inf"):
        raise InputError(f"--tolerance must be 0 or more, got {tolerance}")


def checked_model(work_dir: PathLike | None, model: PathLike | None = None) -> Path:
    """A work dir or a model's file, from whichever option names it."""
    if (work_dir is None) == (model is None):
        raise InputError("name one model: a folder with --work-dir, or a file with --model")
    path = Path(work_dir or model or ".")
    if path.is_dir() or (work_dir is not None and not path.exists()):
        WorkDir(path).read_record()
    return existing(path)
