"""The totals of a raster over zones. A cell counts for exactly the area that it has in each."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from stdb.analysis.zones import Totals, Zones
from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.cell_areas import add_cells, cell_areas
from stdb.relations.field import RasterCells
from stdb_formats.notes import progress

_ROWS, _COLUMNS = 512, 4096  # of a window: wide, since many files are compressed by the row
_HELD = 2**23  # cells, of the layers that are read together

Fixed = Sequence[float]  # the coordinates after x and y


class Window(NamedTuple):
    """Cells that are read together, and the triangles of zones that may reach them."""

    rows: slice
    columns: slice
    triangles: Integers  # zone by zone


class Overlay:
    """Zones laid over a raster."""

    def __init__(self, cells: RasterCells, zones: Zones) -> None:
        self.cells, self.zones = cells, zones
        self._triangles = zones.corners.reshape(-1, 3, 2)
        lower, upper = self._triangles.min(axis=1), self._triangles.max(axis=1)
        # The row and column of each triangle's first cell, and of the one after its last.
        axes = (cells.y, 1), (cells.x, 0)
        self._first = np.column_stack([e[1:].searchsorted(lower[:, a], "right") for e, a in axes])
        self._stop = np.column_stack([e[:-1].searchsorted(upper[:, a]) for e, a in axes])

    def windows(self) -> Iterator[Window]:
        """Cover the cells that the zones reach, and few others."""
        reaching = np.flatnonzero((self._first < self._stop).all(axis=1))
        reaching = reaching[np.argsort(self.zones.owner[reaching], kind="stable")]
        for rows, in_band in self._bands(reaching, 0, _ROWS):
            for columns, chosen in self._bands(in_band, 1, _COLUMNS):
                yield Window(self._span(chosen, 0, rows), columns, chosen)

    def areas(self, window: Window) -> Iterator[tuple[int, slice, slice, Floats]]:
        """Yield each zone, its rows and columns within a window, and its area in those cells."""
        chosen, zones = window.triangles, self.zones
        starts = np.flatnonzero(np.diff(zones.owner[chosen], prepend=-1))
        corner = window.rows.start, window.columns.start
        first = (np.minimum.reduceat(self._first[chosen], starts) - corner).clip(0).tolist()
        stop = np.maximum.reduceat(self._stop[chosen], starts)
        stop = (np.minimum(stop, (window.rows.stop, window.columns.stop)) - corner).tolist()
        y, x = self.cells.y[corner[0] :], self.cells.x[corner[1] :]
        for own, (south, west), (north, east) in zip(
            np.split(chosen, starts[1:]), first, stop, strict=True
        ):
            zone, edges = zones.owner[own[0]], (x[west : east + 1], y[south : north + 1])
            areas = cell_areas(
                self._triangles[own], zones.worth[own], *edges, zones.density, zones.areas[zone]
            )
            yield zone, slice(south, north), slice(west, east), areas

    def at_instants(self, slices: Sequence[Fixed], above: float | None) -> list[Totals]:
        """Integrate over each zone at each level and time."""
        return self._totals(slices, above, between=False)

    def over_interval(self, level: Fixed, start: float, end: float, above: float | None) -> Totals:
        """Integrate over each zone from one time to another."""
        inner = self.cells.knots[(start < self.cells.knots) & (self.cells.knots < end)]
        knots = [start, *inner.tolist(), end]
        steps = self._totals([[*level, time] for time in knots], above, between=True)
        totals = Totals.nothing(len(self.zones))
        for step, (first, last) in zip(steps, itertools.pairwise(knots), strict=True):
            totals = totals.plus(step, last - first)
        return totals

    def _totals(self, slices: Sequence[Fixed], above: float | None, between: bool) -> list[Totals]:
        """Give the totals of each slice, or their means ``between`` each slice and the next."""
        count, limit = len(slices) - between, math.inf if above is None else float(above)
        totals = np.tile(np.ravel(Totals.nothing(1)), (len(self.zones), count, 1))
        windows = list(self.windows())
        for window in progress(windows, "integrating", len(windows)):
            rows, columns, _ = window
            shape = rows.stop - rows.start, columns.stop - columns.start
            together = max(1, _HELD // math.prod(shape))
            for start in range(0, count, together):
                chosen = slices[start : start + together + between]
                layers = np.array([self.cells.read(fixed, rows, columns) for fixed in chosen])
                for zone, own_rows, own_columns, areas in self.areas(window):
                    own = layers[:, own_rows, own_columns]
                    first, last = (own[:-1], own[1:]) if between else (own, own)
                    add_cells(areas, first, last, limit, totals[zone, start:])
        return [Totals(*each) for each in totals.transpose(1, 2, 0)]

    def _bands(self, chosen: Integers, axis: int, size: int) -> Iterator[tuple[slice, Integers]]:
        first, stop = self._first[chosen, axis], self._stop[chosen, axis]
        for start in range(first.min() // size * size, stop.max(), size) if chosen.size else ():
            if (inside := chosen[(first < start + size) & (stop > start)]).size:
                yield self._span(inside, axis, slice(start, start + size)), inside

    def _span(self, chosen: Integers, axis: int, within: slice) -> slice:
        first, stop = int(self._first[chosen, axis].min()), int(self._stop[chosen, axis].max())
        return slice(max(first, within.start), min(stop, within.stop))
