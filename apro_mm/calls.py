"""What every public function shares: its report, its checks, and errors in Python's words."""

from __future__ import annotations

import functools
import inspect
import math
import os
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from apro_mm.devices import check_device_name
from apro_mm.errors import AProError, InputError
from apro_mm.progress import showing_progress

PathLike = str | os.PathLike
Paths = PathLike | Sequence[PathLike]
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


@dataclass(frozen=True, repr=False)
class Report:
    """What a command did. As text, it is what the command prints last.

    Attributes:
        path: The file or folder that was written.
        metrics: Its figures, by name. Scores are in per cent.
    """

    summary: str
    path: Path | None = None
    metrics: dict[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        return self.summary


def public(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a function with a command's flags as its keywords. It sees to `progress`."""
    names = set(inspect.signature(function).parameters)

    def as_keyword(flag: re.Match) -> str:
        name = flag[1].replace("-", "_")
        return f"{name}={flag[2] or ''}".replace("= ", "=") if name in names else flag[0]

    @functools.wraps(function)
    def call(*args: Arguments.args, **options: Arguments.kwargs) -> Result:
        try:
            check_device_name(options.get("device"))  # type: ignore[arg-type]
            with showing_progress(bool(options.get("progress", True))):
                return function(*args, **options)
        except AProError as error:
            error.for_shell = error.for_shell or str(error)
            error.args = (re.sub(r"(?<![^\s(])--([a-z][a-z-]*)( (?=\d))?", as_keyword, str(error)),)
            raise

    return call


def existing(path: PathLike) -> Path:
    if not Path(path).exists():
        raise InputError(f"{path}: No such file or directory")
    return Path(path)


def if_given(path: PathLike | None) -> Path | None:
    """An input that may be left out."""
    return None if path is None else existing(path)


def image_folder(path: PathLike | None) -> Path | None:
    if path is not None and not Path(path).is_dir():
        raise InputError(f"{path}: there is no such folder of images")
    return if_given(path)


def as_list(paths: Paths | None) -> list[PathLike]:
    return [paths] if isinstance(paths, str | os.PathLike) else list(paths or ())


def refuse(reason: str, **options: object) -> None:
    """Raises if any of these was given."""
    for name, value in options.items():
        if value:
            raise InputError(f"--{name.replace('_', '-')} {reason}")


def check_positive(**options: float | None) -> None:
    for name, value in options.items():
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"--{name.replace('_', '-')} must be above 0, got {value}")


def check_choice(name: str, value: str | None, choices: Collection[str]) -> None:
    if value is not None and value not in choices:
        raise InputError(f"--{name} is one of {', '.join(choices)}; got {value!r}")
