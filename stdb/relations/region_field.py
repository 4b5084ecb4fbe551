"""The field of regions or Voronoi cells: one value per shape, linear in time."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from stdb.geometry.arrays import Bounds, Floats, Integers, Shapes
from stdb.relations.field import Domain, Estimates, Field, Interval, Series
from stdb.relations.histories import Histories, gather_histories, tabled
from stdb.relations.region_triangles import RegionCells
from stdb.relations.regions import RegionRelation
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
        name, regions = relation.value_name(), tabled(relation)
        if (bounds := regions.bounds) is None:
            raise StdbError(f"{relation.name} has no shapes, so it has no value anywhere")
        self.relation = relation
        self.shapes: Shapes = regions.shapes
        self._histories = _histories(regions, name)
        self._timed = regions.table is not None and name in regions.table.columns
        times = self._histories.sampled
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
        return self._histories.values_at(np.arange(len(self.shapes)), when[:, None])

    def evaluate(self, points: Floats) -> Floats:
        times = points[:, 2] if self._timed else np.zeros(len(points))
        owner = self._owners(points, times, self._histories.lifetimes)
        return np.where(owner < 0, np.nan, self._histories.values_at(owner, times))

    def series(self, places: Floats) -> Series:
        always = np.tile([-np.inf, np.inf], (len(self.shapes), 1))
        owner = self._owners(places, np.zeros(len(places)), always)
        used, position = np.unique(owner, return_inverse=True)

        def at_times(times: Floats) -> Estimates:
            table = self._histories.values_at(used, times[:, None])
            values = np.where(used < 0, np.nan, table)[:, position]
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


def _histories(regions: RegionRelation, name: str) -> Histories:
    """Return a history of the value per region. A value without time is observed at time 0."""
    each = np.arange(len(regions))
    if regions.table is None or name not in regions.table.columns:
        values = to_floats(regions.columns[name])
        return Histories(each, each, np.zeros(len(each)), {name: values}).of(name)
    found = gather_histories(regions).of(name)
    region = found.region[found.history]
    if ((np.diff(region) == 0) & (np.diff(found.history) != 0)).any():
        group = str(regions.roles.group)
        example = regions.table.columns[group][0]
        column = group if group.isidentifier() else f"[{group}]"
        raise StdbError(
            f"{regions.name} has a value of {name} for each {group}; choose one, as with "
            f"--where \"{column} = '{example}'\""
        )
    return Histories(each, region, found.times, found.columns)
