"""The functions that a query can call, each on whole columns. A truth is 1, 0 or null."""

import datetime as dt
import functools
import re
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from stdb.geometry.arrays import Booleans, Floats
from stdb.geometry.tolerances import ROUNDING
from stdb.queries.values.ratios import Ratios
from stdb.queries.values.vectors import Vector, comparable, stacked
from stdb_formats.columns import EPOCH, ColumnType

# What each operator asks of the sign of its left side less its right.
RELATIONS: dict[str, Callable[[Floats], Booleans]] = {
    "=": lambda sign: sign == 0,
    "!=": lambda sign: sign != 0,
    "<": lambda sign: sign < 0,
    "<=": lambda sign: sign <= 0,
    ">": lambda sign: sign > 0,
    ">=": lambda sign: sign >= 0,
}
_MANY = 1_000
_MOST_PLACES = 300


class Function(NamedTuple):
    apply: Callable[..., Vector]
    arity: range
    kind: ColumnType | None  # of the result; None for that of its last operands
    takes_text: bool = False


def signs(first: Vector, second: Vector) -> Floats:
    """Compare row by row: -1 for less, 0 for equal, 1 for greater and NaN for null."""
    first, second = _spread(*comparable(first, second))
    known = np.flatnonzero(~(first.null | second.null))
    a, b = first.data[known], second.data[known]
    if first.is_text and len(known) and type(a[0]) is not type(b[0]):  # text against binary
        return np.full(len(first), np.nan)
    found = np.full(len(first), np.nan)
    found[known] = (a > b).astype(np.float64) - (a < b)
    if first.exact is not None or second.exact is not None:
        # Rounding keeps the order, so only equal floats can hide a difference.
        ties = np.flatnonzero(found == 0)
        found[ties] = (first[ties].ratios() - second[ties].ratios()).signs()
    return found


def _spread(*vectors: Vector) -> list[Vector]:
    size = next((len(vector) for vector in vectors if len(vector) != 1), 1)
    return [vector.spread(size) for vector in vectors]


def _chosen(marked: Booleans, first: Vector, second: Vector) -> Vector:
    marks, first, second = _spread(Vector(marked), first, second)
    rows = np.arange(len(first))
    return stacked([first, second])[np.where(marks.data, rows, rows + len(rows))]


def _relation(symbol: str) -> Function:
    def apply(first: Vector, second: Vector) -> Vector:
        found = signs(first, second)
        return Vector(np.where(np.isnan(found), np.nan, RELATIONS[symbol](found)))

    return Function(apply, range(2, 3), "boolean")


def _truth(vector: Vector) -> Floats:
    return np.abs(np.sign(vector.numeric().data))


def _all(*operands: Vector) -> Vector:
    truths = np.array(np.broadcast_arrays(*map(_truth, operands)))
    return Vector(np.where((truths == 0).any(axis=0), 0.0, truths.min(axis=0)))


def _not(operand: Vector) -> Vector:
    return Vector(1 - _truth(operand))


def _extreme(sign: int) -> Function:
    def better(a: Vector, b: Vector) -> Vector:
        return _chosen((signs(a, b) == sign) | b.null, a, b)

    return Function(lambda *operands: functools.reduce(better, operands), range(1, _MANY), None)


def _coalesce(*operands: Vector) -> Vector:
    return functools.reduce(lambda a, b: _chosen(a.null, b, a), operands)


def _round(numbers: Vector, places: Vector | None = None) -> Vector:
    """Round halves away from zero."""
    digits = np.zeros(1) if places is None else places.numeric().data
    digits = np.clip(np.trunc(digits), -_MOST_PLACES, _MOST_PLACES)
    powers = [None if n != n else Fraction(10) ** int(n) for n in digits.tolist()]
    ratios, scale = numbers.ratios(), Vector.from_values(powers).ratios()
    size = (abs(ratios) * scale + Ratios.of(Fraction(1, 2))).floor() / scale
    return Vector.from_ratios(size * Ratios.from_decimals(ratios.signs()))


def _truncated(ratios: Ratios) -> Ratios:
    return abs(ratios).floor() * Ratios.from_decimals(ratios.signs())


def _mod(first: Vector, second: Vector) -> Vector:
    a, b = first.ratios(), second.ratios()
    return Vector.from_ratios(a - b * _truncated(a / b))


def _exact(apply: Callable[[Ratios], Ratios]) -> Function:
    return Function(lambda only: Vector.from_ratios(apply(only.ratios())), range(1, 2), "integer")


