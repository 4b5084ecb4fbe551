"""Many linear tuples as a column per variable, read from clauses and spelled a block at a time.

With its numbers taken out, a constraint has one of a few patterns, such as ``0x - y <= -0``. Each
pattern is parsed once, and the numbers of a whole block are read together.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from stdb_formats.mlpq.decimals import Decimals, read_limbs
from stdb_formats.mlpq.plain import plain_terms
from stdb_formats.mlpq.printer import LIKE_EXPONENT

OPERATORS = ("=", "<=", "<")
EQUAL, AT_MOST, BELOW = range(3)
MOST_VARIABLES = 12  # each has a number in every constraint
_MOST_DIGITS = 96  # one longer number would widen its whole column
_SPELLED_OPERATORS = np.array([[b" = ", b" <= ", b" < "], [b" = ", b" >= ", b" > "]])
_SIGNS = np.array([[b"", b" + ", b" - "], [b"", b"", b""]])  # of a later term, and of the first
_IN_NAMES = np.array([chr(code).isalpha() or chr(code) == "_" for code in range(128)])
_UNSTATED = -1  # the place of a number that a pattern does not have


@dataclass(frozen=True, eq=False)
class LinearColumns:
    """The constraints of tuples, end to end: ``sum(coefficient * variable) operator bound``."""

    starts: NDArray[np.intp]  # of each tuple's constraints, and lastly their end
    operators: NDArray[np.int8]  # positions in `OPERATORS`
    numbers: tuple[Decimals, ...]  # the coefficients of each variable, then the bounds

    def __len__(self) -> int:
        return len(self.starts) - 1

    @classmethod
    def uniform(cls, operators: Sequence[int], numbers: Sequence[Decimals]) -> Self:
        """Take tuples that all have the same operators in the same order."""
        starts = np.arange(0, len(numbers[0]) + 1, len(operators))
        return cls(starts, np.tile(np.array(operators, np.int8), len(starts) - 1), tuple(numbers))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Put tuples over the same variables end to end."""
        return cls(
            np.append(0, np.cumsum(np.concatenate([np.diff(part.starts) for part in parts]))),
            np.concatenate([part.operators for part in parts]),
            tuple(map(Decimals.joined, zip(*(part.numbers for part in parts), strict=True))),
        )

    def select(self, positions: NDArray[np.intp]) -> Self:
        """Keep the tuples at some positions."""
        counts = self.starts[positions + 1] - self.starts[positions]
        starts = np.append(0, np.cumsum(counts))
        rows = np.arange(starts[-1]) + (self.starts[positions] - starts[:-1]).repeat(counts)
        return type(self)(starts, self.operators[rows], tuple(each[rows] for each in self.numbers))

    def integers(self, rows: NDArray[np.intp]) -> NDArray[np.object_]:
        """Return some constraints as rows of Python's integers: the coefficients and the bound."""
        numbers = [each[rows] for each in self.numbers]
        places = np.max([each.places for each in numbers], axis=0)
        return np.column_stack([each.scaled(places) for each in numbers])


def scan_bodies(bodies: bytes, variables: tuple[str, ...]) -> LinearColumns | None:
    """Read ASCII constraints, each ended by a comma, and a tuple's last by a line break first.

    None means that some are not plain linear constraints on the variables.
    """
    found = _numbers(np.frombuffer(bodies, np.uint8))
    if found.lengths.max(initial=0) > _MOST_DIGITS:
        return None
    items = found.skeleton.split(b",")[:-1]
    codes = {item: code for code, item in enumerate(set(items))}
    patterns: list[Any] = [_pattern(item, variables) for item in codes]
    if None in patterns:
        return None
    kinds = np.fromiter(map(codes.__getitem__, items), np.intp, len(items))
    operators, is_last, counts, signs, order = map(np.array, zip(*patterns, strict=True))
    first = np.cumsum(counts[kinds]) - counts[kinds]
    digits = bodies.replace(b".", b"")

    def column(signs: NDArray[np.int8], order: NDArray[np.intp]) -> Decimals:
        stated, which = order != _UNSTATED, first + order
        limbs = read_limbs(digits, found.ends[which], found.lengths[which] * stated)
        limbs[0] += ~stated & (signs != 0)
        places = found.places[which] * stated
        return Decimals(signs * limbs.any(axis=0), limbs, places.astype(np.int16))

    return LinearColumns(
        np.append(0, np.flatnonzero(is_last[kinds]) + 1),
        operators.astype(np.int8)[kinds],
        tuple(column(s[kinds], o[kinds]) for s, o in zip(signs.T, order.T, strict=True)),
    )


