"""Kriging from a network of stations, whose weights are the same at every sampled time.

A station that lacks a sample takes its kriged value. The network is then complete, and kriging
it in space alone gives what kriging the samples would: exactly so under a separable variogram,
and very nearly under others. So a place is weighed once, and many places at many times are a
product of two matrices. Away from the sampled times, kriging in space and time takes over.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.distances import TIME, WIDTH
from stdb.interpolation.kriging.covariates import is_static
from stdb.interpolation.kriging.estimators import Course, Fading, Group, Problem, smooth
from stdb.interpolation.kriging.fading import HANDOVER
from stdb.interpolation.kriging.systems import Stencil, lags_to
from stdb.interpolation.kriging.variogram import FIRST_COVARIATE

_SPARSEST = 0.25  # the share of its stations' times that a network has samples for
_MOST_IN_TIME = 32  # stations, for what is kriged in space and time
_WEIGHTS_KEPT = 2**24  # by one course; places beyond them are weighed again at each call


def is_network(problem: Problem) -> bool:
    """Whether stations share their times and stay put, as does any covariate in the weights."""
    samples, space = problem.samples, problem.space
    sites, times = len(samples.site_starts) - 1, len(samples.domain.times)
    columns = list(samples.covariates.values())
    bearing = {*space.sloping, *(axis - FIRST_COVARIATE for axis in space.further_axes)}
    return (
        len(samples) >= max(_SPARSEST * times, 2) * sites
        and sites > 1
        and all(is_static(samples, column) for column in samples.points.T[:-1])
        and all(is_static(samples, columns[index]) for index in bearing if index >= 0)
    )


class Network(Fading):
    """From ``count`` stations. Samples that are held out are kriged in space and time."""

    def __init__(self, problem: Problem, count: int) -> None:
        super().__init__(problem, min(count, _MOST_IN_TIME))
        samples = problem.samples
        stations = samples.select(samples.site_starts[:-1])
        stations.points[:, -1] = problem.space.origin[-1]
        self._across = smooth(replace(problem, samples=stations), min(count, len(stations)))
        self._times, steps = np.unique(self.positions[:, TIME], return_inverse=True)
        # By time and station: its value, and the variance of that.
        self._table = np.full((2, len(self._times), len(stations)), np.nan)
        self._table[0, steps, samples.site_of] = samples.values
        self._table[1, steps, samples.site_of] = 0.0
        self._complete = np.zeros(len(self._times), bool)
        self._most_own = self._to_next_station()

    def _to_next_station(self) -> Floats:
        """Return the semivariance from each station to the nearest other."""
        problem, positions = self.problem, self._across.positions
        rows = self._across.tree.nearest(positions[:, :WIDTH], 2).rows[:, 1:].copy()
        lags = lags_to(problem.space, positions, positions, rows)
        return problem.variogram.semivariances(lags, problem.time_scale)

    def krige(self, targets: Floats) -> Floats:
        steps, shares = self._nearest_steps(targets[:, TIME])
        kriged = np.zeros((2, len(targets)))
        if (near := np.flatnonzero(shares > 0)).size:
            kriged[:, near] = self._at_steps(targets[near], steps[near]) * shares[near]
        if (away := np.flatnonzero(shares < 1)).size:
            kriged[:, away] += self._between(targets[away]) * (1 - shares[away])
        return kriged

    def course(self, places: Floats) -> Course:
        order = self._across.tree.arrange(places)
        places, kept = places[order], dict[int, list[Group]]()

        def at_times(times: Floats) -> Floats:
            steps, shares = self._nearest_steps(times)
            near, away = np.flatnonzero(shares > 0), np.flatnonzero(shares < 1)
            values, own, shared = (part.T.copy() for part in self._stations(steps[near]))
            by_place = np.empty((2, len(places), len(times)))

            def krige(block: slice) -> None:
                part = np.zeros((2, block.stop - block.start, len(times)))
                groups = kept.get(block.start) or list(self._in_space(places[block]))
                if block.stop * self._across.count <= _WEIGHTS_KEPT:
                    kept[block.start] = groups
                sampled = np.empty((*part.shape[:2], len(near)))
                for targets, stencil in groups:
                    sampled[0, targets] = stencil.apply(values)
                    sampled[1, targets] = _variances(stencil, own, shared)
                part[:, :, near] = sampled * shares[near]
                for step in away:
                    moved = places[block].copy()
                    moved[:, TIME] = times[step]
                    part[:, :, step] += self._between(moved) * (1 - shares[step])
                by_place[:, order[block]] = part

            self.in_blocks(krige, len(places))
            return by_place.transpose(0, 2, 1)

        return at_times

    def _nearest_steps(self, times: Floats) -> tuple[Integers, Floats]:
        """Return the nearest sampled time, and the share that kriging in space alone has there."""
        after = np.searchsorted(self._times, times).clip(1, len(self._times) - 1)
        way = (times - self._times[after - 1]) / (self._times[after] - self._times[after - 1])
        later = way > 0.5
        handed = np.minimum(np.abs(way - later) / HANDOVER, 1.0)
        return after - 1 + later, 1 - handed**2 * (3 - 2 * handed)

    def _in_space(self, targets: Floats) -> Iterator[Group]:
        targets = targets.copy()
        targets[:, TIME] = 0.0
        return self._across.weigh(targets)

    def _at_steps(self, targets: Floats, steps: Integers) -> Floats:
        distinct, steps = np.unique(steps, return_inverse=True)
        tables = [part.reshape(-1, 1) for part in self._stations(distinct)]
        stations = np.arange(self._table.shape[2])
        kriged = np.empty((2, len(targets)))
        for members, stencil in self._in_space(targets):
            rows = stations if stencil.rows is None else stencil.rows
            stencil = stencil._replace(rows=rows + steps[members, None] * len(stations))
            kriged[0, members] = stencil.apply(tables[0])[:, 0]
            kriged[1, members] = _variances(stencil, *tables[1:])[:, 0]
        return kriged

    def _between(self, targets: Floats) -> Floats:
        """Krige in space and time, from half as many stations since each offers two samples."""
        faded = self.around.around(targets, count=(self.count + 1) // 2)
        return self.combine(self.by_size(targets, faded), len(targets))

    def _stations(self, steps: Integers) -> tuple[Floats, Floats, Floats]:
        """Return their values at some times, and two parts of the errors of those that are kriged.

        Up to its semivariance to the next station, the variance of an error is the station's own.
        The rest is taken as shared with those around it, and so is given as a standard deviation.
        """
        for step in np.unique(steps[~self._complete[steps]]):
            self._fill(step)
        values, variances = self._table[:, steps]
        own = np.minimum(variances, self._most_own)
        return values, own, np.sqrt(variances - own)

    def _fill(self, step: int) -> None:
        absent = np.flatnonzero(np.isnan(self._table[:, step]).any(axis=0))
        targets = self._across.positions[absent]
        targets[:, TIME] = self._times[step]

        def fill(block: slice) -> None:
            self._table[:, step, absent[block]] = Fading.krige(self, targets[block])

        self.in_blocks(fill, len(absent))
        self._complete[step] = True


def _variances(stencil: Stencil, own: Floats, shared: Floats) -> Floats:
    """Add to the variances of kriging in space those that kriged stations bring."""
    return stencil.variances[:, None] + stencil.apply_squared(own) + stencil.apply(shared) ** 2
