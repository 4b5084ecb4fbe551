"""The comparisons of a clause as constraint tuples."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from operator import eq, ge, gt, le, lt, ne
from typing import NamedTuple

from stdb.constraints.elimination import fixed_values, satisfiable, simplified, substituted
from stdb.constraints.expressions import variables
from stdb.constraints.linear_forms import CONSTANT, Absolute, Affine, NotAffine, affine, combined
from stdb.constraints.tuples import Conjunction, Linear, Rational, linear
from stdb_formats.dates.iso import period_days
from stdb_formats.errors import StdbError
from stdb_formats.limits import check_limit
from stdb_formats.mlpq.syntax import Comparison, Date, Number, Operation, Text, Variable

_TESTS = {"=": eq, "!=": ne, "<": lt, "<=": le, ">": gt, ">=": ge}


class _Row(NamedTuple):
    """``form operator 0``, where the operator is =, !=, < or <=."""

    form: Affine
    operator: str

    @property
    def absolutes(self) -> list[Absolute]:
        return [key for key in self.form if isinstance(key, Absolute)]

    @property
    def is_linear(self) -> bool:
        return self.operator != "!=" and not self.absolutes

    def linear(self) -> Linear:
        terms = {key: a for key, a in self.form.items() if isinstance(key, str) and key}
        return linear(terms, self.operator, -self.form.get(CONSTANT, 0))

    def opened(self, absolute: Absolute, sign: int) -> "_Row":
        """Put ``sign`` times what is inside an absolute value in its place."""
        weight = self.form[absolute]
        inner = dict(absolute.inner)
        form = combined((1, self.form), (-weight, {absolute: 1}), (sign * weight, inner))
        return _Row(form, self.operator)


def conjunctions(comparisons: Iterable[Comparison]) -> list[Conjunction]:
    """Turn comparisons that must all hold into a union of disjoint tuples.

    ``!=`` splits a tuple, and so does ``| |`` unless the other constraints settle the sign inside.
    What is not linear even with the fixed variables put in stays `curved`. Dates count days since
    1970, and ``t in N`` is N <= t < N + 1 unless N is a date or a month.
    """
    labels, numeric = _labels(list(comparisons))
    if labels is None:
        return []
    rows, curved = _rows(numeric)
    place = numeric[0].position if numeric else None
    return [
        Conjunction(case, tuple(sorted(labels.items())), tuple(curved))
        for case in _cases(rows, place)
    ]


def _labels(comparisons: list[Comparison]) -> tuple[dict[str, str] | None, list[Comparison]]:
    """Find the variables fixed to a text, None if two texts clash, and the other comparisons."""
    labels: dict[str, str] = {}
    count = len(comparisons) + 1
    while len(comparisons) < count:
        count, waiting = len(comparisons), []
        for each in comparisons:
            sides = [
                Text(labels[side.name]) if type(side) is Variable and side.name in labels else side
                for side in (each.left, each.right)
            ]
            match each.operator, sides:
                case "=", [Variable(name), Text(text)] | [Text(text), Variable(name)]:
                    labels[name] = text
                case operator, [Text(left), Text(right)] if operator != "in":
                    if not _TESTS[operator](left, right):
                        return None, []
                case _:
                    waiting.append(each)
        comparisons = waiting
    for each in comparisons if labels else ():
        related = type(each.left) is type(each.right) is Variable
        if not related and (texts := variables(each) & labels.keys()):
            raise StdbError(f"{each.position}: {min(texts)} is a text, not a number")
    return labels, comparisons


def _rows(comparisons: list[Comparison]) -> tuple[list[_Row], list[Comparison]]:
    """Multiply out all that can be, putting in fixed variables for as long as more are found."""
    rows: list[_Row] = []
    values: dict[str, Rational] = {}
    while True:
        curved = []
        for comparison in comparisons:
            try:
                rows += _comparison_rows(comparison, values)
            except NotAffine:
                curved.append(comparison)
            except StdbError as error:
                raise StdbError(f"{comparison.position}: {error}") from None
        count, comparisons = len(values), curved
        if curved:
            equalities = [row.linear() for row in rows if row.operator == "=" and row.is_linear]
            while found := fixed_values(substituted(equalities, values)):
                values |= found
        if len(values) == count:
            return rows, curved


def _comparison_rows(comparison: Comparison, values: Mapping[str, Rational]) -> list[_Row]:
    left, operator, right = comparison.left, comparison.operator, comparison.right
    if operator in (">", ">="):
        left, right = right, left
    gap = affine(Operation("-", (left, right)), values)
    if operator != "in":
        return [_Row(gap, operator.replace(">", "<"))]
    length = _length(right)
    return [
        _Row(combined((-1, gap)), "<="),
        _Row(combined((1, gap), (-length, {CONSTANT: 1})), "<"),
    ]


def _length(period: object) -> Rational:
    if isinstance(period, Number):
        return 1
    if isinstance(period, Date) and (ends := period_days(period.value)):
        return int((ends[1] - ends[0]).astype(int))
    raise StdbError("'in' needs a year, a month or a day")


def _cases(rows: list[_Row], place: object) -> Iterator[tuple[Linear, ...]]:
    """Open the absolute values and the ``!=`` one at a time, dropping the cases that are empty."""
    stack: list[tuple[tuple[Linear, ...], list[_Row]]] = [((), rows)]
    split = False
    while stack:
        known, rows = stack.pop()
        known += tuple(row.linear() for row in rows if row.is_linear)
        if (kept := simplified(known) if split else _with_terms(known)) is None:
            continue
        known = kept
        rows = [_settled(row, known) for row in rows if not (row.is_linear or _misses(row, known))]
        if not rows:
            yield known
        elif any(row.is_linear for row in rows):
            stack.append((known, rows))
        else:
            if not split:
                check_limit("tuples", _most_cases(rows), place)
            split = True
            stack += [(known, [*case, *rows[1:]]) for case in _alternatives(rows[0])]


def _with_terms(constraints: tuple[Linear, ...]) -> tuple[Linear, ...] | None:
    """Drop the constraints that have no variable; None if one of them is false."""
    constant = [each for each in constraints if not each.terms]
    if constant and not satisfiable(constant):
        return None
    return tuple(each for each in constraints if each.terms)


def _misses(row: _Row, known: tuple[Linear, ...]) -> bool:
    """Whether a row is a ``!=`` that takes nothing away."""
    equality = _Row(row.form, "=")
    is_plain = row.operator == "!=" and equality.is_linear
    return is_plain and not satisfiable([*known, equality.linear()])


def _settled(row: _Row, known: tuple[Linear, ...]) -> _Row:
    """Open the absolute values whose inside has one sign wherever ``known`` holds."""
    for absolute in row.absolutes:
        for sign in (1, -1):
            opposite = _Row(combined((sign, dict(absolute.inner))), "<")
            if opposite.is_linear and not satisfiable([*known, opposite.linear()]):
                row = row.opened(absolute, sign)
                break
    return row


def _alternatives(row: _Row) -> list[list[_Row]]:
    if not row.absolutes:
        return [[_Row(combined((sign, row.form)), "<")] for sign in (-1, 1)]
    absolute = row.absolutes[0]
    plus, minus = row.opened(absolute, 1), row.opened(absolute, -1)
    if _is_convex(row, absolute):
        return [[plus, minus]]
    inner = dict(absolute.inner)
    return [[plus, _Row(combined((-1, inner)), "<=")], [minus, _Row(inner, "<")]]


def _is_convex(row: _Row, absolute: Absolute) -> bool:
    """``|e| <= c`` needs no cases: it is ``e <= c`` and ``-e <= c``."""
    return row.operator in ("<", "<=") and row.form[absolute] > 0


def _most_cases(rows: list[_Row]) -> int:
    """Bound the cases, or the rows of one. Parallel cuts add to the cases; others multiply them."""
    cuts: Counter[object] = Counter()
    for row in rows:
        forms = [dict(each.inner) for each in row.absolutes if not _is_convex(row, each)]
        if row.operator == "!=":
            forms.append(row.form)
        cuts.update(frozenset(item for item in form.items() if item[0]) for form in forms)
    depths = [_count_absolutes(row.form.keys()) for row in rows]
    return max(math.prod(count + 1 for count in cuts.values()), 1 << max(depths))


def _count_absolutes(keys: Iterable[str | Absolute]) -> int:
    absolutes = (key for key in keys if isinstance(key, Absolute))
    return sum(1 + _count_absolutes(key for key, _ in each.inner) for each in absolutes)
