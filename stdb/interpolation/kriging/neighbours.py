"""The neighbours of ``--neighborhood nearest``.

Each site offers its sample at the time asked for, or else the last before and the first after.
The nearest of those offers in space and time are the neighbours, so that one station's own series
never crowds out the other sites. Between sampled times a site's two offers are taken together.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.distances import TIME, WIDTH
from stdb.geometry.kernels import in_parallel
from stdb.geometry.neighbours import Neighbours, Tree
from stdb.interpolation.metric import Metric
from stdb.interpolation.samples import Samples


class Neighbourhoods:
    """Finds the neighbours of any position among some samples."""

    def __init__(
        self, samples: Samples, metric: Metric, count: int, time_scale: float, z_scale: float
    ) -> None:
        self.samples, self.metric, self.count = samples, metric, count
        self.time_scale, self.z_scale = time_scale, z_scale
        self.positions = metric.positions(samples.inputs)
        self.tree = metric.tree(
            self.positions[:, :WIDTH],
            time_scale=time_scale,
            z_scale=z_scale,
            windows=self._windows(),
        )

    def _windows(self) -> Floats:
        """A sample is on offer strictly between its site's samples before and after it."""
        times, starts = self.positions[:, TIME], self.samples.site_starts
        opens = np.nextafter(np.roll(times, 1), np.inf)
        closes = np.nextafter(np.roll(times, -1), -np.inf)
        opens[starts[:-1]], closes[starts[1:] - 1] = -np.inf, np.inf
        return np.column_stack([opens, closes])

    def around(self, positions: Floats, skip: Integers | None = None) -> Integers:
        """Return the neighbours of positions, nearest first, and -1 where they run out."""
        return self.tree.nearest(positions[:, :WIDTH], self.count, skip).rows

    def bracketing(
        self, positions: Floats, rows: Integers, absent: Integers | None = None
    ) -> Integers:
        """Follow each neighbour by its site's other offer, where no sample has the time asked for.

        The nearest alone may all lie on one side in time, and make a staircase of the estimates.
        Each position may have a sample of its own time that counts as ``absent``.
        """
        if len(self.samples.site_starts) > len(self.samples):
            return rows  # no site has two samples
        times = positions[:, TIME]
        present = np.searchsorted(self._times, times, "right") - np.searchsorted(self._times, times)
        between = np.flatnonzero(present == (absent is not None))
        found = rows[between]
        onward = np.where(self.positions[found, TIME] < times[between, None], 1, -1)
        if absent is not None:
            onward[found + onward == absent[between, None]] *= 2
        others = found + onward
        strange = self.site_of.take(others, mode="clip") != self.site_of[found]
        others[strange | (others < 0) | (others >= len(self.samples))] = -1
        repeated = (others[:, :, None] == found[:, None]) & np.tri(self.count, k=-1, dtype=bool)
        pairs = np.dstack([found, others])
        pairs[(found < 0) | repeated.any(axis=2)] = -1
        pairs = pairs.reshape(-1, 2 * self.count)
        order = np.argsort(pairs < 0, axis=1, kind="stable")[:, : self.count]
        rows[between] = np.take_along_axis(pairs, order, axis=1)
        return rows

    def without_each(self, rows: Integers) -> Integers:
        """Return the neighbours that each of some samples would have if it were missing."""
        skip = rows[:, None] + np.arange(2)
        found = self.tree.nearest(self.positions[rows, :WIDTH], self.count, skip)
        # Its site would then offer the samples on either side of it.
        sides = (rows[:, None] + np.array([-1, 1])).clip(0, len(self.samples) - 1)
        offered = (self.site_of[sides] == self.site_of[rows, None]) & (sides != rows[:, None])
        waits = np.abs(self.positions[sides, TIME] - self.positions[rows, TIME, None])
        self.tree.add(found, Neighbours(np.where(offered, sides, -1), waits * self.time_scale))
        return self.bracketing(self.positions[rows], found.rows, rows)

    @cached_property
    def _times(self) -> Floats:
        return np.sort(self.positions[:, TIME])

    @cached_property
    def site_of(self) -> Integers:
        return self.samples.site_of

    def offers(self, time: float) -> Neighbours:
        """Return the two samples, or -1, that each site offers at a time, and their distance."""
        starts, times = self.samples.site_starts, self.positions[:, TIME]
        instants, keys = self._calendar
        passed = np.searchsorted(instants, time, side="right")
        after = np.searchsorted(keys, np.arange(len(starts) - 1) * len(instants) + passed)
        rows = np.column_stack([after - 1, after])
        offered = np.column_stack([after > starts[:-1], after < starts[1:]])
        offered[:, 1] &= ~offered[:, 0] | (times[after - 1] != time)
        lags = np.abs(times.take(rows, mode="clip") - time) * self.time_scale
        return Neighbours(np.where(offered, rows, -1), np.where(offered, lags, np.inf))

    @cached_property
    def _calendar(self) -> tuple[Floats, Integers]:
        """The distinct times, and a number for each sample that rises by site and then by time."""
        instants, ranks = np.unique(self.positions[:, TIME], return_inverse=True)
        return instants, self.site_of * len(instants) + ranks


class Moment(NamedTuple):
    time: float  # as in a position
    offers: Neighbours


class Shortlists:
    """The sites nearest to fixed places, which spare a search at each new time."""

    def __init__(self, neighbourhoods: Neighbourhoods, positions: Floats) -> None:
        self._around = around = neighbourhoods
        sites = around.positions[around.samples.site_starts[:-1], :WIDTH]
        tree = around.metric.tree(sites, time_scale=None, z_scale=around.z_scale)
        order = tree.arrange(positions)
        self.places, self._positions = order, positions[order]  # blocks are of these
        shape = len(order), min(around.count * 3 // 2 + 4, len(sites))  # with spares for gaps
        self._nearest = Neighbours(np.empty(shape, np.int64), np.empty(shape))
        in_parallel(self._search, len(order), tree)

    def _search(self, start: int, stop: int, tree: Tree) -> None:
        rows, distances = self._nearest
        found = tree.nearest(self._positions[start:stop, :WIDTH], rows.shape[1])
        rows[start:stop], distances[start:stop] = found

    def moment(self, time: float) -> Moment:
        return Moment(time, self._around.offers(time))

    def around(self, block: slice, moment: Moment) -> tuple[Floats, Integers]:
        """Return the positions of a block of the places at a moment, and their neighbours."""
        positions = self._positions[block].copy()
        positions[:, TIME] = moment.time
        shortlist = Neighbours(self._nearest.rows[block], self._nearest.distances[block])
        rows = self._around.tree.choose(shortlist, moment.offers, self._around.count).rows
        if (unsure := np.flatnonzero(rows[:, 0] < 0)).size:
            rows[unsure] = self._around.around(positions[unsure])
        return positions, self._around.bracketing(positions, rows)

    def alike(self, then: float, former: Integers, now: float, latter: Integers) -> bool:
        """Whether the neighbours at two times are the same sites at the same lags."""
        return all(
            np.array_equal(self._pattern(then, former[rows]), self._pattern(now, latter[rows]))
            for rows in (slice(1), slice(None))  # the first place usually settles it
        )

    def _pattern(self, time: float, rows: Integers) -> Floats:
        sites, lags = self._around.site_of[rows], self._around.positions[rows, TIME] - time
        return np.where(rows < 0, -1, [sites, lags])
