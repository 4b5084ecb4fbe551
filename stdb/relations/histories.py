"""The time table of regions, sorted into a history for each."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from stdb.geometry.arrays import Booleans, Floats, Integers
from stdb.relations.regions import RegionRelation, TimeTable, VoronoiRelation
from stdb.relations.time_series import TimeSeries
from stdb.relations.times import held_times, spell_time
from stdb_formats.columns import Columns, codes, column_type, take, to_floats
from stdb_formats.errors import StdbError


@dataclass(frozen=True, eq=False)
class Histories:
    """Rows sorted by history, then time. A history is one region's, in one group if any."""

    region: Integers  # of each history
    history: Integers  # of each row
    times: Floats
    columns: Columns  # all but the time
    order: Integers  # where each row is in the table

    @cached_property
    def starts(self) -> Integers:
        """Where each history's rows start, and lastly where they all end."""
        return np.searchsorted(self.history, np.arange(len(self.region) + 1))

    @cached_property
    def measures(self) -> dict[str, TimeSeries]:
        """The numeric columns that change with time."""
        numeric = [n for n, c in self.columns.items() if column_type(c) in ("integer", "real")]
        return {name: self.series(name) for name in numeric if self.varies(name)}

    def series(self, name: str) -> TimeSeries:
        """Return a numeric column as a series per history, with NaN in its gaps."""
        return TimeSeries(self.starts, self.times, to_floats(self.columns[name]))

    def rows(self) -> Iterator[slice]:
        """Yield the rows of each history."""
        return map(slice, self.starts[:-1], self.starts[1:])

    def changes(self, names: Iterable[str]) -> Booleans:
        """Mark the first row of each history, and those in which any of some columns changes."""
        changed = np.diff(self.history, prepend=-1) != 0
        for name in names:
            changed[1:] |= np.diff(codes(self.columns[name])) != 0
        return changed

    def varies(self, name: str) -> bool:
        """Whether a column changes within any history."""
        return not np.array_equal(self.changes([name]), self.changes([]))


def gather_histories(relation: RegionRelation) -> Histories:
    """Sort the time table of `tabled` regions. Rows with no time are left out."""
    table, roles = relation.table, relation.roles
    assert table is not None and roles.t is not None
    times = held_times(table.columns[roles.t], relation.frame)
    group = np.zeros_like(table.region)
    if roles.group in table.columns:
        group = codes(table.columns[roles.group])
    rows = np.flatnonzero(np.isfinite(times))
    rows = rows[np.lexsort((times[rows], group[rows], table.region[rows]))]
    region, times = table.region[rows], times[rows]
    first = (np.diff(region, prepend=-1) != 0) | (np.diff(group[rows], prepend=-1) != 0)
    if (repeated := np.flatnonzero(~first[1:] & (np.diff(times) == 0))).size:
        at = region[repeated[0]]
        shown = relation.columns[roles.id][at] if roles.id in relation.columns else at + 1
        raise StdbError(
            f"{relation.name}: region {shown} has several rows at "
            f"{spell_time(times[repeated[0]], relation.frame)}; --group names the column that "
            "tells them apart"
        )
    columns = {name: column[rows] for name, column in table.columns.items() if name != roles.t}
    return Histories(region[first], np.cumsum(first) - 1, times, columns, rows)


def tabled(relation: RegionRelation) -> RegionRelation:
    """Return plain regions that mean the same, with their times, if any, in a table."""
    if isinstance(relation, VoronoiRelation):
        return _by_spell(relation)
    if relation.table is None and relation.roles.t is not None:
        return _folded(relation)
    return relation


def _folded(relation: RegionRelation) -> RegionRelation:
    """Take rows with the same id and shape, as a file has them, for one region's history."""
    import shapely

    columns, key = dict(relation.columns), relation.roles.id
    if key is None or key == relation.roles.t:
        return relation.replace(columns={}, table=TimeTable(np.arange(len(relation)), columns))
    ids = columns.pop(key)
    same = codes(shapely.to_wkb(relation.shapes)) * (len(ids) + 1) + codes(ids)
    _, first, position = np.unique(same, return_index=True, return_inverse=True)
    first, region = np.unique(first[position], return_inverse=True)  # in the order of the rows
    return relation.replace(
        shapes=relation.shapes[first], columns={key: ids[first]}, table=TimeTable(region, columns)
    )


def _by_spell(cells: VoronoiRelation) -> RegionRelation:
    """Make a region of a cell for each unbroken spell in which its diagram is the valid one."""
    regions = RegionRelation(**{f.name: getattr(cells, f.name) for f in fields(RegionRelation)})
    if cells.table is None or cells.roles.t is None:
        return tabled(regions)
    step = np.searchsorted(cells.times, held_times(cells.table.columns[cells.roles.t], cells.frame))
    rows = np.lexsort((step, cells.table.region))
    cell = cells.table.region[rows]
    first = (np.diff(cell, prepend=-1) != 0) | (np.diff(step[rows], prepend=0) > 1)
    if first.sum() == len(np.unique(cell)):
        return regions
    table = TimeTable(np.cumsum(first) - 1, take(cells.table.columns, rows))
    kept = cell[first]
    return replace(
        regions, shapes=cells.shapes[kept], columns=take(cells.columns, kept), table=table
    )
