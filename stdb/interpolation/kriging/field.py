"""The kriged field: the overall trend, plus the kriged residuals from it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.distances import TIME
from stdb.interpolation.kriging.covariates import Filler
from stdb.interpolation.kriging.estimators import Estimator, Group, Nearest, Problem, smooth
from stdb.interpolation.kriging.likelihood import picked
from stdb.interpolation.kriging.network import Network, is_network
from stdb.interpolation.kriging.space import Space, drift_slope, overall_trend
from stdb.interpolation.kriging.variogram import Variogram, spell_variogram
from stdb.interpolation.samples import Samples
from stdb.relations.field import Estimates, Field, Series


class KrigingField(Field):
    """Best linear unbiased estimates. Its points go on with a column for each covariate."""

    error_kind = "standard"

    def __init__(
        self,
        samples: Samples,
        filler: Filler,
        variogram: Variogram,
        count: int,
        drift: str | None,
        time_scale: float,
        *,
        smooth: bool,
    ) -> None:
        self.samples, self.domain, self._filler = samples, samples.domain, filler
        self.variogram, self.drift, self.time_scale = variogram, drift, time_scale
        self._count, self._smooth = count, smooth
        self._space = Space.under(filler.samples, variogram, drift)
        slopes = (each.slope or 0.0 for each in variogram.covariates)
        self._slopes = np.array([drift_slope(samples, drift), *slopes])
        residuals = filler.samples
        if self._slopes.any():
            trend = self._trend(self._space.positions(residuals.inputs))
            residuals = replace(residuals, values=samples.values - trend)
        self.problem = Problem(residuals, self._space, variogram, time_scale)
        self._estimator = _smooth(self.problem, count) if smooth else Nearest(self.problem, count)
        self.reuses_weights = isinstance(self._estimator, Network)

    @property
    def settings(self) -> dict[str, Any]:
        settings = {
            "method": "kriging",
            "neighbors": self._count,
            "neighborhood": "smooth" if self._smooth else None,  # `neighbors` alone means nearest
            "variogram": spell_variogram(self.variogram),
            "drift": self.drift,
            "time_scale": self.time_scale if self.samples.timed else None,
        }
        return {name: value for name, value in settings.items() if value is not None}

    def evaluate(self, points: Floats) -> Floats:
        values, estimator = np.full(len(points), np.nan), self._estimator

        def work(rows: Integers, targets: Floats) -> None:
            values[rows] = estimator.estimate(targets) + self._trend(targets)

        inputs = self._filler.filled(points)
        self._space.in_blocks(estimator.tree, inputs, work, estimator.block)
        return values

    def evaluate_with_error(self, points: Floats) -> Estimates:
        inputs = self._filler.filled(points)
        return self._krige(inputs, lambda _, targets: self._estimator.krige(targets))

    def leave_one_out(self) -> Estimates:
        """Estimate each of two or more samples from all the others."""
        inputs = self.problem.samples.inputs
        return self._weighed(inputs, lambda rows, _: self._estimator.without_each(rows))

    def held_out(self, count: int) -> tuple[Integers, Estimates]:
        """Return the rows of about ``count`` samples, and each kriged without its whole site."""
        starts = self.samples.site_starts
        rows = picked(len(self.samples), count if len(starts) > 2 else 0)
        skip = starts[self.samples.site_of[rows, None] + np.arange(2)]
        inputs = self.problem.samples.inputs[rows]
        return rows, self._weighed(inputs, lambda part, at: self._estimator.weigh(at, skip[part]))

    def _weighed(
        self, inputs: Floats, weigh: Callable[[Integers, Floats], Iterator[Group]]
    ) -> Estimates:
        combine = self._estimator.combine
        return self._krige(inputs, lambda rows, at: combine(weigh(rows, at), len(rows)))

    def _krige(self, inputs: Floats, krige: Callable[[Integers, Floats], Floats]) -> Estimates:
        values, errors = np.full((2, len(inputs)), np.nan)

        def work(rows: Integers, targets: Floats) -> None:
            residuals, variances = krige(rows, targets)
            values[rows], errors[rows] = residuals + self._trend(targets), np.sqrt(variances)

        self._space.in_blocks(self._estimator.tree, inputs, work, self._estimator.block)
        return Estimates(values, errors)

    def series(self, places: Floats) -> Series:
        """Take places that go on with their covariates, which are then the same at all times."""
        axes, start = len(self.domain.axes) - 1, self._space.origin[-1]
        inputs = np.insert(places, axes, start, axis=1)
        placed = np.flatnonzero(np.isfinite(places[:, :axes]).all(axis=1))
        course = None
        if inputs.shape[1] == self.problem.samples.inputs.shape[1]:
            targets = self._space.positions(inputs[placed])
            course = self._estimator.course(targets) if np.isfinite(targets).all() else None

        if course is None:
            return super().series(places)
        trend = self._trend(targets)

        def at_times(times: Floats) -> Estimates:
            steps = np.flatnonzero(np.isfinite(times))
            kriged = np.ascontiguousarray(course(times[steps] - start))
            if self.drift == "t":
                moved = targets.copy()
                for values, time in zip(kriged[0], times[steps], strict=True):
                    moved[:, TIME] = time - start
                    values += self._trend(moved)
            elif self._slopes.any():
                kriged[0] += trend
            np.sqrt(kriged[1], out=kriged[1])
            if kriged.shape[1:] == (len(times), len(places)):
                return Estimates(*kriged)
            padded = np.full((2, len(times), len(places)), np.nan)
            padded[:, steps[:, None], placed] = kriged
            return Estimates(*padded)

        return at_times

    def _trend(self, positions: Floats) -> Floats:
        return overall_trend(positions, self.drift, self._slopes)


def _smooth(problem: Problem, count: int) -> Estimator:
    if count < len(problem.samples) and is_network(problem):
        return Network(problem, count)
    return smooth(problem, count)
