"""Setting up and solving many small kriging systems at once.

The systems are written for differences from the nearest neighbour. That meets the condition that
weights sum to 1, and leaves a positive definite matrix for any valid variogram, bounded or not.
Cholesky's method then solves it, and a neighbour that adds nothing to those before it shows as a
vanishing pivot and gets no weight. So no system is singular.
"""

from typing import NamedTuple

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.distances import HEIGHT, TIME, squared_arc
from stdb.geometry.kernels import inlined, kernel
from stdb.geometry.tolerances import REDUNDANT
from stdb.interpolation.metric import COLUMNS, Metric
from stdb.interpolation.samples import Samples
from stdb.interpolation.variogram import Lags

_LANES = 64  # systems solved in step, so that the innermost loops use vector instructions
_SHARED = 3  # times the neighbours of one system: the most samples that a table of lags covers


class Weights(NamedTuple):
    weights: Floats  # of each neighbour but the nearest, which takes the rest
    variances: Floats
    shortfalls: Floats  # along the drift's axis, where the neighbours do not differ along it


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
            self._trends[:width], self._trends[width] = (
                positions[rows.T, column],
                targets[:, column],
            )
            self._trends -= self._trends[0].copy()
            self._trends[np.abs(self._trends) <= metric.rounding[column]] = 0.0

    def solve(self, semivariances: Floats) -> Weights:
        """Find the weights, given the semivariance at each of `lags`."""
        width, count = self._slots.shape
        solved = Weights(np.empty((count, width - 1)), np.empty(count), np.empty(count))
        _solve(semivariances, self._slots, self._starts, self._trends, *solved)
        return solved


def drift_slope(samples: Samples, drift: str | None) -> float:
    """Return the slope of all the samples along the drift's axis, by least squares."""
    if drift is None or not np.ptp(along := samples.points[:, samples.axes.index(drift)]):
        return 0.0
    along = along - along.mean()
    return float(np.sum(along * (samples.values - samples.values[0])) / np.sum(along**2))


def estimates_from(values: Floats, rows: Integers, weights: Weights, slope: float) -> Floats:
    """Apply weights. The overall slope stands in where the neighbours show none."""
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
    table = used = count * width
    size = 0
    for target in range(count):
        grown = size
        for rank in range(width):
            slot = slot_of[rows[target, rank]]
            grown += not (0 <= slot < size and members[slot] == rows[target, rank])
        if grown > _SHARED * width or _triangle(grown) - _triangle(size) > _triangle(width):
            table, size = used, 0
        for rank in range(width):
            row = rows[target, rank]
            slot = slot_of[row]
            if not (0 <= slot < size and members[slot] == row):
                slot = slot_of[row] = size
                members[slot] = row
                size += 1
                for other in range(size):
                    _lag(positions, row, positions, members[other], curvature, rounding, lags, used)
                    used += 1
            slots[rank, target], starts[rank, target] = slot, table + _triangle(slot)
            _lag(positions, row, targets, target, curvature, rounding, lags, rank * count + target)
    return used


@inlined
def _triangle(side: int) -> int:
    return side * (side + 1) >> 1


@inlined
def _lag(
    these: Floats,
    this: int,
    those: Floats,
    that: int,
    curvature: float,
    rounding: Floats,
    lags: Floats,
    entry: int,
) -> None:
    chord = 0.0
    for axis in range(HEIGHT):
        chord += (these[this, axis] - those[that, axis]) ** 2
    height = (these[this, HEIGHT] - those[that, HEIGHT]) ** 2
    time = (these[this, TIME] - those[that, TIME]) ** 2
    chord *= chord > rounding[0] ** 2
    lags[0, entry], lags[1, entry] = squared_arc(chord, curvature), chord
    lags[2, entry] = height * (height > rounding[HEIGHT] ** 2)
    lags[3, entry] = time * (time > rounding[TIME] ** 2)


