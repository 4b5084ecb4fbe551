"""Edge A for methods that weigh a few sites in each cell, the sites being linear in time.

The equation of a tuple is left as weights times values. It is exact, and measures from points of
the cell, so it loses no digits far from the origin.
"""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from formats.mlpq.syntax import Comparison, Expression, Number, Operation, Variable
from formats.notes import progress
from stdb.converters.stretches import Stretch, stretches
from stdb.geometry.arrays import Integers
from stdb.interpolation.reduction import Timelines
from stdb.interpolation.samples import Samples
from stdb.relations.clauses import conjunctions
from stdb.relations.derived_tuples import Blocks
from stdb.relations.shape_tuples import Tuple
from stdb.relations.tuples import Conjunction, Rational, exact

ONE = Number(Fraction(1))


class Cell(NamedTuple):
    """A convex piece of space, and the weight of each of its sites there."""

    sides: Tuple
    sites: list[int]  # positions among those that take part
    weights: list[Expression]
    total: Expression = ONE  # of the weights


class Layout(NamedTuple):
    """The cells of the sites that take part at some time. Counting them is the cheaper."""

    size: int
    cells: Callable[[], list[Cell]]


def weighted_blocks(samples: Samples, lay_out: Callable[[Integers], Layout]) -> Blocks:
    """Make a block of the cells for each stretch between sampled times, or one without time."""
    blocks = _blocks(samples, lay_out)
    return Blocks([block.layout.size for block in blocks], _Equations(samples, blocks).block)


def number(value: Rational) -> Number:
    return Number(Fraction(value))


def offset(variable: str, origin: Rational) -> Expression:
    """Spell ``variable - origin``."""
    return Operation("+", (Variable(variable), number(-origin))) if origin else Variable(variable)


def product(*factors: Expression) -> Expression:
    """Multiply, leaving out factors of 1."""
    factors = tuple([factor for factor in factors if factor != ONE]) or (ONE,)
    return factors[0] if len(factors) == 1 else Operation("*", factors)


def quotient(above: Expression, below: Expression) -> Expression:
    return above if below == ONE else Operation("/", (above, below))


def total(terms: list[Expression]) -> Expression:
    return terms[0] if len(terms) == 1 else Operation("+", tuple(terms))


class _Block(NamedTuple):
    stretch: Stretch | None
    sites: Integers
    layout: Layout


def _blocks(samples: Samples, lay_out: Callable[[Integers], Layout]) -> list[_Block]:
    if not samples.timed:
        sites = np.arange(len(samples))
        return [_Block(None, sites, lay_out(sites))]
    timelines = Timelines(samples)
    spans = list(stretches(samples.domain.times.tolist(), lambda t: timelines.epochs(np.array(t))))
    epochs = list(timelines.by_epoch(np.array([span.middle for span in spans])))
    blocks = []
    for _, sites, rows in progress(epochs, "Cells", len(epochs)):
        size, cells = lay_out(sites)
        layout = Layout(size, cache(cells))
        blocks += [_Block(spans[row], sites, layout) for row in rows]
    return blocks


@dataclass(frozen=True)
class _Equations:
    samples: Samples
    blocks: list[_Block]

    def block(self, position: int) -> list[Conjunction]:
        stretch, sites, layout = self.blocks[position]
        values = self._site_values(stretch, sites)
        during = stretch.constraints("t") if stretch else ()
        still = all(isinstance(each, Number) for each in values)
        tuples = []
        for cell in layout.cells():
            terms = [product(values[s], w) for s, w in zip(cell.sites, cell.weights, strict=True)]
            equation = Comparison(
                product(Variable(self.samples.name), cell.total), "=", total(terms)
            )
            if cell.total == ONE and (still or len(terms) == 1):  # nothing that varies multiplies
                stated = conjunctions([equation])[0]
            else:
                stated = Conjunction(curved=(equation,))
            tuples.append(stated._replace(linear=cell.sides + during + stated.linear))
        return tuples

    @cached_property
    def _timelines(self) -> Timelines:
        return Timelines(self.samples)

    def _site_values(self, stretch: Stretch | None, sites: Integers) -> list[Expression]:
        if stretch is None:
            return [number(exact(value)) for value in self.samples.values]
        start, end = exact(stretch.start), exact(stretch.end)
        elapsed = quotient(offset("t", start), number(end - start))
        ends = self._timelines.at(sites[:, None], np.array([stretch.start, stretch.end]))
        return [
            total([number(first), product(number(last - first), elapsed)])
            if last != first
            else number(first)
            for first, last in (map(exact, pair) for pair in ends.tolist())
        ]
