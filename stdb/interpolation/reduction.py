"""The reduction approach: each site is linear in time, and a method combines sites in space.

A site takes part from its first sample to its last. An *epoch* is a stretch of time, possibly one
instant, during which the same sites take part.
"""

from collections.abc import Iterator

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.kernels import in_parallel, kernel
from stdb.geometry.ragged import grouped
from stdb.interpolation.samples import Samples


class Timelines:
    """The value of each site of some timed samples, as a function of time.

    ``values``, one per sample, stand in for the samples' own.
    """

    def __init__(self, samples: Samples, values: Floats | None = None) -> None:
        self.starts = samples.site_starts
        self.times = samples.points[:, -1].copy()
        self.values = np.array(samples.values if values is None else values, np.float64)
        self.first, self.last = self.times[self.starts[:-1]], self.times[self.starts[1:] - 1]
        self._openings, self._closings = np.unique(self.first), np.unique(self.last)

    def at(self, sites: Integers, times: Floats) -> Floats:
        """Return the values of sites at times, which broadcast; NaN where a site takes no part."""
        sites, times = np.broadcast_arrays(sites, times)
        values = np.empty(sites.size)
        asked = sites.astype(np.int64).ravel(), times.astype(np.float64).ravel()
        in_parallel(
            _linear, sites.size, self.starts, self.times, self.values, *asked, values, grain=16384
        )
        return values.reshape(sites.shape)

    def table(self, times: Floats) -> Floats:
        """Return the value of every site (a column each) at every time (a row each)."""
        return self.at(np.arange(len(self.first)), times[:, None])

    @property
    def ends(self) -> Integers:
        """The samples that are the first or the last of their site."""
        return np.union1d(self.starts[:-1], self.starts[1:] - 1)

    def bridge(self, estimates: Floats) -> None:
        """Estimate each sample but the `ends` from those on either side of it at its site."""
        times, values = self.times, self.values
        inner = np.delete(np.arange(len(times)), self.ends)
        shares = (times[inner] - times[inner - 1]) / (times[inner + 1] - times[inner - 1])
        estimates[inner] = values[inner - 1] + shares * (values[inner + 1] - values[inner - 1])

    def active(self, time: float) -> Integers:
        """List the sites that take part at a time."""
        return np.flatnonzero((self.first <= time) & (time <= self.last))

    def epochs(self, times: Floats) -> Integers:
        """Number the epoch of each time. The numbers rise with time."""
        opened = np.searchsorted(self._openings, times, side="right")
        return opened + np.searchsorted(self._closings, times, side="left")

    def by_epoch(self, times: Floats) -> Iterator[tuple[int, Integers, Integers]]:
        """Yield each epoch that has some of the times, its sites, and those times' positions.

        Times at which no site takes part are left out.
        """
        epochs = self.epochs(times)
        for rows in grouped(epochs):
            if (sites := self.active(times[rows[0]])).size:
                yield int(epochs[rows[0]]), sites, rows


@kernel
def _linear(
    start: int,
    stop: int,
    starts: Integers,
    sampled: Floats,
    observed: Floats,
    sites: Integers,
    times: Floats,
    values: Floats,
) -> None:
    for i in range(start, stop):
        time, before, after = times[i], starts[sites[i]], starts[sites[i] + 1] - 1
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
        values[i] = observed[before] + (
            share * (observed[after] - observed[before]) if share else 0.0
        )
