"""Kriging residuals at positions: from the nearest samples, from fading ones, or from all."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.kernels import in_parallel
from stdb.geometry.neighbours import Tree
from stdb.interpolation.kriging.dual import DualKriging, SharedSystem
from stdb.interpolation.kriging.fading import Faded, FadingNeighbourhoods
from stdb.interpolation.kriging.neighbours import Moment, Neighbourhoods, Shortlists
from stdb.interpolation.kriging.space import Space
from stdb.interpolation.kriging.systems import Stencil, Systems
from stdb.interpolation.kriging.variogram import Variogram
from stdb.interpolation.samples import Samples

_LAGS_AT_ONCE = 250_000  # by one thread; with a power of 2, rows would collide in the cache
_WIDTHS = 8  # systems are solved together if their sizes round up to the same multiple of this

# Which of some targets a stencil is for, and the stencil.
Group: TypeAlias = tuple[Integers | slice, Stencil]
# Takes m times, as in a position, and returns estimates and their variances: (2, m, n places).
Course: TypeAlias = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Problem:
    """What is kriged, and under which variogram."""

    samples: Samples  # their values less the overall trend, and with no covariate missing
    space: Space
    variogram: Variogram
    time_scale: float

    def search(self, count: int) -> tuple[Samples, Space, int, float, float]:
        """Return the arguments of a search for neighbours."""
        return self.samples, self.space, count, self.time_scale, self.variogram.z_scale

    def solve(self, systems: Systems) -> Stencil:
        semivariances = self.variogram.semivariances(systems.lags, self.time_scale)
        return systems.solve(semivariances, self.space.firmness(self.variogram))


class Estimator(ABC):
    """Gives a row of estimates and a row of their variances."""

    positions: Floats  # of the samples
    tree: Tree  # which arranges targets

    def __init__(self, problem: Problem, count: int) -> None:
        self.problem, self.count = problem, count
        self.block = max(2 * _LAGS_AT_ONCE // count**2, 64)  # targets at once

    @abstractmethod
    def weigh(self, targets: Floats, skip: Integers | None = None) -> Iterator[Group]:
        """Find the weights of positions, each without its range of whole sites to ``skip``."""

    @abstractmethod
    def without_each(self, rows: Integers) -> Iterator[Group]:
        """Find the weights of some samples, each as if it were missing."""

    def krige(self, targets: Floats) -> Floats:
        return self.combine(self.weigh(targets), len(targets))

    def estimate(self, targets: Floats) -> Floats:
        """Give the estimates alone."""
        return self.krige(targets)[0]

    def combine(self, groups: Iterator[Group], count: int) -> Floats:
        kriged, values = np.empty((2, count)), self.problem.samples.values[:, None]
        for targets, stencil in groups:
            kriged[0, targets], kriged[1, targets] = stencil.apply(values)[:, 0], stencil.variances
        return kriged

    def course(self, places: Floats) -> Course | None:
        """Follow positions through time; None if that is no quicker than kriging each point."""
        return None

    def in_blocks(self, work: Callable[[slice], Any], count: int) -> None:
        """Call ``work`` on every core, for blocks that cover ``range(count)``."""

        def work_through(start: int, stop: int) -> None:
            for first in range(start, stop, self.block):
                work(slice(first, min(first + self.block, stop)))

        in_parallel(work_through, count, grain=self.block)


class Nearest(Estimator):
    """From exactly the nearest samples."""

    def __init__(self, problem: Problem, count: int) -> None:
        super().__init__(problem, count)
        self._around = Neighbourhoods(*problem.search(count))
        self.positions, self.tree = self._around.positions, self._around.tree
        self._dual = None
        if (
            count > 1
            and problem.variogram.well_conditioned
            and not problem.space.trends
            and not problem.samples.timed
        ):
            self._dual = DualKriging(
                problem.space,
                self.positions,
                problem.samples.values,
                problem.variogram,
                problem.time_scale,
            )

    def estimate(self, targets: Floats) -> Floats:
        if self._dual is None:
            return super().estimate(targets)
        return self._dual.estimate(targets, self._around.around(targets))

    def weigh(self, targets: Floats, skip: Integers | None = None) -> Iterator[Group]:
        rows = self._around.bracketing(targets, self._around.around(targets, skip))
        yield slice(None), self._stencil(targets, rows)

    def without_each(self, rows: Integers) -> Iterator[Group]:
        yield slice(None), self._stencil(self.positions[rows], self._around.without_each(rows))

    def _stencil(self, targets: Floats, rows: Integers) -> Stencil:
        return self.problem.solve(Systems(self.problem.space, self.positions, targets, rows))

    def course(self, places: Floats) -> Course | None:
        samples = self.problem.samples
        sites = len(samples.site_starts) - 1
        if len(places) < sites or len(samples) < 2 * sites or samples.covariates:
            return None  # too few places, no stations that stay, or weights that may not
        shortlists = Shortlists(self._around, places)

        def at_times(times: Floats) -> Floats:
            kriged = np.empty((2, len(times), len(places)))
            moments = [shortlists.moment(time) for time in times]

            def krige(block: slice) -> None:
                for step, estimates in enumerate(self._follow(shortlists, block, moments)):
                    kriged[:, step, shortlists.places[block]] = estimates

            self.in_blocks(krige, len(places))
            return kriged

        return at_times

    def _follow(
        self, shortlists: Shortlists, block: slice, moments: list[Moment]
    ) -> Iterator[tuple[Floats, Floats]]:
        """Krige some places through time. Weights stay while their sites and lags do."""
        weighed, values = None, self.problem.samples.values[:, None]
        for moment in moments:
            positions, rows = shortlists.around(block, moment)
            if weighed is None or not shortlists.alike(*weighed, moment.time, rows):
                weighed, stencil = (moment.time, rows), self._stencil(positions, rows)
            moved = stencil._replace(rows=np.where(rows < 0, rows[:, :1], rows))
            yield moved.apply(values)[:, 0], stencil.variances


class Fading(Estimator):
    """From the nearest sites, which fade out at the edge of the neighbourhood."""

    def __init__(self, problem: Problem, count: int) -> None:
        super().__init__(problem, count)
        self.around = FadingNeighbourhoods(*problem.search(count))
        self.positions, self.tree = self.around.positions, self.around.tree

    def weigh(self, targets: Floats, skip: Integers | None = None) -> Iterator[Group]:
        return self.by_size(targets, self.around.around(targets, skip))

    def without_each(self, rows: Integers) -> Iterator[Group]:
        return self.by_size(self.positions[rows], self.around.without_each(rows))

    def by_size(self, targets: Floats, faded: Faded) -> Iterator[Group]:
        """Solve systems of about the same size together, since each costs the cube of it."""
        sizes = (faded.rows >= 0).sum(axis=1)
        classes = -((self.count - sizes) // _WIDTHS)
        for size in np.unique(classes):
            members = np.flatnonzero(classes == size)
            width = max(sizes[members].max(), 1)
            rows, fades = faded.rows[members, :width], faded.fades[members, :width]
            systems = Systems(self.problem.space, self.positions, targets[members], rows, fades)
            yield members, self.problem.solve(systems)


class Everything(Fading):
    """From all the samples, which are few. Those that are held out need systems of their own."""

    def __init__(self, problem: Problem, count: int) -> None:
        super().__init__(problem, count)
        self.block = _LAGS_AT_ONCE // (2 * len(self.positions))
        self._system = SharedSystem(
            problem.space, self.positions, problem.variogram, problem.time_scale
        )

    def weigh(self, targets: Floats, skip: Integers | None = None) -> Iterator[Group]:
        if skip is None:
            yield slice(None), self._system.weigh(targets)
        else:
            yield from self._all_but(targets, skip)

    def without_each(self, rows: Integers) -> Iterator[Group]:
        return self._all_but(self.positions[rows], rows[:, None] + np.arange(2))

    def _all_but(self, targets: Floats, skip: Integers) -> Iterator[Group]:
        everyone = np.arange(len(self.positions))
        rows = everyone + (everyone >= skip[:, :1]) * np.diff(skip)
        rows[rows >= len(everyone)] = -1
        return self.by_size(targets, Faded(rows, np.zeros(rows.shape)))


def smooth(problem: Problem, count: int) -> Fading:
    """Return the estimator without seams that takes ``count`` sites, or all the samples."""
    return (Everything if count >= len(problem.samples) else Fading)(problem, count)
