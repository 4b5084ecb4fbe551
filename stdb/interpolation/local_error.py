"""A standard error that follows the place and the day.

A variogram knows only where the samples are. So each sample is estimated without its site, and its
squared residual is divided by the variance that was claimed for it. The variance anywhere is then
multiplied by the mean of these ratios at the sites around on that day. That is shrunk toward what
the day's mean and those sites' means over all days suggest, and they toward the mean of all. The
factor is continuous in space and in time.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.interpolation.metric import Metric
from stdb.interpolation.samples import Samples
from stdb.relations.field import Estimates, Series
from stdb.relations.wrapper import Wrapper

_RESIDUALS = 100_000  # at most
_NEIGHBOURS = 16  # sites
_IN_A_DAY = 8  # times with fewer samples than this are pooled with the next
_FILLED = 0.2  # sites that are sampled on a smaller share of the days are pooled over longer spans
_BLOCK = 2**17  # places whose neighbours are found at once

# The number of ratios that a broader mean counts for. That of the day is chosen by likelihood.
_VARIOGRAM_WEIGHT = 10.0
_OVERALL_WEIGHTS = 4.0 ** np.arange(-2, 6)
_DAY_WEIGHT = 8.0
_USUAL_WEIGHT = 6.0
_FREEDOM = 5.0  # of Student's t in that likelihood, so that one wild residual does not decide


class LocalError(Wrapper):
    """Scales the standard errors of kriging. The work waits until they are needed."""

    changes = "errors"

    def adjust(self, estimates: Estimates, points: Floats) -> Estimates:
        if estimates.errors is None or self._scale is None:
            return estimates
        return _scaled(estimates, self._scale.at(points))

    def series(self, places: Floats) -> Series:
        inner, scale = self.inner.series(places), self._scale
        if scale is None:
            return inner
        factors = scale.series(places[:, : len(self.domain.axes) - 1])
        return lambda times: _scaled(inner(times), factors(times))

    def leave_one_out(self) -> Estimates | None:
        estimates = self.inner.leave_one_out()
        if estimates is None or self._scale is None:
            return estimates
        return _scaled(estimates, self._scale.at(self.samples.points, own=False))

    def held_out(self, count: int) -> tuple[Integers, Estimates]:
        """Keep the variogram's errors, since the factor has seen these very residuals."""
        return self.inner.held_out(count)

    @cached_property
    def _scale(self) -> "_Scale | None":
        rows, (values, errors) = self.inner.held_out(_RESIDUALS)
        assert errors is not None
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = ((self.samples.values[rows] - values) / errors) ** 2
        known = np.flatnonzero(np.isfinite(ratios))
        known = known[np.argsort(rows[known])]
        if known.size < 2:
            return None
        return _Scale(self.samples.select(rows[known]), ratios[known], self.variogram.z_scale)


def _scaled(estimates: Estimates, factors: Floats) -> Estimates:
    assert estimates.errors is not None
    return Estimates(estimates.values, estimates.errors * np.sqrt(factors, out=factors))


class _Spans:
    """Runs of consecutive sampled times, each counted as one."""

    def __init__(self, times: Floats, most: float) -> None:
        distinct, position = np.unique(times, return_inverse=True)
        self.of = position // math.ceil(len(distinct) / max(most, 1))  # each sample
        self.sizes = np.bincount(self.of)
        self.middles = np.bincount(self.of, times - distinct[0]) / self.sizes + distinct[0]

    def shares(self, times: Floats) -> Any:
        """Weigh the spans around each time, as a sparse matrix. Far from any, the weights fade."""
        from scipy.sparse import csr_array

        count, times = len(self.middles), np.nan_to_num(times, posinf=0, neginf=0)
        position = np.interp(times, self.middles, np.arange(count))
        before = position.astype(np.int64)
        spans = np.column_stack([before, np.minimum(before + 1, count - 1)])
        shares = np.column_stack([1 - (position - before), position - before])
        if count > 1:
            steps = np.abs(times[:, None] - self.middles[spans]) / np.median(np.diff(self.middles))
            shares *= (2 - steps).clip(0, 1)
        starts = 2 * np.arange(len(times) + 1)
        return csr_array((shares.ravel(), spans.ravel(), starts), (len(times), count))


class _Around(NamedTuple):
    """The sites around some places."""

    sites: Integers  # by place
    weights: Floats  # of their excesses on one day
    base: Floats  # the factor of each place on a day with no excess


