"""Progress bars that a caller can turn off."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

_is_shown = ContextVar("shows_progress", default=True)


def progress_bar(*args: Any, **options: Any) -> Any:
    """As `tqdm`."""
    return tqdm(*args, **(options if _is_shown.get() else dict(options, disable=True)))


@contextmanager
def showing_progress(is_shown: bool) -> Iterator[None]:
    token = _is_shown.set(is_shown and _is_shown.get())
    try:
        yield
    finally:
        _is_shown.reset(token)
