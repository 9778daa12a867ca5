"""What reading a set skipped or assumed. A few bad records are skipped, and many refuse the set."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from apro_mm.data.files import blaming
from apro_mm.errors import AmbiguityError, InputError

IMAGES, BOXES = "images", "boxes"


def few_of(total: int) -> int:
    """How many of these records may be bad: a tenth, or up to three in a small set."""
    return max(total // 10, min(3, total // 3))


class Report:
    """With `strict`, the first bad record is an error."""

    def __init__(self, strict: bool = True) -> None:
        self.strict = strict
        self.seen: Counter[str] = Counter()
        self.skipped: Counter[str] = Counter()
        self.first_fault: dict[str, str] = {}
        self.counted: Counter[str] = Counter()
        self.notes: list[str] = []

    @contextmanager
    def record(self, kind: str, path: str | Path, place: str = "") -> Iterator[None]:
        """Reads one record of `IMAGES` or `BOXES`. A fault inside skips the rest of the block."""
        self.seen[kind] += 1
        try:
            with blaming(path, place):
                yield
        except AmbiguityError:
            raise
        except InputError as error:
            self.skip(kind, str(error))

    def skip(self, kind: str, fault: str) -> None:
        if self.strict:
            raise InputError(fault) from None
        self.skipped[kind] += 1
        self.first_fault.setdefault(kind, fault)

    def count(self, event: str) -> None:
        """For what is no fault, but should be known. `event` is followed by how often it was."""
        self.counted[event] += 1

    def refuse_if_many_are_bad(self) -> None:
        for kind, bad in self.skipped.items():
            if bad > few_of(total := self.seen[kind]):
                share = f". {bad:,} of {total:,} {kind} are bad, which is too many to skip"
                raise InputError(self.first_fault[kind] + (share if bad > 1 else ""))

    def lines(self) -> list[str]:
        skips = [
            f"Skipped {bad:,} of {self.seen[kind]:,} {kind}, which --strict would refuse. "
            f"The first: {self.first_fault[kind]}"
            for kind, bad in self.skipped.items()
        ]
        counts = [f"{event}: {times:,}." for event, times in self.counted.items()]
        return [*self.notes, *counts, *skips]
