"""The field of regions or Voronoi cells: one value per shape, linear in time."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from stdb.geometry.arrays import Bounds, Floats, Integers, Shapes
from stdb.relations.field import Domain, Estimates, Field, Interval, Series
from stdb.relations.histories import gather_histories, tabled
from stdb.relations.region_triangles import RegionCells
from stdb.relations.regions import RegionRelation
from stdb.relations.time_series import TimeSeries
from stdb_formats.columns import to_floats
from stdb_formats.errors import StdbError

if TYPE_CHECKING:
    from stdb.geometry.shape_index import ShapeIndex


class RegionField(Field):
    """Where shapes touch or overlap, the first that has a value at the time gives it.

    `shapes` need not be the relation's one for one: a Voronoi cell is there once for each spell in
    which it is valid, and a shape that a file repeats for every time is there once.
    """

    def __init__(self, relation: RegionRelation) -> None:
        relation = relation.measured()
        name, regions = relation.value_name(), tabled(relation)
        if (bounds := regions.bounds) is None:
            raise StdbError(f"{relation.name} has no shapes, so it has no value anywhere")
        self.relation = relation
        self.shapes: Shapes = regions.shapes
        self._observed = _time_series(regions, name)
        self._timed = regions.table is not None and name in regions.table.columns
        times = np.unique(self._observed.times)
        if not times.size:
            raise StdbError(f"{relation.name} has no region with a value of {name}")
        if self._timed:
            lower, upper = np.append(bounds[:2], times[0]), np.append(bounds[2:], times[-1])
            self.domain = Domain(name, relation.frame, ("x", "y", "t"), lower, upper, times)
        else:
            frame = replace(relation.frame, time=None)
            self.domain = Domain(name, frame, ("x", "y"), *np.reshape(bounds, (2, 2)))

    def region_values(self, times: Floats | None = None) -> Floats:
        """Return a row per time and a column per shape, NaN where a shape has no value.

        A field without time needs no times, and then has one row.
        """
        times = np.zeros(1) if times is None else np.asarray(times, dtype=np.float64)
        when = times if self._timed else np.zeros(len(times))
        return self._observed.table(when)

    def evaluate(self, points: Floats) -> Floats:
        times = points[:, 2] if self._timed else np.zeros(len(points))
        owner = self._owners(points, times, self._observed.lifetimes)
        return self._observed.at(owner, times)

    def series(self, places: Floats) -> Series:
        always = np.tile([-np.inf, np.inf], (len(self.shapes), 1))
        owner = self._owners(places, np.zeros(len(places)), always)
        used, position = np.unique(owner, return_inverse=True)

        def at_times(times: Floats) -> Estimates:
            values = self._observed.at(used, times[:, None])[:, position]
            time, place = np.nonzero(np.isnan(values) & (owner >= 0))  # a later shape may have one
            values[time, place] = self.evaluate(np.column_stack([places[place], times[time]]))
            return Estimates(values)

        return at_times

    def exact_slice(
        self, fixed: Sequence[float], bounds: Bounds | None = None, during: Interval | None = None
    ) -> Floats | None:
        return None if during else self._cells.at(fixed[0] if fixed else None)

    def exact_regions(self) -> RegionCells:
        return self._cells

    @cached_property
    def _cells(self) -> RegionCells:
        return RegionCells(self.relation, self.shapes, self.region_values)

    @cached_property
    def _index(self) -> "ShapeIndex":
        from stdb.geometry.shape_index import index_shapes

        return index_shapes(self.shapes)

    def _owners(self, places: Floats, times: Floats, lifetimes: Floats) -> Integers:
        from stdb.geometry.shape_index import locate

        points = np.column_stack([self.domain.unwrapped(places[:, :2]), times])
        return locate(self._index, np.ascontiguousarray(points), lifetimes)


def region_field(relation: RegionRelation) -> RegionField:
    """Return the field of the value of regions or Voronoi cells."""
    return RegionField(relation)


def _time_series(regions: RegionRelation, name: str) -> TimeSeries:
    """Return a series of the value per region. A value without time is observed at time 0."""
    starts = np.arange(len(regions) + 1)
    if regions.table is None or name not in regions.table.columns:
        return TimeSeries(starts, np.zeros(len(regions)), to_floats(regions.columns[name])).known()
    histories = gather_histories(regions)
    found = histories.series(name).known()
    if (np.diff(histories.region[np.diff(found.starts) > 0]) == 0).any():
        group = str(regions.roles.group)
        example = regions.table.columns[group][0]
        column = group if group.isidentifier() else f"[{group}]"
        raise StdbError(
            f"{regions.name} has a value of {name} for each {group}; choose one, as with "
            f"--where \"{column} = '{example}'\""
        )
    return replace(found, starts=found.starts[np.searchsorted(histories.region, starts)])
