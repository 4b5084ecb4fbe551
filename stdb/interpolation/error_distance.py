"""Etherington's (2020) error-distance field, for a method with no error of its own."""

import numpy as np

from stdb.geometry.arrays import Booleans, Floats, Integers
from stdb.interpolation.metric import Metric
from stdb.interpolation.samples import Samples
from stdb.interpolation.settings import Method
from stdb.interpolation.validation.schemes import FOLDS, estimate_from
from stdb.relations.field import Estimates, Field
from stdb.relations.time_series import TimeSeries
from stdb.relations.wrapper import Wrapper
from stdb_formats.errors import StdbError
from stdb_formats.longitudes import TURN
from stdb_formats.notes import note, progress, quietly

_NEIGHBOURS = 8  # a place has six natural ones on average, and the farthest of these fade out
_FADED = 1.001  # times the farthest one's distance, so that equally far ones still have weight
_TRACE = 1e-6  # the say of a sample that has no rate, which stands for the rate of all the others
_POWERS = np.linspace(1, 0.25, 16)  # of distance, that errors may grow with
_FEWEST = 10  # samples that tell which
_BLOCK = 8192  # points weighed at once, by one thread


def with_error(field: Field) -> Field:
    """Give a field an error, unless it has one."""
    if field.has_error:
        return field
    if field.samples is None:
        raise StdbError(
            f"--error holds samples out, so it needs the points that {field.domain.name} "
            "was made from"
        )
    return ErrorDistance(field)


class ErrorDistance(Wrapper):
    """The distance to the neighbours, times their error per unit of distance when held out.

    Among stations distances are those in space, and each station's rate is linear in time.
    """

    changes = "errors"

    def __init__(self, inner: Field) -> None:
        super().__init__(inner)
        self.error_kind, self.has_error = "distance", True
        samples: Samples = self.samples
        settings, self._metric = inner.settings, Metric.of(samples)
        repeated = samples.wait is not None and samples.wait < np.ptp(samples.domain.times)
        self._by_site = bool(repeated) or settings.get("approach") == "reduction"
        time_scale = windows = None
        if self._by_site:
            windows = samples.time_series.lifetimes - self._metric.origin[-1]
        elif samples.timed:
            time_scale = settings.get("time_scale") or samples.time_scale
        positions = self._metric.positions(samples.sites if self._by_site else samples.points)
        self._tree = self._metric.tree(
            positions, time_scale=time_scale, z_scale=settings.get("z_scale", 1.0), windows=windows
        )

        own = samples.site_of if self._by_site else np.arange(len(samples))
        (distances,) = self._means(samples.points, [], own)
        misses = _misses(inner, whole_sites=self._by_site)
        known = np.isfinite(misses) & (distances > 0)
        if not known.any():
            note(f"no sample of {samples.name} has an estimate from the others, so no --error")
        self._power = _growth(misses[known], distances[known])
        series = samples.time_series
        self._measured = [
            TimeSeries(series.starts, series.times, _filled(each, known))
            for each in (misses, distances**self._power)
        ]

    def evaluate(self, points: Floats) -> Floats:
        return self.inner.evaluate(points)

    def adjust(self, estimates: Estimates, points: Floats) -> Estimates:
        # Dividing the means keeps two sites side by side, whose rates are huge, from ruling a map.
        distances, misses, reaches = self._means(points, self._measured)
        errors = misses / reaches * distances**self._power
        return Estimates(estimates.values, np.where(np.isnan(estimates.values), np.nan, errors))

    def leave_one_out(self) -> None:
        return None

    def _means(
        self, points: Floats, quantities: list[TimeSeries], omitted: Integers | None = None
    ) -> Floats:
        """Weigh the neighbours' distances, and then each quantity that the samples have."""
        means = np.full((1 + len(quantities), len(points)), np.nan)

        def weigh(rows: Integers, positions: Floats) -> None:
            skip = None if omitted is None else omitted[rows, None] + np.arange(2)
            found, distances = self._tree.nearest(positions, _NEIGHBOURS, skip)
            present, times = found >= 0, points[rows, -1:]
            distances = np.where(present & (distances > self._tree.rounding), distances, 0.0)
            found = np.where(present, found, found[:, :1].clip(0))
            layers = [
                each.at(found, times) if self._by_site else each.values[found]
                for each in quantities
            ]
            means[:, rows] = (_weights(distances, present) * [distances, *layers]).sum(axis=2)

        self._metric.in_blocks(self._tree, points, weigh, _BLOCK)
        return means


def _weights(distances: Floats, present: Booleans) -> Floats:
    """Inverse squares that fade to nothing at the farthest neighbour, so that nothing jumps."""
    with np.errstate(divide="ignore", invalid="ignore"):
        weights = (1 / distances - 1 / (_FADED * distances.max(axis=1, keepdims=True))) ** 2
        weights = np.where(distances[:, :1] == 0, distances == 0, weights)
        weights = np.where(present, weights, 0.0)
        return weights / weights.sum(axis=1, keepdims=True)


def _misses(field: Field, *, whole_sites: bool) -> Floats:
    """Return how far off each sample's estimate is without it; NaN where there is none."""
    samples: Samples = field.samples
    if len(samples.sites) < 2:
        return np.full(len(samples), np.nan)
    if not whole_sites and (estimates := field.leave_one_out()):
        values = estimates.values
    else:
        values, method = np.empty(len(samples)), Method(**field.settings)
        folds = samples.site_of % FOLDS
        for fold in progress(np.unique(folds), "measuring errors", int(folds.max()) + 1):
            held, others = folds == fold, samples.select(np.flatnonzero(folds != fold))
            with quietly():
                values[held] = estimate_from(others, method, samples.inputs[held]).values
    misses = np.abs(values - samples.values)
    return np.minimum(misses % TURN, -misses % TURN) if field.circular else misses


def _growth(misses: Floats, distances: Floats) -> float:
    """Find the likeliest power of distance, if misses are exponential about a multiple of it.

    In the paper it is 1. Where values are noisy, the rate of a cluster would then give the gaps
    around it many times their error.
    """
    if len(misses) < _FEWEST or not misses.any():
        return 1.0
    relative = distances / np.exp(np.log(distances).mean())
    costs = np.array([np.mean(misses / relative**power) for power in _POWERS])
    return float(_POWERS[np.isclose(costs, costs.min(), atol=0).argmax()])


def _filled(quantity: Floats, known: Booleans) -> Floats:
    return np.where(known, quantity, _TRACE * quantity[known].mean() if known.any() else np.nan)
