"""Regions and cells at chosen times."""

from typing import Any, TypeVar

import numpy as np

from stdb.geometry.arrays import Floats
from stdb.geometry.ragged import spread
from stdb.relations.base import Relation
from stdb.relations.histories import gather_histories, tabled
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation, TimeTable
from stdb.relations.times import choose_times, decode_times, spell_span, spell_time
from stdb_formats.columns import take, to_floats
from stdb_formats.errors import StdbError
from stdb_formats.notes import counted, note

R = TypeVar("R", bound=RegionRelation)


def regions_at(relation: R, time: Any, step: Any) -> R:
    """Keep the regions that exist at some times, with a table of their values then."""
    times = np.unique(_chosen(relation, time, step))
    regions = tabled(relation)
    histories = gather_histories(regions)
    # A row stands for the times from its own until the next row's, and the last for its own alone.
    first, last = np.searchsorted(times, histories.times), histories.starts[1:] - 1
    stop = np.roll(first, -1)
    stop[last] = np.searchsorted(times, histories.times[last], "right")
    rows, when = spread(stop - first)
    when += first[rows]
    order = np.argsort(when, kind="stable")
    rows, at = rows[order], times[when[order]]
    if missed := np.setdiff1d(times, at).tolist():
        if not at.size:
            raise _nothing_at(relation, missed[0])
        shown = spell_time(missed[0], relation.frame)
        note(f"nothing has a value at {counted(len(missed), 'time')}, the first being {shown}")

    history = histories.history[rows]
    columns = {str(regions.roles.t): decode_times(at, regions.frame)}
    columns |= take(histories.columns, rows)
    for name, series in histories.measures.items():
        values = series.known().at(history, at)
        if not np.array_equal(values, to_floats(columns[name]), equal_nan=True):
            columns[name] = values
    table = TimeTable(histories.region[history], columns)
    changed = relation.replace(shapes=regions.shapes, columns=regions.columns, table=table)
    return changed.select(np.unique(table.region))


def points_around(points: PointRelation, time: Any, step: Any) -> PointRelation:
    """Keep the rows at some times, and at the sampled times on either side of the others."""
    times, sampled = _chosen(points, time, step), points.times
    if not sampled.size or not ((sampled[0] <= times) & (times <= sampled[-1])).any():
        raise _nothing_at(points, times[0])
    sides = np.searchsorted(sampled, times, "right") - 1, np.searchsorted(sampled, times)
    needed = sampled[np.clip(sides, 0, len(sampled) - 1)]
    rows = np.isin(points.coordinates("t"), needed)
    return points.replace(columns=take(points.columns, rows), fits={})


def _chosen(relation: Relation, time: Any, step: Any) -> Floats:
    times = choose_times(relation.frame, relation.times, time, step)
    assert times is not None
    return times


def _nothing_at(relation: Relation, time: float) -> StdbError:
    sampled, frame = relation.times, relation.frame
    message = f"{relation.name} has no value at {spell_time(time, frame)}"
    if not sampled.size:
        return StdbError(f"{message}, or at any other time")
    if sampled[0] < time < sampled[-1]:
        nearest = spell_time(sampled[np.abs(sampled - time).argmin()], frame)
        return StdbError(f"{message}; the nearest time observed is {nearest}")
    remedy = ", and --fit linear reaches beyond" if relation.kind == "regions" else ""
    return StdbError(f"{message}; it is observed {spell_span(sampled, frame)}{remedy}")