def _floating(apply: Any) -> Function:
    def rounded(*operands: Vector) -> Vector:
        with np.errstate(all="ignore"):
            results = apply(*(operand.numeric().data for operand in operands))
        return Vector.from_estimates(np.where(np.isfinite(results), results, np.nan), ROUNDING)

    return Function(rounded, range(apply.nin, apply.nin + 1), "real")


def _calendar(part: Callable[[Any], Any]) -> Function:
    def apply(times: Vector) -> Vector:
        days = times.numeric().data
        known = np.abs(days) < 1e9
        dates = EPOCH + np.floor(np.where(known, days, 0)).astype(np.int64)
        return Vector(np.where(known, part(dates).astype(np.int64), np.nan))

    return Function(apply, range(1, 2), "integer")


def _textual(apply: Callable[..., Any], arity: range, kind: ColumnType = "text") -> Function:
    def on_rows(*operands: Vector) -> Vector:
        rows = list(zip(*(each.spelled().data for each in _spread(*operands)), strict=True))
        results = {row: apply(*row) for row in set(rows) if all(type(v) is str for v in row)}
        found = [results.get(row) for row in rows]
        return Vector(np.array(found, dtype=object if kind == "text" else np.float64))

    return Function(on_rows, arity, kind, takes_text=True)


@functools.lru_cache(maxsize=64)
def _pattern(pattern: str) -> re.Pattern[str]:
    pieces = [".".join(map(re.escape, piece.split("_"))) for piece in pattern.split("%")]
    # Atomic groups take the first place that fits, which is enough and never backtracks.
    middle = "".join(f"(?>.*?{piece})" for piece in pieces[1:-1])
    ending = f".*{pieces[-1]}" if len(pieces) > 1 else ""
    return re.compile(pieces[0] + middle + ending, re.IGNORECASE | re.DOTALL)


def _strftime(spelling: Vector, times: Vector) -> Vector:
    instants = Vector(np.array(times.numeric().to_column("datetime").tolist(), object))
    rows = list(zip(*(each.data for each in _spread(instants, spelling)), strict=True))
    known = {row for row in rows if isinstance(row[0], dt.datetime) and isinstance(row[1], str)}
    texts = {(instant, form): instant.strftime(form) for instant, form in known}
    return Vector(np.array([texts.get(row) for row in rows], object))


def _substring(text: str, start: str, length: str | None = None) -> str | None:
    try:
        first = int(start) - 1 if int(start) >= 0 else len(text) + int(start)
        return text[max(first, 0) : None if length is None else max(first + int(length), 0)]
    except ValueError:
        return None


_ONE, _TWO = range(1, 2), range(2, 3)
FUNCTIONS: dict[str, Function] = {
    **{symbol: _relation(symbol) for symbol in RELATIONS},
    "and": Function(_all, range(1, _MANY), "boolean"),
    "or": Function(lambda *each: _not(_all(*map(_not, each))), range(1, _MANY), "boolean"),
    "not": Function(_not, _ONE, "boolean"),
    "if": Function(lambda test, a, b: _chosen(_truth(test) == 1, a, b), range(3, 4), None),
    "null": Function(lambda: Vector(np.full(1, np.nan)), range(1), "integer"),
    "is_null": Function(lambda only: Vector(only.null.astype(np.float64)), _ONE, "boolean"),
    "coalesce": Function(_coalesce, range(1, _MANY), None),
    "least": _extreme(-1),
    "greatest": _extreme(1),
    "round": Function(_round, range(1, 3), "real"),
    "floor": _exact(Ratios.floor),
    "ceil": _exact(lambda ratios: -(-ratios).floor()),
    "trunc": _exact(_truncated),
    "mod": Function(_mod, _TWO, "integer"),
    "real": Function(Vector.numeric, _ONE, "real"),
    "sqrt": _floating(np.sqrt),
    "power": _floating(np.power),
    "exp": _floating(np.exp),
    "ln": _floating(np.log),
    "date": _exact(Ratios.floor)._replace(kind="date"),
    "year": _calendar(lambda dates: dates.astype("M8[Y]").astype(np.int64) + 1970),
    "month": _calendar(lambda dates: dates.astype("M8[M]").astype(np.int64) % 12 + 1),
    "day": _calendar(lambda dates: (dates - dates.astype("M8[M]")).astype(np.int64) + 1),
    "strftime": Function(_strftime, _TWO, "text"),
    "concat": _textual(lambda *texts: "".join(texts), range(1, _MANY)),
    "lower": _textual(str.lower, _ONE),
    "upper": _textual(str.upper, _ONE),
    "trim": _textual(str.strip, _ONE),
    "substr": _textual(_substring, range(2, 4)),
    "length": _textual(len, _ONE, "integer"),
    "like": _textual(lambda text, like: bool(_pattern(like).fullmatch(text)), _TWO, "boolean"),
}
