"""Setting up and solving many small kriging systems at once.

The systems are written for differences from the nearest neighbour. That meets the condition that
weights sum to 1, and leaves a positive definite matrix for any valid variogram, bounded or not.
Cholesky's method then solves it, and a neighbour that adds nothing to those before it shows as a
vanishing pivot and gets no weight. So no system is singular.

A matrix is a packed lower triangle. Its row and column i are neighbour i + 1, and the target and
the drift border them as two more rows. Each entry has a *lane* for each of several systems, so
that the innermost loops use vector instructions.
"""

from typing import NamedTuple

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.distances import HEIGHT, TIME, Position, position, squared_arc, squared_gaps
from stdb.geometry.kernels import inlined, kernel
from stdb.geometry.tolerances import REDUNDANT
from stdb.interpolation.kriging.variogram import Lags
from stdb.interpolation.metric import COLUMNS, Metric
from stdb.interpolation.samples import Samples

_SHARED = 3  # times the neighbours of one system: the most samples that a table of lags covers

_LANES = 64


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


@inlined
def triangle(side: int) -> int:
    """Count the entries of a triangle, which is also where its next row would start."""
    return side * (side + 1) >> 1


@kernel
def solve_systems(
    semivariances: Floats,
    slots: Integers,
    starts: Integers,
    trends: Floats,
    firmness: float,
    weights: Floats,
    variances: Floats,
    shortfalls: Floats,
) -> None:
    """Fill in the fields of `Weights`, for systems as `Systems` lays them out."""
    width, count = slots.shape
    target, drift = triangle(width - 1), triangle(width)
    matrix, inverses = np.zeros((triangle(width + 1), _LANES)), np.empty((width, _LANES))
    for first in range(0, count, _LANES):
        lanes = min(_LANES, count - first)
        _assemble(semivariances, slots, starts, trends, first, lanes, matrix)
        _factorise(matrix, inverses)
        for lane in range(lanes):
            # The border's corner holds what the neighbours leave unexplained.
            unmet, spread = matrix[drift + width - 1, lane], -matrix[drift + width, lane]
            pull = unmet / (spread + firmness) if spread + firmness > 0 else 0.0
            variances[first + lane] = max(matrix[drift - 1, lane] + unmet * pull, 0.0)
            shortfalls[first + lane] = unmet - pull * spread
            for column in range(width - 1 if pull else 0):
                matrix[target + column, lane] += pull * matrix[drift + column, lane]
        _substitute(matrix, inverses)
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
    width, lags = len(slots), np.empty(_LANES, np.uint64)
    between, to_nearest = np.zeros(_LANES), np.empty((width + 1, _LANES))
    for i in range(width + 1):
        for j in range(i + 1):
            if i < width:
                for lane in range(lanes):
                    at = np.uint64(first + lane)  # an unsigned index needs no wrapping
                    lags[lane] = max(starts[i, at] + slots[j, at], starts[j, at] + slots[i, at])
                for lane in range(lanes):
                    between[lane] = semivariances[lags[lane]]
            else:
                for lane in range(lanes):
                    between[lane] = semivariances[(first + lane) * width + j] if j < i else 0.0
            if j:
                entry = np.uint64(triangle(i - 1) + j - 1)
                for lane in range(_LANES):
                    matrix[entry, lane] = to_nearest[i, lane] + to_nearest[j, lane] - between[lane]
            else:
                for lane in range(_LANES):
                    to_nearest[i, lane] = between[lane]
    for j in range(width + 1):
        for lane in range(_LANES):
            known = j < width and lane < lanes
            matrix[triangle(width) + j, lane] = trends[j + 1, first + lane] if known else 0.0


@kernel
def _factorise(matrix: Floats, inverses: Floats) -> None:
    """Factorise the neighbours' block in place, and eliminate it from the border."""
    unknowns = len(inverses) - 1
    sums = np.empty(_LANES)
    for i in range(unknowns + 2):
        for j in range(i + 1):
            this, that, entry = triangle(i), triangle(j), np.uint64(triangle(i) + j)
            for lane in range(_LANES):
                sums[lane] = matrix[entry, lane]
            terms = min(j, unknowns)
            for k in range(0, terms - 1, 2):  # two at a time, which halves the stores
                a, b = np.uint64(this + k), np.uint64(that + k)
                c, d = np.uint64(this + k + 1), np.uint64(that + k + 1)
                for lane in range(_LANES):
                    sums[lane] -= (
                        matrix[a, lane] * matrix[b, lane] + matrix[c, lane] * matrix[d, lane]
                    )
            for k in range(terms - terms % 2, terms):
                left, right = np.uint64(this + k), np.uint64(that + k)
                for lane in range(_LANES):
                    sums[lane] -= matrix[left, lane] * matrix[right, lane]
            if j >= unknowns:
                for lane in range(_LANES):
                    matrix[entry, lane] = sums[lane]
            elif j < i:
                for lane in range(_LANES):
                    matrix[entry, lane] = sums[lane] * inverses[j, lane]
            else:
                for lane in range(_LANES):
                    useful = sums[lane] > REDUNDANT * abs(matrix[entry, lane])
                    inverses[j, lane] = 1 / np.sqrt(sums[lane]) if useful else 0.0


@kernel
def _substitute(matrix: Floats, inverses: Floats) -> None:
    """Turn the target's row into the weights, by substituting backwards."""
    unknowns = len(inverses) - 1
    target, weights = triangle(unknowns), np.empty(_LANES)
    for i in range(unknowns - 1, -1, -1):
        for lane in range(_LANES):
            weights[lane] = matrix[target + i, lane] = matrix[target + i, lane] * inverses[i, lane]
        for j in range(i):
            entry, factor = np.uint64(target + j), np.uint64(triangle(i) + j)
            for lane in range(_LANES):
                matrix[entry, lane] -= weights[lane] * matrix[factor, lane]
