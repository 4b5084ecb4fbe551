"""The values of one variable in many rows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Self, TypeAlias

import numpy as np

from stdb.constraints.linear_forms import days
from stdb.constraints.tuples import Rational, exact
from stdb.geometry.arrays import Booleans, Floats, Integers
from stdb.queries.values.ratios import Ratios, wholes
from stdb_formats.columns import (
    EPOCH,
    Column,
    ColumnType,
    as_column,
    codes,
    nulls,
    to_floats,
    with_nulls,
)
from stdb_formats.dates.iso import parse_time
from stdb_formats.errors import StdbError, UsageError

Value: TypeAlias = Rational | str | None

_TICKS = 86_400_000_000  # microseconds in a day
_FIRST_DAY, _LAST_DAY = -719_162, 2_932_896  # of the years 1 and 9999
_SHORT_DIGITS = 9


@dataclass(frozen=True, eq=False, slots=True)
class Vector:
    """Texts, or exact numbers. Dates are days since 1970, and booleans 0 or 1.

    A float stands for its shortest decimal form, so measurements need nothing more. A number that
    is no such decimal, like a third, has the nearest float in `data` and its ratio in `exact`.
    """

    data: Column  # floats with NaN for null, or texts with None
    exact: Column | None = None  # None, or the reduced (numerator, denominator)

    @classmethod
    def from_column(cls, column: Column) -> Self:
        """Take a column of any type."""
        if column.dtype == object:
            return cls(column)
        if column.dtype.kind in "fb" or column.dtype == EPOCH.dtype:
            return cls(to_floats(column))
        null = nulls(column)
        counts = np.where(null, 0, np.ma.getdata(column).astype(np.int64))
        unit = _TICKS if column.dtype.kind == "M" else 1
        return cls.from_counts(counts, unit, null)

    @classmethod
    def from_counts(cls, counts: Integers, unit: int, null: Booleans) -> Self:
        """Divide whole numbers by one unit. Times repeat, so each is worked out only once."""
        if unit == 1:
            return cls.from_ratios(Ratios(counts, np.array([unit]), null))
        distinct, rows = np.unique(counts, return_inverse=True)
        ratios = Ratios(
            np.append(distinct, 0), np.array([unit]), np.arange(len(distinct) + 1) == len(distinct)
        )
        return cls.from_ratios(ratios)[np.where(null, -1, rows)]

    @classmethod
    def from_ratios(cls, ratios: Ratios) -> Self:
        """Keep the result of exact arithmetic."""
        floats = ratios.floats()
        if ratios.below.size == 1 and ratios.below[0] == 1 and not (np.abs(floats) > 1e15).any():
            return cls(floats)
        rounded = (Ratios.from_decimals(floats) - ratios).signs() != 0
        rows = np.flatnonzero(rounded & ~ratios.null)
        if not rows.size:
            return cls(floats)
        above, below = (np.broadcast_to(n, len(floats))[rows] for n in (ratios.above, ratios.below))
        common = np.gcd(above, below)
        pairs = zip((above // common).tolist(), (below // common).tolist(), strict=True)
        stated = np.full(len(floats), None)
        stated[rows] = np.fromiter(pairs, object, len(rows))
        return cls(floats, stated)

    @classmethod
    def from_values(cls, values: Sequence[Value]) -> Self:
        """Take numbers or texts, with None for null."""
        if any(isinstance(value, str | bytes) for value in values):
            return cls(np.array(values, dtype=object))
        numbers: list[Any] = [value or 0 for value in values]
        above, below = [n.numerator for n in numbers], [n.denominator for n in numbers]
        null = np.array([value is None for value in values], dtype=bool)
        return cls.from_ratios(Ratios(wholes(above), wholes(below), null))

    @classmethod
    def from_estimates(cls, numbers: Floats, error: float) -> Self:
        """Take floats with a relative ``error``, within which a short decimal is the true value.

        An interpolation at a sample of 0.09 is then 0.09, and not above it.
        """
        with np.errstate(all="ignore"):
            places = _SHORT_DIGITS - 1 - np.floor(np.log10(np.abs(numbers)))
            scale = 10.0 ** np.clip(places, 0, 22)  # the powers of ten that are floats
            short = np.rint(numbers * scale) / scale
            numbers = np.where(np.abs(short - numbers) <= error * np.abs(numbers), short, numbers)
        return cls(numbers + 0.0)  # which turns -0.0 into 0.0

    @classmethod
    def from_positions(cls, positions: Any) -> Self:
        """Hold positions in some array, which `positions` gives back."""
        return cls(np.asarray(positions, dtype=np.float64))

    def __len__(self) -> int:
        return len(self.data)

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(self.data[rows], None if self.exact is None else self.exact[rows])

    def spread(self, size: int) -> "Vector":
        """Repeat a constant over ``size`` rows."""
        return self if len(self) == size else self[np.zeros(size, np.intp)]

    @property
    def is_text(self) -> bool:
        return bool(self.data.dtype == object)

    @property
    def null(self) -> Booleans:
        return np.equal(self.data, np.array(None)) if self.is_text else np.isnan(self.data)

    @property
    def positions(self) -> Integers:
        return self.data.astype(np.intp)

    def numeric(self) -> "Vector":
        """Read texts as numbers or ISO dates, and as null where they are neither."""
        if not self.is_text:
            return self
        places = {text: place for place, text in enumerate(set(self.data))}
        numbers = Vector.from_values([number_in(text) for text in places])
        return numbers[np.fromiter(map(places.__getitem__, self.data), np.intp, len(self))]

    def ratios(self) -> Ratios:
        """Return the numbers, for exact arithmetic."""
        if self.is_text:
            return self.numeric().ratios()
        if self.exact is None:
            return Ratios.from_decimals(self.data)
        stated = np.not_equal(self.exact, np.array(None))
        read = Ratios.from_decimals(np.where(stated, 0.0, self.data))
        pairs = np.empty((len(self), 2), object)
        pairs[:, 0], pairs[:, 1] = read.above, read.below
        pairs[stated] = np.array(self.exact[stated].tolist(), object).reshape(-1, 2)
        return Ratios(pairs[:, 0], pairs[:, 1], read.null)

    def values(self) -> list[Value]:
        """List the exact values."""
        if self.is_text:
            return self.data.tolist()
        if self.exact is None and len(self) == 1 and abs(only := float(self.data[0])) < 1e15:
            return [int(only) if only.is_integer() else exact(only)]  # as in many recursions
        ratios = self.ratios()
        parts = (part.tolist() for part in np.broadcast_arrays(ratios.above, ratios.below))
        return [
            None if null else above if below == 1 else Fraction(above, below)
            for above, below, null in zip(*parts, ratios.null.tolist(), strict=True)
        ]

    def keys(self) -> list[object]:
        """List objects that are equal just where the values are, and quick to hash."""
        null = self.null
        keys = np.where(null, np.array(None), self.data) if null.any() else self.data
        if self.exact is not None:
            keys = np.where(np.equal(self.exact, np.array(None)), keys, self.exact)
        return keys.tolist()

    def ranks(self) -> Integers:
        """Number the distinct values in their order from 1, and null as 0."""
        ranks = codes(self.data)
        if self.exact is not None and len(set(self.keys())) > len(np.unique(ranks)):
            return codes(np.array(self.values(), dtype=object))  # some differ but round alike
        return ranks

    def to_column(self, kind: ColumnType) -> Column:
        """Make a column of the wanted type, or of a wider one if the values need it."""
        if self.is_text:
            return self.data
        null = self.null
        known = self.data[~null]
        if self.exact is not None and np.isinf(known).any():
            raise StdbError("a number of the answer is too large to write")
        if kind == "real" or np.isinf(known).any():
            return self.data
        whole = bool((known == np.round(known)).all())
        if kind in ("date", "datetime") and ((known >= _FIRST_DAY) & (known <= _LAST_DAY)).all():
            if kind == "date" and whole:
                return with_nulls(EPOCH + np.where(null, 0, self.data).astype(np.int64), null)
            ticks = np.rint(np.where(null, 0, self.data) * _TICKS)
            if np.abs(ticks).max(initial=0) >= 2**51:  # where floats may be a tick off
                ticks = (
                    (self.ratios() * Ratios.of(_TICKS) + Ratios.of(Fraction(1, 2))).floor().above
                )
            return with_nulls(ticks.astype(np.int64).view("datetime64[us]"), null)
        if not whole or (np.abs(known) > 2.0**63).any():
            return self.data
        if self.exact is not None or (np.abs(known) > 1e15).any():
            return as_column([None if value is None else round(value) for value in self.values()])  # type: ignore[arg-type]
        is_boolean = kind == "boolean" and np.isin(known, (0, 1)).all()
        return with_nulls(np.where(null, 0, self.data).astype(bool if is_boolean else int), null)

    def spelled(self) -> "Vector":
        """Turn numbers into text."""
        if self.is_text:
            return self
        return Vector(as_column(self.to_column("integer").tolist(), "text"))


def number_in(text: object) -> Rational | None:
    """Read a text as an exact number, or as a date in days."""
    if not isinstance(text, str) or "_" in text:
        return None
    try:
        time = parse_time(text)
        if not isinstance(time, float):
            return days(time)
        return Fraction(text.strip()) if time and math.isfinite(time) else 0 if time == 0 else None
    except (UsageError, ValueError, OverflowError):
        return None


def stacked(parts: Sequence[Vector]) -> Vector:
    """Join vectors end to end. Numbers become text if any part has text."""
    if len(parts) < 2:
        return parts[0] if parts else Vector(np.empty(0))
    if any(part.is_text for part in parts):
        return Vector(np.concatenate([part.spelled().data for part in parts]))
    data = np.concatenate([part.data for part in parts])
    if all(part.exact is None for part in parts):
        return Vector(data)
    stated = [np.full(len(part), None) if part.exact is None else part.exact for part in parts]
    return Vector(data, np.concatenate(stated))


def comparable(first: Vector, second: Vector) -> tuple[Vector, Vector]:
    """Read text as numbers if the other side has numbers, so that "31001" meets 31001."""
    return (
        (first, second) if first.is_text == second.is_text else (first.numeric(), second.numeric())
    )


def row_ranks(vectors: Sequence[Vector], size: int) -> Integers:
    """Number the distinct rows in their order, from 0. Null comes first and equals null."""
    ranks = np.zeros(size, np.intp)
    for vector in vectors if size > 1 else ():
        own = vector.ranks()
        if ranks.any():
            ranks = np.unique(ranks * (own.max() + 1) + own, return_inverse=True)[1]
        else:
            ranks = own - own.min()
        if ranks.max() == size - 1:
            break
    return ranks
