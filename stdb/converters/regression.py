"""Lines that stand in for a series of observations."""

import math
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from stdb.geometry.arrays import Floats
from stdb.geometry.tolerances import ON_BOUNDARY
from stdb.relations.histories import gather_histories
from stdb.relations.regions import RegionRelation, TimeTable
from stdb.relations.times import decode_times
from stdb_formats.columns import take

Knot: TypeAlias = tuple[int, float]  # the position of an observation, and the chain's value there

_LEVELS = np.array([0, -0.5, 0.5, -0.99, 0.99])  # in units of the error allowed, the best first
_BEAM = 16  # ends kept for each number of segments; keeping all would take quadratic time


def regression(times: Floats, values: Floats) -> tuple[float, float]:
    """Return the least-squares line's value at the first time, and its slope."""
    if np.ptp(values) == 0:
        return float(values[0]), 0.0
    offsets = times - times.mean()
    slope = float(offsets @ (values - values.mean()) / (offsets @ offsets))
    return float(values.mean() + slope * offsets[0]), slope


def thinned(regions: RegionRelation, max_error: float) -> RegionRelation:
    """Replace a time table by the corners of its chains, and the rows where text changes."""
    histories = gather_histories(regions)
    needed = histories.changes(histories.columns.keys() - histories.measures)
    needed[histories.starts[1:] - 1] = True
    columns = dict(histories.columns)
    for name, series in histories.measures.items():
        values = series.values
        columns[name] = np.full(len(values), np.nan)
        for rows in histories.rows():
            if (known := rows.start + np.flatnonzero(np.isfinite(values[rows]))).size:
                for position, level in knots(histories.times[known], values[known], max_error):
                    columns[name][known[position]] = level
        needed |= np.isfinite(columns[name])
    columns = {str(regions.roles.t): decode_times(histories.times, regions.frame)} | columns
    region = histories.region[histories.history]
    return regions.replace(table=TimeTable(region[needed], take(columns, needed)))


def knots(times: Floats, values: Floats, max_error: float) -> list[Knot]:
    """Choose the corners of a short chain that is near enough to every observation.

    A corner is at the time of an observation, at one of a few levels around its value and within
    the range of them all. The search is by breadth, so the chain is the shortest such one unless
    the beam leaves that out.
    """
    slack = max_error * (1 - ON_BOUNDARY)  # so that rounding cannot take an error past the limit
    series = list(zip(times.tolist(), values.tolist(), strict=True))
    levels = np.clip(values[:, None] + max_error * _LEVELS, values.min(), values.max()).tolist()
    ends = [(0, level) for level in levels[0]]
    came_from: dict[Knot, Knot | None] = dict.fromkeys(ends)
    while ends[0][0] < len(series) - 1:
        reached = {
            end: start
            for start in reversed(ends)
            for end in _in_sight(series, levels, start, slack)
            if end not in came_from
        }
        ends = sorted(reached, key=lambda end: (-end[0], abs(end[1] - series[end[0]][1])))[:_BEAM]
        came_from |= {end: reached[end] for end in ends}
    chain = [ends[0]]
    while (before := came_from[chain[-1]]) is not None:
        chain.append(before)
    return chain[::-1]


def _in_sight(
    series: list[tuple[float, float]], levels: list[list[float]], start: Knot, slack: float
) -> Iterator[Knot]:
    """Yield the corners that a segment from ``start`` can end at."""
    (first, origin), lowest, highest = start, -math.inf, math.inf
    for end in range(first + 1, len(series)):
        run, rise = series[end][0] - series[first][0], series[end][1] - origin
        for level in levels[end]:
            if lowest <= (level - origin) / run <= highest:
                yield end, level
        lowest, highest = max(lowest, (rise - slack) / run), min(highest, (rise + slack) / run)
        if lowest > highest:
            return
