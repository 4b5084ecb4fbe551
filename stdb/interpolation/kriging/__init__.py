"""Local ordinary kriging, or with a drift universal kriging, and its standard error."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.kernels import in_parallel
from stdb.interpolation.kriging.fitting import fit_variogram
from stdb.interpolation.kriging.neighbours import Moment, Neighbourhoods, Shortlists
from stdb.interpolation.kriging.systems import Systems, Weights, drift_slope, estimates_from
from stdb.interpolation.kriging.variogram import Variogram, parse_variogram, spell_variogram
from stdb.interpolation.metric import Metric, neighbour_count
from stdb.interpolation.samples import Samples
from stdb.interpolation.settings import Method
from stdb.relations.field import Estimates, Field, Series
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.notes import note

NEIGHBOURS = 24
MOST_NEIGHBOURS = 256  # each estimate costs the cube of this

_LAGS_AT_ONCE = 250_000  # by one thread; with a power of 2, rows would collide in the cache
_NO_PATTERN = 0.02  # a variogram that rises by less than this share across the data is flat


def fit(samples: Samples, method: Method) -> "KrigingField":
    """Krige with the variogram given, after fitting whatever it leaves open."""
    _check(samples, method)
    count = neighbour_count(method.neighbors, NEIGHBOURS, len(samples), "sample")
    if count > MOST_NEIGHBOURS:
        note(f"kriging uses at most {MOST_NEIGHBOURS} neighbours, not {count:,}")
        count = MOST_NEIGHBOURS
    variogram = None if method.variogram is None else parse_variogram(method.variogram)
    time_scale = method.time_scale
    if variogram is None or not variogram.complete:
        variogram, time_scale = fit_variogram(samples, variogram, method.drift, time_scale)
    if method.variogram is not None:
        _note_flatness(samples, variogram, method.drift)
    time_scale = time_scale or variogram.time_scale or samples.time_scale
    return KrigingField(samples, variogram, count, method.drift, time_scale)


def prefit(samples: Samples, method: Method) -> Iterator[Method]:
    """Fit a variogram for each drift that is worth trying, for `auto` to use in every fold."""
    domain = samples.domain
    drifts: list[str | None] = [None]
    if "z" in samples.axes and domain.lower[2] < domain.upper[2]:
        drifts.append("z")
    # A drift in time can matter only where neighbours come from different times.
    if len(domain.times) > max(len(samples) / NEIGHBOURS, 1):
        drifts.append("t")
    for drift in [method.drift] if method.drift else drifts:
        yield Method(**fit(samples, method.replace(drift=drift)).settings)


class KrigingField(Field):
    """Best linear unbiased estimates from the nearest samples."""

    error_kind = "standard"

    def __init__(
        self,
        samples: Samples,
        variogram: Variogram,
        count: int,
        drift: str | None,
        time_scale: float,
    ) -> None:
        self.samples, self.domain, self.metric = samples, samples.domain, Metric.of(samples)
        self.variogram, self.drift, self.time_scale = variogram, drift, time_scale
        self._slope = drift_slope(samples, drift)
        self._around = Neighbourhoods(samples, self.metric, count, time_scale, variogram.z_scale)
        self._block = max(2 * _LAGS_AT_ONCE // count**2, 64)

    @property
    def settings(self) -> dict[str, Any]:
        settings = {
            "method": "kriging",
            "neighbors": self._around.count,
            "variogram": spell_variogram(self.variogram),
            "drift": self.drift,
            "time_scale": self.time_scale if self.samples.timed else None,
        }
        return {name: value for name, value in settings.items() if value is not None}

    def evaluate(self, points: Floats) -> Floats:
        return self.evaluate_with_error(points).values

    def evaluate_with_error(self, points: Floats) -> Estimates:
        around = self._around
        return self._krige(points, lambda _, at: around.bracketing(at, around.around(at)))

    def leave_one_out(self) -> Estimates:
        """Estimate each of two or more samples from all the others."""
        return self._krige(self.samples.points, lambda rows, _: self._around.without_each(rows))

    def _krige(self, points: Floats, find: Callable[[Integers, Floats], Integers]) -> Estimates:
        values, errors = np.full((2, len(points)), np.nan)

        def krige(rows: Integers, positions: Floats) -> None:
            neighbours = find(rows, positions)
            weights = self._weigh(positions, neighbours)
            values[rows], errors[rows] = self._combine(neighbours, weights)

        self.metric.in_blocks(self._around.tree, points, krige, self._block)
        return Estimates(values, errors)

    def series(self, places: Floats) -> Series:
        sites = len(self.samples.site_starts) - 1
        if len(places) < sites or len(self.samples) < 2 * sites:
            return super().series(places)  # too few places, or no stations that stay
        shortlists = Shortlists(self._around, places)

        def at_times(times: Floats) -> Estimates:
            values, errors = np.full((2, len(times), len(places)), np.nan)
            steps = np.flatnonzero(np.isfinite(times))
            moments = [shortlists.moment(time) for time in times[steps]]

            def krige(start: int, stop: int) -> None:
                for first in range(start, stop, self._block):
                    block = slice(first, min(first + self._block, stop))
                    columns = shortlists.places[block]
                    course = self._course(shortlists, block, moments)
                    for step, estimates in zip(steps, course, strict=True):
                        values[step, columns], errors[step, columns] = estimates

            in_parallel(krige, len(shortlists.places), grain=self._block)
            return Estimates(values, errors)

        return at_times

    def _course(
        self, shortlists: Shortlists, block: slice, moments: list[Moment]
    ) -> Iterator[tuple[Floats, Floats]]:
        """Krige some places through time. Weights stay while their sites and lags do."""
        weighed = None
        for moment in moments:
            positions, neighbours = shortlists.around(block, moment)
            if weighed is None or not shortlists.alike(*weighed, moment.time, neighbours):
                weighed = moment.time, neighbours
                weights = self._weigh(positions, neighbours)
            yield self._combine(neighbours, weights)

    def _weigh(self, positions: Floats, neighbours: Integers) -> Weights:
        systems = Systems(self.metric, self._around.positions, positions, neighbours, self.drift)
        semivariances = self.variogram.semivariances(systems.lags, self.time_scale)
        return systems.solve(semivariances, self.variogram.firmness)

    def _combine(self, neighbours: Integers, weights: Weights) -> tuple[Floats, Floats]:
        values = estimates_from(self.samples.values, neighbours, weights, self._slope)
        return values, np.sqrt(weights.variances)


def _check(samples: Samples, method: Method) -> None:
    if method.approach == "reduction":
        raise UsageError(
            "kriging has no reduction approach, since its variogram already weighs time; "
            "leave out --approach, or use --method shape, idw, natural or nearest"
        )
    if method.drift is not None and method.drift not in samples.axes:
        raise StdbError(
            f"--drift {method.drift} needs that axis, but {samples.name} is a function of "
            f"({', '.join(samples.axes)}); --{method.drift}-col names its column"
        )


def _note_flatness(samples: Samples, variogram: Variogram, drift: str | None) -> None:
    """Warn of a variogram under which near samples count no more than far ones."""
    extent = np.ptp(samples.sites * samples.space_scale, axis=0).max()
    if extent == 0 or np.ptp(samples.values) == 0:
        return
    near, far = variogram.in_space(extent * np.array([0.1 / len(samples.site_starts), 1.0]))
    if far - near <= _NO_PATTERN * far:
        result = "local trend" if drift else "mean"
        note(
            f"the variogram of {samples.name} is a pure nugget, with no pattern in space: "
            f"away from a sample, kriging gives the {result} of the neighbours"
        )
