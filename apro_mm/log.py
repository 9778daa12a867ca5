"""What the library has to say goes to the logger "apro_mm". Only commands print it."""

from __future__ import annotations

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

logger = logging.getLogger("apro_mm")


class _Printer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # While the frameworks are silenced, the real output is kept as `shown`.
        out = getattr(sys.stdout, "shown", sys.stdout)
        is_note = record.levelno < logging.WARNING or getattr(record, "is_output", False)
        stream = out if is_note else sys.stderr
        print(record.getMessage(), file=stream, flush=True)


@contextmanager
def printing_log() -> Iterator[None]:
    """Prints notes to the standard output, and warnings to the standard error.

    A warning with `is_output` belongs to the output, though a program must see it too.
    """
    level, printer = logger.level, _Printer()
    if not any(isinstance(handler, _Printer) for handler in logger.handlers):
        logger.addHandler(printer)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(printer)
        logger.setLevel(level)
