"""Lines that stand in for a series of observations."""

import math

import numpy as np

from formats.columns import take, to_floats
from stdb.geometry.arrays import Floats
from stdb.geometry.tolerances import ON_BOUNDARY
from stdb.relations.histories import gather_histories
from stdb.relations.regions import RegionRelation, TimeTable
from stdb.relations.times import decode_times

_BEAM = 16  # ends kept for each number of segments; keeping all would take quadratic time


def regression(times: Floats, values: Floats) -> tuple[float, float]:
    """Return the least-squares line's value at the first time, and its slope."""
    if np.ptp(values) == 0:
        return float(values[0]), 0.0
    offsets = times - times.mean()
    slope = float(offsets @ (values - values.mean()) / (offsets @ offsets))
    return float(values.mean() + slope * offsets[0]), slope


def thinned(regions: RegionRelation, max_error: float) -> RegionRelation:
    """Keep of a time table only the values that are knots, and the rows where text changes."""
    histories = gather_histories(regions)
    measures = {name: to_floats(histories.columns[name]) for name in histories.measures()}
    needed = histories.changes(histories.columns.keys() - measures)
    needed[histories.starts[1:] - 1] = True
    columns = dict(histories.columns)
    for name, values in measures.items():
        chosen = np.zeros(len(values), bool)
        for rows in histories.rows():
            if (known := rows.start + np.flatnonzero(np.isfinite(values[rows]))).size:
                chosen[known[knots(histories.times[known], values[known], max_error)]] = True
        columns[name] = np.where(chosen, values, np.nan)
        needed |= chosen
    columns = {str(regions.roles.t): decode_times(histories.times, regions.frame)} | columns
    region = histories.region[histories.history]
    return regions.replace(table=TimeTable(region[needed], take(columns, needed)))


def knots(times: Floats, values: Floats, max_error: float) -> list[int]:
    """Choose few observations, the ends among them, whose chain is near enough to all others.

    The search is by breadth, so the chain is the shortest unless the beam leaves it out.
    """
    series = list(zip(times.tolist(), values.tolist(), strict=True))
    slack = max_error * (1 - ON_BOUNDARY)  # so that rounding cannot take an error past the limit
    came_from, ends = {0: 0}, [0]
    while len(series) - 1 not in came_from:
        reached = {end: start for start in ends for end in _in_sight(series, start, slack)}
        ends = sorted(reached.keys() - came_from.keys())[-_BEAM:]
        came_from |= {end: reached[end] for end in ends}
    chain = [len(series) - 1]
    while chain[-1]:
        chain.append(came_from[chain[-1]])
    return chain[::-1]


def _in_sight(series: list[tuple[float, float]], start: int, slack: float) -> list[int]:
    """List the observations that a segment from ``start`` can end at."""
    (t0, v0), lowest, highest, ends = series[start], -math.inf, math.inf, []
    for end in range(start + 1, len(series)):
        run, rise = series[end][0] - t0, series[end][1] - v0
        if lowest <= rise / run <= highest:
            ends.append(end)
        lowest, highest = max(lowest, (rise - slack) / run), min(highest, (rise + slack) / run)
        if lowest > highest:
            break
    return ends