@kernel
def _solve(
    semivariances: Floats,
    slots: Integers,
    starts: Integers,
    trends: Floats,
    weights: Floats,
    variances: Floats,
    shortfalls: Floats,
) -> None:
    width, count = slots.shape
    # Row and column i are neighbour i + 1. The target and the drift border them as two more rows.
    matrix, inverses = np.empty((_triangle(width + 1), _LANES)), np.empty((width, _LANES))
    for first in range(0, count, _LANES):
        lanes = min(_LANES, count - first)
        _assemble(semivariances, slots, starts, trends, first, lanes, matrix)
        _factorise(matrix, inverses, lanes)
        target, drift = _triangle(width - 1), _triangle(width)
        for lane in range(lanes):
            # The border's corner holds what the neighbours leave unexplained.
            unmet, spread = matrix[drift + width - 1, lane], -matrix[drift + width, lane]
            pull = unmet / spread if spread > 0 else 0.0
            variances[first + lane] = max(matrix[drift - 1, lane] + unmet * pull, 0.0)
            shortfalls[first + lane] = 0.0 if spread > 0 else unmet
            for column in range(width - 1 if pull else 0):
                matrix[target + column, lane] += pull * matrix[drift + column, lane]
        _substitute(matrix, inverses, lanes)
        for lane in range(lanes):
            for column in range(width - 1):
                weights[first + lane, column] = matrix[target + column, lane]


@kernel
def _assemble(
    semivariances: Floats,
    slots: Integers,
    starts: Integers,
    trends: Floats,
    first: int,
    lanes: int,
    matrix: Floats,
) -> None:
    """Fill in the covariances of differences from neighbour 0: γ(i, 0) + γ(j, 0) − γ(i, j)."""
    width, count = slots.shape
    to_nearest = np.empty((width + 1, _LANES))
    for i in range(width + 1):
        for j in range(i + 1):
            entry = _triangle(i - 1) + j - 1
            for lane in range(lanes):
                at = np.uint64(first + lane)  # an unsigned index needs no wrapping
                if i < width:
                    lag = max(starts[i, at] + slots[j, at], starts[j, at] + slots[i, at])
                else:
                    lag = j * count + first + lane if j < width else starts[0, at] + slots[0, at]
                between = semivariances[np.uint64(lag)]
                if j:
                    matrix[entry, lane] = to_nearest[i, lane] + to_nearest[j, lane] - between
                else:
                    to_nearest[i, lane] = between
    for j in range(width + 1):
        for lane in range(lanes):
            matrix[_triangle(width) + j, lane] = trends[j + 1, first + lane] if j < width else 0.0


@kernel
def _factorise(matrix: Floats, inverses: Floats, lanes: int) -> None:
    """Factorise the neighbours' block in place, and eliminate it from the border."""
    unknowns = len(inverses) - 1
    sums = np.empty(_LANES)
    for i in range(unknowns + 2):
        for j in range(i + 1):
            this, that, terms = _triangle(i), _triangle(j), min(j, unknowns)
            for lane in range(lanes):
                sums[lane] = matrix[this + j, lane]
            for k in range(0, terms - 3, 4):
                for lane in range(lanes):
                    sums[lane] -= (
                        matrix[this + k, lane] * matrix[that + k, lane]
                        + matrix[this + k + 1, lane] * matrix[that + k + 1, lane]
                    ) + (
                        matrix[this + k + 2, lane] * matrix[that + k + 2, lane]
                        + matrix[this + k + 3, lane] * matrix[that + k + 3, lane]
                    )
            for k in range(terms - terms % 4, terms):
                for lane in range(lanes):
                    sums[lane] -= matrix[this + k, lane] * matrix[that + k, lane]
            if j >= unknowns:
                for lane in range(lanes):
                    matrix[this + j, lane] = sums[lane]
            elif j < i:
                for lane in range(lanes):
                    matrix[this + j, lane] = sums[lane] * inverses[j, lane]
            else:
                for lane in range(lanes):
                    useful = sums[lane] > REDUNDANT * abs(matrix[this + j, lane])
                    inverses[j, lane] = 1 / np.sqrt(sums[lane]) if useful else 0.0


@kernel
def _substitute(matrix: Floats, inverses: Floats, lanes: int) -> None:
    """Turn the target's row into the weights, by substituting backwards."""
    unknowns = len(inverses) - 1
    target, weights = _triangle(unknowns), np.empty(_LANES)
    for i in range(unknowns - 1, -1, -1):
        for lane in range(lanes):
            weights[lane] = matrix[target + i, lane] = matrix[target + i, lane] * inverses[i, lane]
        for j in range(i):
            for lane in range(lanes):
                matrix[target + j, lane] -= weights[lane] * matrix[_triangle(i) + j, lane]
