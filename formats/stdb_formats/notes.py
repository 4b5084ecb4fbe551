"""What stdb tells the user besides its result: notes, losses and progress."""

import logging
import re
import shlex
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from stdb_formats.errors import StdbError, Wording, worded

T = TypeVar("T")

LOGGER = logging.getLogger("stdb")
PROGRESS_DELAY = 2.0  # seconds of work before a progress bar is worth showing

_quiet: ContextVar[bool] = ContextVar("quiet", default=False)
_tracking: ContextVar[bool] = ContextVar("tracking", default=False)
_losses: ContextVar[list[str] | None] = ContextVar("losses", default=None)
_listener: ContextVar["_Listener | None"] = ContextVar("listener", default=None)

_ROW = re.compile(r"(, row |in row |at shape )(\d+(?:,\d{3})*)")
_EXAMPLE = re.compile(r"""(?:(?<=such as )|(?<= is )|(?<=, row : ))(['"]).*?\1""")
_NUMBER = re.compile(r"""('[^']*')|(?<= )-?\d[\d.:TZ-]*(?=[ ,;]|$)""")  # outside quotes


def note(message: str) -> None:
    """Report a guess, a repair or an adjustment, through the ``stdb`` logger."""
    if _quiet.get():
        return
    if listener := _listener.get():
        listener.hear(message, None)
    else:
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
    if listener := _listener.get():
        listener.hear(what, kept_by)
    elif (losses := _losses.get()) is None:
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
    text = f"{count:,} {noun if count == 1 else plural or noun + 's'}"
    if listener := _listener.get():
        listener.counts.append((text, count, partial(counted, noun=noun, plural=plural)))
    return text


@dataclass
class _Remark:
    """A note or a loss, as words around its counts."""

    words: list[str]
    counts: list[int]
    spellers: list[Callable[[int], str]]
    kept_by: str | None  # None for a note

    def say(self) -> None:
        if self.counts and max(self.counts) <= 0:
            return
        amounts = [spell(count) for spell, count in zip(self.spellers, self.counts, strict=True)]
        message = "".join(map(str.__add__, self.words, [*amounts, ""]))
        if self.kept_by is None:
            note(message)
        else:
            lose(message, kept_by=self.kept_by)


class Tally:
    """The notes and losses of many batches of rows, to be given once with their counts summed.

    Two messages are one if they differ only in what `counted` spelled, and in the row or the
    value that they give as an example.
    """

    def __init__(self) -> None:
        self.remarks: dict[str, _Remark] = {}

    @contextmanager
    def listening(self, reword: Callable[[str], str] = str, *, sign: int = 1) -> Iterator[None]:
        """Hold back what the block says. ``reword`` applies to that, and to its error.

        With ``sign=-1`` the block takes back its counts, for rows that were counted twice.
        """
        token = _listener.set(_Listener(self, reword, sign))
        try:
            yield
        except StdbError as error:
            error.args = (reword(error.args[0]),)
            raise
        finally:
            _listener.reset(token)

    def forget(self, start: str) -> None:
        """Drop the messages that start so."""
        self.remarks = {k: v for k, v in self.remarks.items() if not k.startswith(start)}

    def announce(self) -> None:
        """Give what was held back."""
        for remark in self.remarks.values():
            remark.say()
        self.remarks.clear()


class _Listener:
    def __init__(self, tally: Tally, reword: Callable[[str], str], sign: int) -> None:
        self.tally, self.reword, self.sign = tally, reword, sign
        self.counts: list[tuple[str, int, Callable[[int], str]]] = []  # since the last message

    def hear(self, message: str, kept_by: str | None) -> None:
        heard, rest = _Remark([], [], [], kept_by), self.reword(message)
        for text, count, speller in self.counts:
            before, found, after = rest.partition(text)
            if found:
                heard.words.append(before)
                heard.counts.append(self.sign * int(count))
                heard.spellers.append(speller)
                rest = after
        heard.words.append(rest)
        self.counts.clear()
        gist = _EXAMPLE.sub("", _ROW.sub(r"\1", "\0".join(heard.words)))
        if kept_by is None and not heard.counts:
            gist = _NUMBER.sub(r"\1", gist)
        if known := self.tally.remarks.get(gist):
            known.counts = list(map(int.__add__, known.counts, heard.counts))
        elif self.sign > 0:
            self.tally.remarks[gist] = heard


def renumbering(row: Callable[[int], int]) -> Callable[[str], str]:
    """Reword the messages of a batch: ``row`` turns the number of its row into the source's."""

    def spelled(match: re.Match[str]) -> str:
        given = int(match[2].replace(",", ""))
        return match[0] if row(given) == given else f"{match[1]}{row(given):,}"

    return partial(_ROW.sub, spelled)


def listed(items: Sequence[object], most: int = 8) -> str:
    """Join the first few items for a message, quoting any that could pass for a flag."""
    shown = ", ".join(repr(text) if "--" in text else text for text in map(str, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def flag(option: str, value: object = None) -> str:
    """Spell an option for a message, with a value that would read as the next word: a column."""
    if value is not None and Wording.respell:
        return f'{option}="{value}"' if isinstance(value, str) else f"{option}={value}"
    if isinstance(value, str) and re.search(r"[\s()]", value):
        value = shlex.quote(value)
    return f"--{option.replace('_', '-')}" + ("" if value is None else f" {value}")


def keyword(flag: str) -> str:
    """Spell a flag as the Python API does: ``max_error``."""
    return flag.removeprefix("--").replace("-", "_")


def progress(steps: Iterable[T], description: str, total: int | None) -> Iterator[T]:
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
