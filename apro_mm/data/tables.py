"""CSV files in which text stays text, also in a spreadsheet."""

from __future__ import annotations

import csv
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from apro_mm.data.files import replacing

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def as_cell(value: object) -> object:
    """Text that a spreadsheet would run gets the apostrophe that marks it as text."""
    is_formula = isinstance(value, str) and value.lstrip(" ").startswith(FORMULA_STARTS)
    return f"'{value}" if is_formula else value


@contextmanager
def writing_table(path: Path, titles: Sequence[str]) -> Iterator[Callable[[Sequence], None]]:
    """Gives a function that adds a row. The mark at the start tells Excel that it is UTF-8."""
    with (
        replacing(path) as partial,
        partial.open("w", encoding="utf-8-sig", errors="backslashreplace", newline="") as file,
    ):
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)

        def add(row: Sequence) -> None:
            writer.writerow(map(as_cell, row))

        add(titles)
        yield add
