"""Kriging samples that are held out, to try a variogram on them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.ordering import rank_hashes
from stdb.interpolation.kriging.neighbours import Neighbourhoods
from stdb.interpolation.kriging.systems import Systems, drift_slope, estimates_from
from stdb.interpolation.kriging.variogram import Lags, Structure, Variogram
from stdb.interpolation.metric import Metric
from stdb.interpolation.samples import Samples

NEIGHBOURS = 24

_SHAPES_KEPT = 8
_SHORTEST_STEP = 0.8765  # of the usual one: less than February's share, and no round number
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class Outcome(NamedTuple):
    residuals: Floats
    variances: Floats


class Trial:
    """Some samples, each with the neighbours that it has once it is held out."""

    def __init__(
        self,
        around: Neighbourhoods,
        targets: Floats,
        observed: Floats,
        skip: Integers | None,
        drift: str | None,
    ) -> None:
        order = around.tree.arrange(targets)
        found = around.around(targets[order], None if skip is None else skip[order])
        self._rows, order = found[found[:, 0] >= 0], order[found[:, 0] >= 0]
        self._values, self._observed = around.samples.values, observed[order]
        self._slope, self._time_scale = drift_slope(around.samples, drift), around.time_scale
        self._systems = Systems(around.metric, around.positions, targets[order], self._rows, drift)
        self._lags, self._lag_of = self._systems.lags, None
        if len(around.samples) > 2 * len(around.samples.site_starts):  # stations repeat their lags
            self._lags, self._lag_of = _distinct(self._lags)
        self._shapes: dict[Structure, Floats] = {}

    def __len__(self) -> int:
        return len(self._rows)

    def semivariances(self, variogram: Variogram) -> Floats:
        total = np.zeros(len(self._lags.arcs))
        for structure in variogram.structures:
            total += self.term(structure)
        return total

    def term(self, structure: Structure) -> Floats:
        """Return one structure's semivariances. Recent shapes are kept, as fits revisit them."""
        key = replace(structure, sill=None)
        if (shape := self._shapes.pop(key, None)) is None:
            shape = key.shape(self._lags, self._time_scale)
        self._shapes = dict([*self._shapes.items(), (key, shape)][-_SHAPES_KEPT:])
        return shape * (structure.sill or 0.0)

    def outcome(self, semivariances: Floats, firmness: float) -> Outcome:
        if self._lag_of is not None:
            semivariances = semivariances.take(self._lag_of)
        weights = self._systems.solve(semivariances, firmness)
        estimates = estimates_from(self._values, self._rows, weights, self._slope)
        return Outcome(estimates - self._observed, weights.variances)


def site_trial(
    samples: Samples, size: int, drift: str | None, time_scale: float, z_scale: float
) -> Trial:
    """Hold out the whole site of each of some samples."""
    around = Neighbourhoods(samples, Metric.of(samples), NEIGHBOURS, time_scale, z_scale)
    rows = picked(len(samples), size)
    skip = _runs(samples.site_starts, rows)
    if "z" in samples.axes:
        # Sites down one borehole say little about the gap to the next, so half go without it.
        moved = (np.diff(samples.points[:, :2], axis=0) != 0).any(axis=1)
        if moved.any():
            skip[::2] = _runs(np.flatnonzero(np.r_[True, moved, True]), rows[::2])
    return Trial(around, around.positions[rows], samples.values[rows], skip, drift)


def time_trial(
    samples: Samples, step: float, size: int, drift: str | None, time_scale: float, z_scale: float
) -> Trial:
    """Hold out every other time, counting as one the times within about a ``step``."""
    metric = Metric.of(samples)
    moments = (samples.points[:, -1] - samples.domain.lower[-1]) // (_SHORTEST_STEP * step)
    odd = np.unique(moments, return_inverse=True)[1] % 2 == 1
    around = Neighbourhoods(
        samples.select(np.flatnonzero(~odd)), metric, NEIGHBOURS, time_scale, z_scale
    )
    rows = np.flatnonzero(odd)[picked(int(odd.sum()), size)]
    return Trial(around, metric.positions(samples.points[rows]), samples.values[rows], None, drift)


def picked(count: int, size: int) -> Integers:
    """Choose about ``size`` of ``count`` rows, by a fixed hash."""
    return np.flatnonzero(rank_hashes(count) < size / count)


def _distinct(lags: Lags) -> tuple[Lags, Integers]:
    """Return the distinct lags, told apart by a hash of 64 bits, and which each lag is."""
    keys = np.zeros(len(lags.arcs), np.uint64)
    for squares in (lags.arcs, lags.heights, lags.times):
        if squares is not None:
            keys = (keys ^ keys >> np.uint64(29)) * _MIXER + squares.view(np.uint64)
    kinds, lag_of = np.unique(keys, return_inverse=True)
    examples = np.empty(len(kinds), np.int64)
    examples[lag_of] = np.arange(len(keys))
    return Lags._make(None if each is None else each[examples] for each in lags), lag_of


def _runs(starts: Integers, rows: Integers) -> Integers:
    """Return the start and end of the run that each row is in."""
    return starts[np.searchsorted(starts, rows, side="right")[:, None] + np.array([-1, 0])]
