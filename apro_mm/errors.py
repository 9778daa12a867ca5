"""Errors that the command line shows as one message, without a traceback."""

import io
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType

from apro_mm.log import printing_log

REBUILD = "pip install --force-reinstall --no-deps --no-cache-dir <the apro-mm folder>"


def extra_command(extra: str) -> str:
    return f'pip install "<the apro-mm folder>[{extra}]"'


class AProError(Exception):
    """A problem that the user can cure, with a message that says how."""

    for_shell = ""  # the message with flags in it, once it has been reworded for Python


class InputError(AProError, ValueError):
    """A file or an option is wrong."""


class AmbiguityError(InputError):
    """Labels could be read in two ways. Skipping a record would not settle which."""


class InstallError(AProError, ImportError):
    """A dependency or a compiled module is missing or broken."""


def require_extra(module: str, extra: str) -> ModuleType:
    """A package that only this extra installs."""
    try:
        return import_module(module)
    except ImportError as error:
        state = "is not installed" if error.name == module else f"does not load ({error})"
        raise InstallError(f"{module} {state}. The cure: {extra_command(extra)}") from None


@contextmanager
def exit_on_user_error() -> Iterator[None]:
    """For a program's entry point, whose log it also prints.

    MMEngine wraps errors in others, so this looks at causes too.
    """
    warnings.filterwarnings("ignore", "pkg_resources is deprecated")  # MMEngine's, and pinned for
    warnings.filterwarnings("ignore", "torch.meshgrid: in an upcoming")  # MMDetection's
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding.lower() != "utf-8":
        sys.stdout.reconfigure(errors="backslashreplace")  # users' names may be in any script
    try:
        with printing_log():
            yield
    except KeyboardInterrupt:
        sys.exit(130)
    except Exception as error:
        cause: BaseException | None = error
        while cause is not None and not isinstance(cause, AProError):
            cause = cause.__cause__ or cause.__context__
        if cause is None and not (isinstance(error, OSError) and error.errno):
            raise
        sys.exit(f"error: {getattr(cause, 'for_shell', '') or cause or error}")