class _Numbers(NamedTuple):
    skeleton: bytes  # the text with 0 for each number
    ends: NDArray[np.intp]  # in the text without its points
    lengths: NDArray[np.intp]  # in digits
    places: NDArray[np.intp]


def _numbers(text: NDArray[np.uint8]) -> _Numbers:
    """Find the numbers of a text that ends in no digit. A stray point stays in the skeleton."""
    kept = text - np.uint8(ord("0")) > 9
    starts, ends = np.flatnonzero(np.diff(kept, prepend=True)).reshape(-1, 2).T
    before = text[starts - 1]
    if (named := _IN_NAMES[before]).any():
        counts = (ends - starts)[named]
        kept[np.arange(counts.sum()) + (ends[named] - np.cumsum(counts)).repeat(counts)] = True
        starts, ends, before = starts[~named], ends[~named], before[~named]
    is_fraction = (before == ord(".")) & (starts == np.roll(ends, 1) + 1)
    is_fraction &= ~np.roll(is_fraction, 1)
    kept[starts[is_fraction] - 1] = False
    whole = np.flatnonzero(~is_fraction)
    has_point = np.roll(is_fraction, -1)[whole]
    first, point, last = starts[whole], ends[whole], ends[whole + has_point]
    marked = text.copy()
    marked[first], kept[first] = ord("0"), True
    return _Numbers(
        marked[kept].tobytes(),
        last - np.cumsum(has_point),
        last - first - has_point,
        last - point - has_point,
    )


class _Pattern(NamedTuple):
    operator: int
    is_last: bool
    numbers: int  # how many it states
    signs: NDArray[np.int8]  # of each variable, then of the bound
    order: NDArray[np.intp]  # which of its numbers each has


@lru_cache(maxsize=4096)
def _pattern(item: bytes, variables: tuple[str, ...]) -> _Pattern | None:
    if b"." in item or (parsed := plain_terms(item.decode())) is None:
        return None
    terms, operator, negative = parsed
    signs, order = np.zeros(len(variables) + 1, np.int8), np.full(len(variables) + 1, _UNSTATED)
    count = 0
    for minus, stated, name in terms:
        if name not in variables or signs[column := variables.index(name)]:
            return None
        signs[column], order[column] = -1 if minus else 1, count if stated else _UNSTATED
        count += stated
    signs[-1], order[-1] = -1 if negative else 1, count
    code = OPERATORS.index(operator.replace(">", "<"))
    return _Pattern(
        code, item.endswith(b"\n"), count + 1, -signs if ">" in operator else signs, order
    )


def spell_clauses(
    head: str, variables: Sequence[str], columns: LinearColumns, openings: Any = b""
) -> str:
    """Spell a line for each tuple, whose body starts with its entry in ``openings``.

    Every tuple must have a constraint, and every constraint a variable. Each constraint is scaled
    by a power of ten so that its largest coefficient is from 1 to 10.
    """
    if not len(columns):
        return ""
    count, (*terms, bounds) = len(columns.operators), columns.numbers
    signs = np.array([each.signs for each in terms])
    leading = (signs != 0).argmax(axis=0)
    turn = signs[leading, np.arange(count)]
    magnitudes = np.array([each.magnitudes() for each in terms])
    shift = magnitudes.max(axis=0, where=signs != 0, initial=np.iinfo(np.int16).min) - 1

    def spelled(numbers: Decimals) -> list[NDArray[np.bytes_]]:
        return replace(numbers, places=(numbers.places + shift) * (numbers.signs != 0)).spelled()

    opened = np.zeros(count, np.asarray(openings).dtype)
    opened[columns.starts[:-1]] = openings
    pieces = [opened]
    for place, (name, numbers) in enumerate(zip(variables, terms, strict=True)):
        whole, point, fraction = spelled(numbers)
        whole[(numbers.signs == 0) | ((whole == b"1") & (point == b""))] = b""
        if LIKE_EXPONENT.match(name):
            fraction = np.strings.add(fraction, np.where(whole == b"", b"", b" "))
        sign = _SIGNS[(leading == place).astype(np.intp), numbers.signs * turn]
        pieces += [sign, whole, point, fraction, np.where(numbers.signs, name.encode(), b"")]
    endings = np.full(count, b", ")
    endings[columns.starts[1:] - 1] = b"\n"
    pieces += [
        _SPELLED_OPERATORS[(turn < 0).astype(np.intp), columns.operators],
        np.where(bounds.signs * turn < 0, b"-", b""),
        *spelled(bounds),
        endings,
    ]
    padded = np.hstack([piece.view(np.uint8).reshape(count, -1) for piece in pieces])
    bodies = padded.tobytes().translate(None, b"\0").decode()[:-1]
    return f"{head} :- " + bodies.replace("\n", f".\n{head} :- ") + ".\n"
