"""Inverse distance weighting: the nearest samples or sites, weighted by a power of distance."""

from typing import Any

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.stencil import Stencil
from stdb.interpolation.metric import Metric, neighbour_count
from stdb.interpolation.reduction import Timelines
from stdb.interpolation.samples import Samples
from stdb.interpolation.settings import Method
from stdb.relations.field import Estimates, Field, Series

NEIGHBOURS = 12
POWER = 2.0

_WEIGHTS_AT_ONCE = 2**22
_BLOCK = 2048  # points that a thread searches for at once


def fit(samples: Samples, method: Method) -> "IdwField":
    """Weigh samples in space and time, or by reduction sites in space."""
    if samples.timed and method.approach == "reduction":
        return ReducedIdwField(samples, method)
    return IdwField(samples, method)


def leave_one_out(samples: Samples, method: Method) -> Estimates:
    """Estimate each sample from all the others."""
    return Estimates(fit(samples, method).without_each())


class IdwField(Field):
    """Inverse distance weighting by extension: time is one more axis."""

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

    def without_each(self) -> Floats:
        """Estimate each sample from all the others."""
        return self._estimate(self.samples.points, np.arange(len(self.samples)))

    def _estimate(self, points: Floats, omitted: Integers | None) -> Floats:
        values, size = np.empty(len(points)), _WEIGHTS_AT_ONCE // self.count + 1
        for start in range(0, len(points), size):
            batch = slice(start, start + size)
            stencil = self._stencil(points[batch], None if omitted is None else omitted[batch])
            values[batch] = self._means(stencil, points[batch])
        return values

    def _means(self, stencil: Stencil, points: Floats) -> Floats:
        return stencil.apply(self.samples.values)

    def _stencil(self, points: Floats, omitted: Integers | None = None) -> Stencil:
        """Weigh the neighbours of each point, leaving out one sample or site if told."""
        neighbours = np.zeros((len(points), self.count), np.int32)
        weights = np.full(neighbours.shape, np.nan)

        def weigh(rows: Integers, positions: Floats) -> None:
            skip = None if omitted is None else omitted[rows, None] + np.arange(2)
            found, distances = self.tree.nearest(positions, self.count, skip)
            if found[:, -1].min() < 0:  # fill short rows with a neighbour that has a value
                found = np.where(found < 0, found[:, :1].clip(0), found)
            neighbours[rows] = found
            weights[rows] = _inverse_distances(distances, self.power, self.tree.rounding)

        self.metric.in_blocks(self.tree, points, weigh, _BLOCK)
        return Stencil.from_rows(neighbours, weights)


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

    def _means(self, stencil: Stencil, points: Floats) -> Floats:
        return stencil.mean(self.timelines.at(stencil.sites, points[:, -1].repeat(self.count)))

    def without_each(self) -> Floats:
        site_of, values, times = self.samples.site_of, self.samples.values, self.timelines.times
        estimates = self._estimate(self.samples.points, site_of)
        # A site that has samples on both sides still takes part, and is at no distance.
        inner = np.flatnonzero(site_of[:-2] == site_of[2:]) + 1
        shares = (times[inner] - times[inner - 1]) / (times[inner + 1] - times[inner - 1])
        estimates[inner] = values[inner - 1] + shares * (values[inner + 1] - values[inner - 1])
        return estimates

    def series(self, places: Floats) -> Series:
        latest: dict[int, Stencil] = {}  # the weights hold for as long as an epoch does

        def at_times(times: Floats) -> Estimates:
            nonlocal latest
            values = np.full((len(times), len(places)), np.nan)
            for epoch, _, rows in self.timelines.by_epoch(times):
                if (stencil := latest.get(epoch)) is None:
                    points = np.column_stack([places, np.full(len(places), times[rows[0]])])
                    stencil = self._stencil(points)
                    latest = {epoch: stencil}
                values[rows] = stencil.apply(self.timelines.table(times[rows]))
            return Estimates(values)

        return at_times


def _inverse_distances(distances: Floats, power: float, rounding: float) -> Floats:
    """Return weights that sum to 1. A neighbour at no distance takes them all."""
    with np.errstate(invalid="ignore"):
        weights = (distances[:, :1] / distances) ** power  # ratios cannot overflow
        on_sample = np.flatnonzero(distances[:, 0] <= rounding)
        weights[on_sample] = distances[on_sample] <= rounding
        return weights / weights.sum(axis=1, keepdims=True)
