"""Stretches of time and pieces of space that leave no gap and do not overlap."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

from stdb.constraints.shape_tuples import Tuple
from stdb.constraints.tuples import Linear, exact, linear

_Side: TypeAlias = tuple[int, int, int]  # (a, b, c) bounds ax + by by c
_Corner: TypeAlias = tuple[int, int, int]  # (x, y, w) is (x / w, y / w), in lowest terms


class Stretch(NamedTuple):
    """An interval of time, or an instant, and whether each end belongs to it."""

    start: float
    end: float
    has_start: bool = True
    has_end: bool = True

    @property
    def middle(self) -> float:
        return (self.start + self.end) / 2

    def constraints(self, t: str) -> tuple[Linear, ...]:
        if self.start == self.end:
            return (linear({t: 1}, "=", exact(self.start)),)
        return (
            linear({t: 1}, ">=" if self.has_start else ">", exact(self.start)),
            linear({t: 1}, "<=" if self.has_end else "<", exact(self.end)),
        )


def stretches(times: Sequence[float], state: Callable[[float], object]) -> Iterator[Stretch]:
    """Cut the span of ascending times at each of them, so that no instant is in two stretches.

    A time joins the interval after it if their ``state`` is the same, else the one before it on
    the same condition, and else stands alone.
    """
    between = [state((start + end) / 2) for start, end in itertools.pairwise(times)]
    states = list(map(state, times))
    opens = [now == after for now, after in zip(states, between, strict=False)] + [False]
    closes = [False] + [now == before for now, before in zip(states[1:], between, strict=True)]
    for i, time in enumerate(times):
        if not opens[i] and not closes[i]:
            yield Stretch(time, time)
        if i < len(between):
            yield Stretch(time, times[i + 1], opens[i], closes[i + 1] and not opens[i + 1])


def without_shared_sides(pieces: list[list[Tuple]]) -> list[list[Tuple]]:
    """Give each side that two pieces of a tiling share to the one west or else south of it.

    That settles the inner corners too. One on the tiling's outline goes to the first that has it.
    """
    sides = {side for shape in pieces for piece in shape for side in piece}

    def opened(side: Linear) -> Linear:
        terms, operator, bound = side
        facing = Linear(tuple([(name, -a) for name, a in terms]), operator, -bound)
        return Linear(terms, "<", bound) if terms[0][1] < 0 and facing in sides else side

    taken: set[_Corner] = set()

    def trimmed(piece: Tuple) -> Tuple:
        held = _held_corners(piece)
        lost = [_short_of(*held[corner]) for corner in held if corner in taken]
        taken.update(held)
        return (*piece, *lost)

    return [[trimmed(tuple(map(opened, piece))) for piece in shape] for shape in pieces]


def _held_corners(piece: Tuple) -> dict[_Corner, tuple[_Side, _Side]]:
    """Find the corners that belong to a piece, each with two sides that meet there."""
    closed: list[_Side] = []
    others: list[_Side] = []
    for terms, operator, bound in piece:
        named = dict(terms)
        (closed if operator == "<=" else others).append(
            (named.get("x", 0), named.get("y", 0), bound)
        )
    held = {}
    for (a, b, c), (d, e, f) in itertools.combinations(closed, 2):
        x, y, w = c * e - b * f, a * f - c * d, a * e - b * d
        if w:
            factor = math.gcd(x, y, w) * (1 if w > 0 else -1)
            x, y, w = x // factor, y // factor, w // factor
            if all(p * x + q * y <= r * w for p, q, r in closed) and all(
                p * x + q * y < r * w for p, q, r in others
            ):
                held[x, y, w] = (a, b, c), (d, e, f)
    return held


def _short_of(first: _Side, second: _Side) -> Linear:
    """Return the constraint that takes away only the corner of two sides."""
    a, b, c = (one + other for one, other in zip(first, second, strict=True))
    return linear({"x": a, "y": b}, "<", c)
