"""The errors that reach users, and the wording that errors and notes share.

A message is written with flags, and respelled for its reader only when it is shown. So an error
that comes from another thread or process is worded for the one that catches it.
"""

import importlib
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from types import ModuleType


class Wording:
    """How this process spells options. It is no context variable, since threads must share it."""

    respell: Callable[[str], str] | None = None  # turns flags into keywords; stdb supplies it


def worded(message: str) -> str:
    """Spell the flags in a message as its reader types them."""
    return Wording.respell(message) if Wording.respell and "--" in message else message


@contextmanager
def naming_flags() -> Iterator[None]:
    """Leave the flags in messages while a command runs."""
    respell, Wording.respell = Wording.respell, None
    try:
        yield
    finally:
        Wording.respell = respell or Wording.respell


class StdbError(Exception):
    """A failure that names its cause and, where there is one, the option that mends it."""

    def __str__(self) -> str:
        return worded(Exception.__str__(self))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({str(self)!r})"


class UsageError(StdbError):
    """Options that are malformed or contradict each other. The command line exits with 2."""


def file_error(verb: str, path: object, error: OSError) -> StdbError:
    """Word the system's refusal to ``read`` or ``write`` a file."""
    return StdbError(f"cannot {verb} {path}: {error.strerror or error}")


def check_choice(flag: str, choice: object, choices: Collection[str]) -> None:
    """Refuse a value that a flag does not offer. None stands for no value."""
    if choice not in (None, *choices):
        raise UsageError(f"{flag} must be one of {', '.join(choices)}, not {choice!r}")


def require(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or name the extra that provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise StdbError(
            f"{purpose} needs {module}: install the '{extra}' extra, stdb-gis[{extra}]"
        ) from error
