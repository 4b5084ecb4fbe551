"""Limits that stop a mistaken or hostile input before it exhausts the machine."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple, TypedDict, Unpack, cast

from stdb_formats.errors import StdbError, UsageError


class Limit(NamedTuple):
    default: int
    counts: str


LIMITS = {
    "unzipped": Limit(8 * 2**30, "bytes after unzipping"),
    "line": Limit(64 * 2**20, "characters in one line"),
    "depth": Limit(100, "levels of nesting"),
    "tuples": Limit(2_000_000, "derived tuples"),
    "rounds": Limit(1_000, "rounds of recursion"),
    "cells": Limit(2_000_000_000, "grid cells"),
    "lattice": Limit(50_000_000, "cells in the lattice of discrete natural neighbours"),
    "times": Limit(1_000_000, "time steps"),
    "frames": Limit(1_000, "pictures"),
}


class LimitOptions(TypedDict, total=False):
    """The names of `LIMITS`, for editors."""

    unzipped: int
    line: int
    depth: int
    tuples: int
    rounds: int
    cells: int
    lattice: int
    times: int
    frames: int


_raised: ContextVar[Mapping[str, int] | None] = ContextVar("limits", default=None)


def limit(name: str) -> int:
    """Return the limit in force."""
    return (_raised.get() or {}).get(name, LIMITS[name].default)


def check_limit(name: str, amount: float, subject: object) -> None:
    """Refuse ``subject`` if its ``amount`` is past the limit."""
    if amount > limit(name):
        raise StdbError(
            f"{subject}: more than {limit(name):,} {LIMITS[name].counts}; "
            f"--limit {name}=N raises the limit"
        )


@contextmanager
def limits(**values: Unpack[LimitOptions]) -> Iterator[None]:
    """Change limits inside a ``with`` block, as ``--limit NAME=VALUE`` does for a command.

    >>> import stdb
    >>> with stdb.limits(cells=10**10):
    ...     stdb.grid(stdb.PointRelation(x=[0, 9, 0], y=[0, 0, 9], v=[1, 2, 3]), res=1e-4)
    <Grid v: 90000 × 90000>
    """
    given = {name: cast(int, value) for name, value in values.items() if value is not None}
    for name, value in given.items():
        if name not in LIMITS:
            raise UsageError(f"there is no limit named {name!r}: choose from {', '.join(LIMITS)}")
        if value < 1:
            raise UsageError(f"the limit {name} must be at least 1, not {value}")
    token = _raised.set({**(_raised.get() or {}), **given})
    try:
        yield
    finally:
        _raised.reset(token)
