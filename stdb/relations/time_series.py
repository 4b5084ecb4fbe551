"""Time series: linear between consecutive observations, and absent outside them.

A series is *active* from its first observation to its last. An *epoch* is a stretch of time,
possibly one instant, during which the same series are active.
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Self

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.ragged import grouped, offsets_of, spread

_WORTH_LOADING_NUMBA = 20_000  # values asked for at once


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """Many series, such as those of sites or regions, held end to end."""

    starts: Integers  # where each series' rows start, and lastly where they all end
    times: Floats  # rising within a series
    values: Floats

    def __len__(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def lifetimes(self) -> Floats:
        """The first and last time of each series; NaN if it is empty."""
        first, stop = self.starts[:-1], self.starts[1:]
        ends = np.append(self.times, np.nan)[np.column_stack([first, stop - 1])]
        return np.where((first < stop)[:, None], ends, np.nan)

    def known(self) -> Self:
        """Drop the rows that have no value, so that the rest bridge the gaps."""
        rows = np.isfinite(self.values)
        return type(self)(offsets_of(rows)[self.starts], self.times[rows], self.values[rows])

    def segments(self) -> Integers:
        """Return, for each row, the two rows with values that it lies between, or else -1.

        A row with a value starts its segment, unless it is the last such row of its series.
        """
        known = np.isfinite(self.values)
        counts, series = offsets_of(known), spread(np.diff(self.starts))[0]
        first, last = counts[self.starts[series]], counts[self.starts[series + 1]] - 1
        after = np.minimum(counts[1:], last)
        sides = np.column_stack([np.maximum(after - 1, first), after])
        inside = known | ((first < counts[1:]) & (counts[1:] <= last))
        return np.append(np.flatnonzero(known), -1)[np.where(inside[:, None], sides, -1)]

    def at(self, series: Integers, times: Floats) -> Floats:
        """Return the values of series at times, which broadcast. Series -1 has none."""
        series, times = np.broadcast_arrays(series, times)
        values = np.empty(series.size)
        asked = series.astype(np.int64).ravel(), times.astype(np.float64).ravel()
        is_few = values.size < _WORTH_LOADING_NUMBA and "numba" not in sys.modules
        run = partial(_interpolate, 0) if is_few else _compiled()
        run(values.size, self.starts, self.times, self.values, *asked, values)
        return values.reshape(series.shape)

    def table(self, times: Floats) -> Floats:
        """Return the value of every series (a column each) at every time (a row each)."""
        return self.at(np.arange(len(self)), times[:, None])

    def active(self, time: float) -> Integers:
        """List the series that are active at a time."""
        first, last = self.lifetimes.T
        return np.flatnonzero((first <= time) & (time <= last))

    def epochs(self, times: Floats) -> Integers:
        """Number the epoch of each time. The numbers rise with time."""
        openings, closings = self._turnover
        return np.searchsorted(openings, times, "right") + np.searchsorted(closings, times, "left")

    def by_epoch(self, times: Floats) -> Iterator[tuple[Integers, Integers]]:
        """Yield the active series of each epoch that has any, and the positions of its times."""
        for rows in grouped(self.epochs(times)):
            if (series := self.active(times[rows[0]])).size:
                yield series, rows

    @cached_property
    def _turnover(self) -> list[Floats]:
        return [np.unique(ends[np.isfinite(ends)]) for ends in self.lifetimes.T]


@cache
def _compiled() -> Callable[..., None]:
    from stdb.geometry.kernels import in_parallel, kernel

    return partial(in_parallel, kernel(_interpolate), grain=16384)


def _interpolate(
    start: int,
    stop: int,
    starts: Integers,
    sampled: Floats,
    observed: Floats,
    series: Integers,
    times: Floats,
    values: Floats,
) -> None:
    for i in range(start, stop):
        time, before, after = times[i], starts[series[i]], starts[series[i] + 1] - 1
        if after < before:
            values[i] = np.nan
            continue
        if not sampled[before] <= time < sampled[after]:
            values[i] = observed[after] if time == sampled[after] else np.nan
            continue
        while after - before > 1:
            middle = (before + after) // 2
            if sampled[middle] <= time:
                before = middle
            else:
                after = middle
        share = (time - sampled[before]) / (sampled[after] - sampled[before])
        rise = share * (observed[after] - observed[before]) if share else 0.0
        values[i] = observed[before] + rise
