"""The equation of a cell whose value is a weighted mean of sites, each linear in time.

An equation is exact, and measures from a point of its cell and the start of its stretch of time,
so evaluating it loses no digits far from the origin.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple, Self, TypeAlias

from stdb.constraints.clauses import conjunctions
from stdb.constraints.tuples import Conjunction, Linear, Rational
from stdb_formats.mlpq.syntax import Comparison, Expression, Number, Operation, Variable

Place: TypeAlias = dict[str, Fraction]  # a coordinate by axis

ZERO, ONE = Number(Fraction(0)), Number(Fraction(1))


class Trend(NamedTuple):
    """A site's value during a stretch of time: ``first + change * elapsed``."""

    first: Fraction
    change: Fraction
    elapsed: Expression  # the share of the stretch that has passed
    spelled: Expression

    @classmethod
    def of(cls, first: Fraction, last: Fraction, elapsed: Expression) -> Self:
        spelled = _sum(_number(first), _multiple(last - first, elapsed))
        return cls(first, last - first, elapsed, spelled)


def elapsed_share(start: Fraction, end: Fraction) -> Expression:
    """Spell the share of a stretch of time that has passed at t."""
    return _quotient(_offset("t", start), _number(end - start))


class ShapeFunctions(NamedTuple):
    """The weights of a simplex: linear, with slopes from its first corner over one divisor."""

    offsets: list[Expression]  # per axis
    slopes: list[list[int]]  # per axis and corner
    divisor: int

    @classmethod
    def of(cls, faces: Sequence[Linear], corners: Sequence[Place]) -> Self:
        """Take the face opposite each corner, which is where that corner weighs nothing."""
        gradients = []
        for face, corner in zip(faces, corners, strict=True):
            height = face.bound - sum(a * corner[axis] for axis, a in face.terms)
            gradients.append({axis: -a / Fraction(height) for axis, a in face.terms})
        divisor = math.lcm(*(g.denominator for each in gradients for g in each.values()))
        slopes = [[int(each.get(axis, 0) * divisor) for each in gradients] for axis in corners[0]]
        return cls([_offset(*each) for each in corners[0].items()], slopes, divisor)

    def equate(self, value: str, trends: Sequence[Trend]) -> Conjunction:
        unit = 10 ** (len(str(self.divisor)) - 1)
        first = self._plane([trend.first for trend in trends], unit)
        change = self._plane([trend.change for trend in trends], unit)
        scaled = _product(_number(Fraction(self.divisor, unit)), Variable(value))
        later = _product(trends[0].elapsed, _sum(*change))
        in_step = all(trend.change == trends[0].change for trend in trends)
        return _stated(Comparison(scaled, "=", _sum(*first, later)), linear=in_step)

    def _plane(self, values: Sequence[Fraction], unit: int) -> list[Expression]:
        """List the terms of the divisor times the weighted values, over ``unit``."""
        scale = math.lcm(*(value.denominator for value in values))
        whole = [value.numerator * (scale // value.denominator) for value in values]
        sums = [sum(a * v for a, v in zip(row, whole, strict=True)) for row in self.slopes]
        factors = [Fraction(n, scale * unit) for n in (self.divisor * whole[0], *sums)]
        return list(map(_multiple, factors, [ONE, *self.offsets]))


class InverseDistances(NamedTuple):
    """The weights of IDW, and their sum."""

    weights: list[Expression]
    total: Expression

    @classmethod
    def of(cls, powers: Sequence[Expression], cleared: Sequence[bool]) -> Self:
        """Take each distance to its power, and multiply through by those that can be zero."""
        factors = [i for i, marked in enumerate(cleared) if marked]
        weights = [
            _quotient(_product(*(powers[j] for j in factors if j != i)), ONE if cleared[i] else own)
            for i, own in enumerate(powers)
        ]
        return cls(weights, _sum(*weights))

    def equate(self, value: str, trends: Sequence[Trend]) -> Conjunction:
        terms = map(_product, (trend.spelled for trend in trends), self.weights)
        equation = Comparison(_product(Variable(value), self.total), "=", _sum(*terms))
        return _stated(equation, linear=len(trends) == 1)


def distance_power(site: Place, stretch: Fraction, power: Fraction) -> Expression:
    """Spell the distance to a site, to a power. The square of x counts ``stretch`` times."""
    across, up = (Operation("^", (_offset(*each), _number(2))) for each in site.items())
    squared = _sum(_product(_number(stretch), across), up)
    return squared if power == 2 else Operation("^", (squared, _number(power / 2)))


def _stated(equation: Comparison, *, linear: bool) -> Conjunction:
    return conjunctions([equation])[0] if linear else Conjunction(curved=(equation,))


def _number(value: Rational) -> Number:
    """Spell a number; 0 and 1 are the very objects that sums and products look for."""
    if value == 0:
        return ZERO
    return ONE if value == 1 else Number(Fraction(value))


def _offset(variable: str, origin: Rational) -> Expression:
    return _sum(Variable(variable), _number(-origin))


def _sum(*terms: Expression) -> Expression:
    kept = tuple([term for term in terms if term is not ZERO]) or (ZERO,)
    return kept[0] if len(kept) == 1 else Operation("+", kept)


def _product(*factors: Expression) -> Expression:
    if any(factor is ZERO for factor in factors):
        return ZERO
    kept = tuple([factor for factor in factors if factor is not ONE]) or (ONE,)
    return kept[0] if len(kept) == 1 else Operation("*", kept)


def _multiple(factor: Fraction, term: Expression) -> Expression:
    """Multiply so that a sum reads ``a - 2 * b`` rather than ``a + -2 * b``."""
    size = _product(_number(abs(factor)), term)
    return Operation("-", (size,)) if factor < 0 else size


def _quotient(above: Expression, below: Expression) -> Expression:
    return above if below is ONE else Operation("/", (above, below))
