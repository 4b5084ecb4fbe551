"""Setting up many small kriging systems at once, and applying their weights."""

from typing import NamedTuple

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.distances import HEIGHT, TIME, Position, position, squared_arc, squared_gaps
from stdb.geometry.kernels import kernel
from stdb.interpolation.kriging.solver import solve_systems, triangle
from stdb.interpolation.kriging.variogram import Lags
from stdb.interpolation.metric import COLUMNS, Metric
from stdb.interpolation.samples import Samples

_SHARED = 3  # times the neighbours of one system: the most samples that a table of lags covers


class Weights(NamedTuple):
    weights: Floats  # of each neighbour but the nearest, which takes the rest
    variances: Floats
    shortfalls: Floats  # of the weighted neighbours from the target, along the drift's axis


class Systems:
    """The geometry of kriging each target from its neighbours, whatever the variogram.

    Consecutive targets that have most neighbours in common share one table of their lags.
    """

    def __init__(
        self, metric: Metric, positions: Floats, targets: Floats, rows: Integers, drift: str | None
    ) -> None:
        if rows[:, -1].min(initial=0) < 0:  # repeating a neighbour fills a short row harmlessly
            rows = np.where(rows < 0, rows[:, :1], rows)
        count, width = rows.shape
        lags = np.empty((4, count * (width + width * (width + 1) // 2)))
        self._slots, self._starts = np.empty((2, width, count), np.int64)
        shape = metric.curvature, metric.rounding
        used = _tabulate(positions, targets, rows, *shape, self._slots, self._starts, lags)
        heights, times = (each if each.any() else None for each in lags[2:, :used])
        self.lags = Lags(lags[0, :used], lags[1, :used], heights, times)
        self._trends = np.zeros((width + 1, count))
        if drift is not None:
            column = COLUMNS[drift]
            self._trends[:width] = positions[rows.T, column]
            self._trends[width] = targets[:, column]
            self._trends -= self._trends[0].copy()
            self._trends[np.abs(self._trends) <= metric.rounding[column]] = 0.0

    def solve(self, semivariances: Floats, firmness: float) -> Weights:
        """Find the weights, given the semivariance at each of `lags`; see `Variogram.firmness`."""
        width, count = self._slots.shape
        solved = Weights(np.empty((count, width - 1)), np.empty(count), np.empty(count))
        solve_systems(semivariances, self._slots, self._starts, self._trends, firmness, *solved)
        return solved


def drift_slope(samples: Samples, drift: str | None) -> float:
    """Return the slope of all the samples along the drift's axis, by least squares."""
    if drift is None or not np.ptp(along := samples.points[:, samples.axes.index(drift)]):
        return 0.0
    along = along - along.mean()
    return float(np.sum(along * (samples.values - samples.values[0])) / np.sum(along**2))


def estimates_from(values: Floats, rows: Integers, weights: Weights, slope: float) -> Floats:
    """Apply weights. The overall slope makes up for what they leave of the drift."""
    estimates = slope * weights.shortfalls
    _add_weighted(values, rows, weights.weights, estimates)
    return estimates


@kernel
def _add_weighted(values: Floats, rows: Integers, weights: Floats, sums: Floats) -> None:
    """Weigh differences from the nearest value, so that a constant stays exactly that."""
    for target in range(len(rows)):
        nearest, total = values[rows[target, 0]], 0.0
        for rank in range(1, rows.shape[1]):
            total += weights[target, rank - 1] * (values[rows[target, rank]] - nearest)
        sums[target] += nearest + total


@kernel
def _tabulate(
    positions: Floats,
    targets: Floats,
    rows: Integers,
    curvature: float,
    rounding: Floats,
    slots: Integers,
    starts: Integers,
    lags: Floats,
) -> int:
    """List the lags from targets to neighbours, then triangular tables of those among neighbours.

    A neighbour has a slot in its table, and its row of the table has a start.
    """
    count, width = rows.shape
    members = np.empty((_SHARED + 1) * width, np.int64)
    slot_of = np.empty(len(positions), np.int64)  # believed only where `members` agrees
    least = rounding[0] ** 2, rounding[HEIGHT] ** 2, rounding[TIME] ** 2
    table = used = count * width
    size = 0
    for target in range(count):
        here, grown = position(targets, target), size
        for rank in range(width):
            slot = slot_of[rows[target, rank]]
            grown += not (0 <= slot < size and members[slot] == rows[target, rank])
        if grown > _SHARED * width or triangle(grown) - triangle(size) > triangle(width):
            table, size = used, 0
        for rank in range(width):
            row = rows[target, rank]
            slot = slot_of[row]
            if not (0 <= slot < size and members[slot] == row):
                slot = slot_of[row] = size
                members[slot] = row
                size += 1
                for other in range(size):
                    lags[0, used], lags[1, used], lags[2, used], lags[3, used] = _lag(
                        position(positions, row),
                        position(positions, members[other]),
                        curvature,
                        least,
                    )
                    used += 1
            slots[rank, target], starts[rank, target] = slot, table + triangle(slot)
            entry = np.uint64(target * width + rank)
            lags[0, entry], lags[1, entry], lags[2, entry], lags[3, entry] = _lag(
                position(positions, row), here, curvature, least
            )
    return used


@kernel
def _lag(
    this: Position, that: Position, curvature: float, least: tuple[float, ...]
) -> tuple[float, float, float, float]:
    """Return the fields of `Lags`. A square below the ``least`` is rounding, and so is 0."""
    chord = squared_gaps(this, that)[0]
    height, time = (this[HEIGHT] - that[HEIGHT]) ** 2, (this[TIME] - that[TIME]) ** 2
    chord *= chord > least[0]
    return (
        squared_arc(chord, curvature),
        chord,
        height * (height > least[1]),
        time * (time > least[2]),
    )
