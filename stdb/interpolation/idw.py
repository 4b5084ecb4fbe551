"""Inverse distance weighting: the nearest samples or sites, weighted by a power of distance."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.kernels import kernel
from stdb.geometry.stencil import Stencil
from stdb.interpolation.metric import Metric, neighbour_count
from stdb.interpolation.reduction import Timelines
from stdb.interpolation.samples import Samples
from stdb.interpolation.settings import Method
from stdb.relations.field import Estimates, Field, Series

NEIGHBOURS = 12
POWER = 2.0

_WEIGHTS_AT_ONCE = 2**16  # by one thread


def fit(samples: Samples, method: Method) -> "IdwField":
    """Weigh samples in space and time, or by reduction sites in space."""
    if samples.timed and method.approach == "reduction":
        return ReducedIdwField(samples, method)
    return IdwField(samples, method)


def leave_one_out(samples: Samples, method: Method) -> Estimates:
    """Estimate each sample from all the others."""
    return fit(samples, method).leave_one_out()


class IdwField(Field):
    """Inverse distance weighting by extension: time is one more axis."""

    exact_cells = "voronoi"

    def __init__(self, samples: Samples, method: Method) -> None:
        self.samples, self.domain, self.metric = samples, samples.domain, Metric.of(samples)
        self.name, self.power = method.method, float(method.power or POWER)
        self._index(method)

    def _index(self, method: Method) -> None:
        samples = self.samples
        self.count = neighbour_count(method.neighbors, NEIGHBOURS, len(samples), "sample")
        self.time_scale = (method.time_scale or samples.time_scale) if samples.timed else None
        positions = self.metric.positions(samples.points)
        self.tree = self.metric.tree(positions, time_scale=self.time_scale)

    @property
    def settings(self) -> dict[str, Any]:
        settings: dict[str, Any] = {"method": self.name}
        if self.samples.timed:
            settings["approach"] = "extension" if self.time_scale else "reduction"
        if self.name == "idw":
            settings |= {"neighbors": self.count, "power": self.power}
        return settings | ({"time_scale": self.time_scale} if self.time_scale else {})

    def evaluate(self, points: Floats) -> Floats:
        return self._estimate(points, None)

    def leave_one_out(self) -> Estimates:
        return Estimates(self._estimate(self.samples.points, np.arange(len(self.samples))))

    def _estimate(self, points: Floats, omitted: Integers | None) -> Floats:
        """Estimate at each point, leaving out one sample or site for each if told."""
        values = np.full(len(points), np.nan)

        def estimate(rows: Integers, positions: Floats) -> None:
            skip = None if omitted is None else omitted[rows, None] + np.arange(2)
            stencil = Stencil.from_rows(*self._weights(positions, skip))
            values[rows] = self._means(stencil, points[rows, -1])

        self._in_blocks(points, estimate)
        return values

    def _in_blocks(self, points: Floats, work: Callable[[Integers, Floats], None]) -> None:
        self.metric.in_blocks(self.tree, points, work, _WEIGHTS_AT_ONCE // self.count + 1)

    def _weights(self, positions: Floats, skip: Integers | None = None) -> tuple[Integers, Floats]:
        found, weights = self.tree.nearest(positions, self.count, skip)
        _inverse_distances(found, weights, self.power, self.tree.rounding)
        return found, weights

    def _means(self, stencil: Stencil, times: Floats) -> Floats:
        return stencil.apply(self.samples.values)


class ReducedIdwField(IdwField):
    """Inverse distance weighting of the sites that take part at a time, each linear in time."""

    def _index(self, method: Method) -> None:
        sites, self.timelines = self.samples.sites, Timelines(self.samples)
        self.count = neighbour_count(method.neighbors, NEIGHBOURS, len(sites), "site")
        self.time_scale = None
        spans = np.column_stack([self.timelines.first, self.timelines.last])
        self.tree = self.metric.tree(
            self.metric.positions(sites), time_scale=None, windows=spans - self.metric.origin[-1]
        )

    def _means(self, stencil: Stencil, times: Floats) -> Floats:
        return stencil.mean(self.timelines.at(stencil.sites, times.repeat(self.count)))

    def leave_one_out(self) -> Estimates:
        estimates = self._estimate(self.samples.points, self.samples.site_of)
        # A site that has samples on both sides still takes part, and is at no distance.
        self.timelines.bridge(estimates)
        return Estimates(estimates)

    def series(self, places: Floats) -> Series:
        latest: dict[int, Stencil] = {}  # the weights hold for as long as an epoch does

        def at_times(times: Floats) -> Estimates:
            nonlocal latest
            values = np.full((len(times), len(places)), np.nan)
            for epoch, _, rows in self.timelines.by_epoch(times):
                if (stencil := latest.get(epoch)) is None:
                    stencil = self._stencil(places, times[rows[0]])
                    latest = {epoch: stencil}
                values[rows] = stencil.apply(self.timelines.table(times[rows]))
            return Estimates(values)

        return at_times

    def _stencil(self, places: Floats, time: float) -> Stencil:
        sites = np.zeros((len(places), self.count), np.int32)
        weights = np.full(sites.shape, np.nan)

        def weigh(rows: Integers, positions: Floats) -> None:
            sites[rows], weights[rows] = self._weights(positions)

        self._in_blocks(np.column_stack([places, np.full(len(places), time)]), weigh)
        return Stencil.from_rows(sites, weights)


@kernel
def _inverse_distances(found: Integers, weights: Floats, power: float, rounding: float) -> None:
    """Turn distances into weights that sum to 1, or NaN. A neighbour at no distance takes all."""
    for row in range(len(found)):
        nearest, total = weights[row, 0], 0.0
        for rank in range(found.shape[1]):
            if nearest <= rounding:
                weight = 1.0 if weights[row, rank] <= rounding else 0.0
            else:
                ratio = nearest / weights[row, rank]  # which cannot overflow
                weight = ratio * ratio if power == 2 else ratio**power
            weights[row, rank] = weight
            total += weight
            if found[row, rank] < 0:  # a short row still needs something to weigh
                found[row, rank] = max(found[row, 0], 0)
        for rank in range(found.shape[1]):
            weights[row, rank] /= total
