"""Edge A for methods that weigh a few sites in each cell, the sites being linear in time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from stdb.constraints.shape_tuples import Tuple
from stdb.constraints.tuples import Conjunction, exact
from stdb.converters.equations import ZERO, InverseDistances, ShapeFunctions, Trend, elapsed_share
from stdb.converters.half_open import Stretch, stretches
from stdb.geometry.arrays import Integers
from stdb.interpolation.samples import Samples
from stdb.relations.derived_tuples import Blocks
from stdb_formats.notes import progress


class Cell(NamedTuple):
    """A convex piece of space, and how its sites are weighted there."""

    sides: Tuple
    sites: list[int]  # positions among those that take part
    weights: ShapeFunctions | InverseDistances


class Layout(NamedTuple):
    """The cells of the sites that take part at some time. Counting them is the cheaper."""

    size: int
    cells: Callable[[], list[Cell]]


def weighted_blocks(samples: Samples, lay_out: Callable[[Integers], Layout]) -> Blocks:
    """Make a block of the cells for each stretch between sampled times, or one without time."""
    blocks = _blocks(samples, lay_out)
    return Blocks([block.layout.size for block in blocks], _Equations(samples, blocks).block)


class _Block(NamedTuple):
    stretch: Stretch | None
    sites: Integers
    layout: Layout


def _blocks(samples: Samples, lay_out: Callable[[Integers], Layout]) -> list[_Block]:
    if not samples.timed:
        sites = np.arange(len(samples))
        return [_Block(None, sites, lay_out(sites))]
    series = samples.time_series
    spans = list(stretches(samples.domain.times.tolist(), lambda t: series.epochs(np.array(t))))
    epochs = list(series.by_epoch(np.array([span.middle for span in spans])))
    blocks = []
    for sites, rows in progress(epochs, "Cells", len(epochs)):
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
        trends, value = self._trends(stretch, sites), self.samples.name
        during = stretch.constraints("t") if stretch else ()
        tuples = []
        for sides, own, weights in layout.cells():
            stated = weights.equate(value, [trends[site] for site in own])
            tuples.append(stated._replace(linear=sides + during + stated.linear))
        return tuples

    def _trends(self, stretch: Stretch | None, sites: Integers) -> list[Trend]:
        if stretch is None:
            return [Trend.of(value, value, ZERO) for value in map(exact, self.samples.values)]
        elapsed = elapsed_share(exact(stretch.start), exact(stretch.end))
        ends = self.samples.time_series.at(sites[:, None], np.array([stretch.start, stretch.end]))
        return [Trend.of(exact(first), exact(last), elapsed) for first, last in ends.tolist()]