class _Scale:
    """The factor of the variance: that of the day, times that of the place on that day."""

    def __init__(self, samples: Samples, ratios: Floats, z_scale: float) -> None:
        from scipy.spatial import KDTree

        self._timed, self._metric = samples.timed, Metric.of(samples)
        self._scales = np.array([1.0, 1.0, 1.0, z_scale, 0.0])
        self._tree = KDTree(self._metric.positions(samples.sites) * self._scales)
        times, sites = self._times(samples.points), len(samples.sites)
        self._overall = (ratios.sum() + _VARIOGRAM_WEIGHT) / (len(ratios) + _VARIOGRAM_WEIGHT)
        ratios = ratios / self._overall

        self._days = days = _Spans(times, len(samples) / _IN_A_DAY)
        sums = np.bincount(days.of, ratios)
        others, counts = np.maximum(sums[days.of] - ratios, 0), days.sizes[days.of] - 1
        weight = min(_OVERALL_WEIGHTS, key=lambda w: _loss(ratios, (others + w) / (counts + w)))
        of_day = (sums + weight) / (days.sizes + weight)
        self._day_excess = of_day - 1

        filled = len(samples) >= _FILLED * sites * len(days.sizes)
        self._spans = spans = days if filled else _Spans(times, len(samples) / sites)
        cells, size = spans.of * sites + samples.site_of, len(spans.sizes) * sites
        own = ratios / of_day[days.of] - 1
        totals, visits = np.bincount(cells, own, size), np.diff(samples.site_starts)
        self._usual_excess = np.bincount(samples.site_of, own) / visits
        self._evidence = np.sqrt(visits) - 1  # a site's residuals are far from independent
        excess = totals / np.maximum(np.bincount(cells, minlength=size), 1)
        self._site_excess = excess.reshape(-1, sites)  # by span and site

    def at(self, points: Floats, *, own: bool = True) -> Floats:
        """Return the factor at points. Without ``own``, the nearest site is left out."""
        factors = np.empty(len(points))
        for start in range(0, len(points), _BLOCK):
            block = points[start : start + _BLOCK]
            times = self._times(block)
            sites, weights, base = self._around(block[:, : block.shape[1] - self._timed], own=own)
            shares = self._spans.shares(times)
            spans = shares.indices.reshape(-1, 2, 1)
            excess = np.einsum("psk,pk->ps", self._site_excess[spans, sites[:, None]], weights)
            local = base + np.einsum("ps,ps->p", excess, shares.data.reshape(-1, 2))
            factors[start : start + _BLOCK] = local * self._of_days(times)
        return factors

    def series(self, places: Floats) -> Callable[[Floats], Floats]:
        """Return what gives the factors at some places, by time and place."""
        from scipy.sparse import csr_array

        sites, weights, base = self._around(places, own=True)
        starts = sites.shape[1] * np.arange(len(places) + 1)
        matrix = csr_array((weights.ravel(), sites.ravel(), starts), (len(places), self._tree.n))

        def at_times(times: Floats) -> Floats:
            excess = matrix @ (self._spans.shares(times) @ self._site_excess).T
            factors = np.add(excess.T, base, order="C")
            factors *= self._of_days(times)[:, None]
            return factors

        return at_times

    def _of_days(self, times: Floats) -> Floats:
        return self._overall * (1 + self._days.shares(times) @ self._day_excess)

    def _times(self, points: Floats) -> Floats:
        return points[:, -1] if self._timed else np.zeros(len(points))

    def _around(self, places: Floats, *, own: bool) -> _Around:
        """A site's weight falls to 0 as it becomes the farthest of the neighbours."""
        positions = self._metric.positions(np.nan_to_num(places, posinf=0, neginf=0))
        ranks = list(range(1, min(_NEIGHBOURS + 1, self._tree.n) + 1))
        distances, sites = self._tree.query(positions * self._scales, k=ranks, workers=-1)
        with np.errstate(invalid="ignore"):
            weights = np.nan_to_num(1 - (distances / distances[:, -1:]) ** 2) ** 2
        if not own:
            weights[:, 0] = 0
        evidence = weights * self._evidence[sites]
        usual = np.sum(evidence * self._usual_excess[sites], axis=1)
        usual /= evidence.sum(axis=1) + _USUAL_WEIGHT
        total = weights.sum(axis=1) + _DAY_WEIGHT
        return _Around(sites, weights / total[:, None], 1 + usual * _DAY_WEIGHT / total)


def _loss(ratios: Floats, factors: Floats) -> float:
    """Return twice the negative log-likelihood of squared residuals under factors of variance."""
    spread = (_FREEDOM - 2) * factors
    return float(np.sum(np.log(spread) + (_FREEDOM + 1) * np.log1p(ratios / spread)))
