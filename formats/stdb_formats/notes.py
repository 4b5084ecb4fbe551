"""What stdb tells the user besides its result: notes, losses and progress."""

import logging
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from stdb_formats.errors import Wording, worded

T = TypeVar("T")

LOGGER = logging.getLogger("stdb")
PROGRESS_DELAY = 2.0  # seconds of work before a progress bar is worth showing

_quiet: ContextVar[bool] = ContextVar("quiet", default=False)
_tracking: ContextVar[bool] = ContextVar("tracking", default=False)
_losses: ContextVar[list[str] | None] = ContextVar("losses", default=None)


def note(message: str) -> None:
    """Report a guess, a repair or an adjustment, through the ``stdb`` logger."""
    if not _quiet.get():
        LOGGER.warning(worded(message))


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back the notes of trial work, such as the folds of a validation."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


def lose(what: str, *, kept_by: str = "GeoPackage (.gpkg)") -> None:
    """Report something that the file being written cannot hold. ``what`` says how many."""
    line = f"{what}; {kept_by} would keep this"
    if (losses := _losses.get()) is None:
        note(line)
    else:
        losses.append(line)


@contextmanager
def summarising_losses(target: object) -> Iterator[None]:
    """Gather the losses of one write into one note, given if the write succeeds."""
    losses: list[str] = []
    token = _losses.set(losses)
    try:
        yield
    finally:
        _losses.reset(token)
    if losses:
        note("\n  - ".join([f"{target} cannot hold everything:", *dict.fromkeys(losses)]))


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """Spell a count with its noun: ``1 row``, ``1,200 rows``."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listed(items: Sequence[object], most: int = 8) -> str:
    """Join the first few items for a message, quoting any that could pass for a flag."""
    shown = ", ".join(repr(text) if "--" in text else text for text in map(str, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def flag(option: str, value: object = None) -> str:
    """Spell an option for a message, with a value that would read as the next word: a column."""
    if value is not None and Wording.respell:
        return f'{option}="{value}"' if isinstance(value, str) else f"{option}={value}"
    return f"--{option.replace('_', '-')}" + ("" if value is None else f" {value}")


def keyword(flag: str) -> str:
    """Spell a flag as the Python API does: ``max_error``."""
    return flag.removeprefix("--").replace("-", "_")


def progress(steps: Iterable[T], description: str, total: int) -> Iterator[T]:
    """Yield the steps, with a bar on a terminal once the outermost loop has run a while."""
    if _tracking.get() or not sys.stderr.isatty():
        yield from steps
        return
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = bar.add_task(description, total=total)
    started = time.monotonic()
    _tracking.set(True)
    try:
        for step in steps:
            yield step
            bar.advance(task)
            if time.monotonic() - started > PROGRESS_DELAY:
                bar.start()
    finally:
        _tracking.set(False)
        if bar.live.is_started:
            bar.stop()
