"""The errors that reach users."""

import importlib
from collections.abc import Collection
from types import ModuleType


class StdbError(Exception):
    """A failure that names its cause and, where there is one, the option that mends it."""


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
