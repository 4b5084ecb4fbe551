"""The functions that a query can call, each on whole columns. A truth is 1, 0 or null."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from stdb.geometry.arrays import Booleans, Floats
from stdb.geometry.tolerances import ROUNDING
from stdb.queries.values.embedded import Term, fetched
from stdb.queries.values.ratios import Ratios
from stdb.queries.values.vectors import Vector, comparable, stacked
from stdb_formats.columns import MICROSECONDS_PER_DAY, ColumnType
from stdb_formats.errors import StdbError
from stdb_formats.mlpq.syntax import Call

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
    sql: str | None = None  # the same for DuckDB, as a template of `Term`s

    def term(self, *operands: Term) -> Term:
        """Write a call for DuckDB."""
        return as_term(str(self.sql).format(*operands), self.kind)


@dataclass(frozen=True)
class Applied(Call):
    """A call that brings its function along, and the role and the CRS of its result."""

    meaning: Function = field(compare=False)
    role: str | None = None
    crs: str | None = None


def function_of(call: Call) -> Function:
    """Look up what a call does."""
    return call.meaning if isinstance(call, Applied) else FUNCTIONS[call.function]


def as_term(sql: str, kind: ColumnType | None) -> Term:
    """Take what one of DuckDB's functions gives."""
    match kind:
        case "boolean":
            return Term.truth(sql)
        case "integer":
            return Term(f"({sql})::HUGEINT", scale=1)
        case "date" | "datetime":
            return Term(f"days({sql})", scale=MICROSECONDS_PER_DAY)
        case "real":
            return Term(f"short({sql})")
    return Term(f"({sql})", is_text=True)


def embedded(sql: str, arity: range, kind: ColumnType) -> Function:
    """Make a function that DuckDB evaluates."""

    def apply(*operands: Vector) -> Vector:
        table = {f"c{place}": each for place, each in enumerate(operands) if len(each) != 1}
        terms = [
            Term.column(name, each) if (name := f"c{place}") in table else Term.of(each.values()[0])
            for place, each in enumerate(operands)
        ]
        if sql.startswith(("random(", "uuid", "gen_random")):
            raise StdbError("a random value needs a plain table: put the rest in a subquery")
        term = function.term(*terms)
        select = f"SELECT {term}" + " FROM operands" * bool(table)
        return fetched(select, {"operands": table} if table else {}, [term])[0]

    function = Function(apply, arity, kind, sql)
    return function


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


def _exact(apply: Callable[[Ratios], Ratios], name: str) -> Function:
    sql = f"{name}({{0:number}})"
    return Function(lambda only: Vector.from_ratios(apply(only.ratios())), _ONE, "integer", sql)


def _floating(apply: Any, sql: str) -> Function:
    def rounded(*operands: Vector) -> Vector:
        with np.errstate(all="ignore"):
            results = apply(*(operand.numeric().data for operand in operands))
        return Vector.from_estimates(np.where(np.isfinite(results), results, np.nan), ROUNDING)

    return Function(rounded, range(apply.nin, apply.nin + 1), "real", sql)


_ONE, _TWO = range(1, 2), range(2, 3)
# These stay exact on any ratio, such as the corner of a constraint. DuckDB has the rest.
FUNCTIONS: dict[str, Function] = {
    **{symbol: _relation(symbol) for symbol in RELATIONS},
    "and": Function(_all, range(1, _MANY), "boolean"),
    "or": Function(lambda *each: _not(_all(*map(_not, each))), range(1, _MANY), "boolean"),
    "not": Function(_not, _ONE, "boolean", "NOT {0:truth}"),
    "if": Function(lambda test, a, b: _chosen(_truth(test) == 1, a, b), range(3, 4), None),
    "null": Function(lambda: Vector(np.full(1, np.nan)), range(1), "integer", "NULL"),
    "is_null": Function(lambda only: Vector(only.null * 1.0), _ONE, "boolean", "{0} IS NULL"),
    "coalesce": Function(_coalesce, range(1, _MANY), None),
    "least": _extreme(-1),
    "greatest": _extreme(1),
    "round": Function(_round, range(1, 3), "real", "round({0:number}, {1:whole})"),
    "floor": _exact(Ratios.floor, "floor"),
    "ceil": _exact(lambda ratios: -(-ratios).floor(), "ceil"),
    "trunc": _exact(_truncated, "trunc"),
    "mod": Function(_mod, _TWO, "integer"),
    "real": Function(Vector.numeric, _ONE, "real"),
    "sqrt": _floating(np.sqrt, "sqrt({0:number})"),
    "power": _floating(np.power, "power({0:number}, {1:number})"),
    "exp": _floating(np.exp, "exp({0:number})"),
    "ln": _floating(np.log, "ln({0:number})"),
    "date": _exact(Ratios.floor, "")._replace(kind="date", sql="date_trunc('day', {0:time})"),
    "year": embedded("year({0:time})", _ONE, "integer"),
    "month": embedded("month({0:time})", _ONE, "integer"),
    "day": embedded("day({0:time})", _ONE, "integer"),
    "strftime": embedded("strftime({1:time}, {0:text})", _TWO, "text"),
    "concat": embedded("{0:text} || {1:text}", range(1, _MANY), "text"),
    "lower": embedded("lower({0:text})", _ONE, "text"),
    "upper": embedded("upper({0:text})", _ONE, "text"),
    "trim": embedded("trim({0:text}, ' \t\n\r\f\v\xa0')", _ONE, "text"),
    "substr": embedded("substr({0:text}, {1:whole}, {2:whole})", range(2, 4), "text"),
    "length": embedded("length({0:text})", _ONE, "integer"),
    "like": embedded("{0:text} ILIKE {1:text}", _TWO, "boolean"),
}
