"""Setting up and solving many small kriging systems at once.

The systems are written for differences from the nearest neighbour. That meets the condition that
weights sum to 1, and leaves a positive definite matrix for any valid variogram, bounded or not.
Cholesky's method then solves it, and a neighbour that adds nothing to those before it shows as a
vanishing pivot and gets no weight. So no system is singular.

A matrix is a packed lower triangle. Its row and column i are neighbour i + 1, and the target and
each trend border them as further rows. Each entry has a *lane* for each of several systems, so
that the innermost loops use vector instructions.
"""

from typing import NamedTuple

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.distances import (
    HEIGHT,
    TIME,
    WIDTH,
    Position,
    position,
    squared_arc,
    squared_gaps,
)
from stdb.geometry.kernels import inlined, kernel
from stdb.geometry.tolerances import REDUNDANT
from stdb.interpolation.kriging.space import Space
from stdb.interpolation.kriging.variogram import Lags

_SHARED = 3  # times the neighbours of one system: the most samples that a table of lags covers
_SQUARES = 4  # the fields of `Lags` that come before its further axes

_LANES = 64


class Stencil(NamedTuple):
    """The weights that some targets give to samples."""

    rows: Integers | None  # of each target's samples; None stands for all, in their order
    weights: Floats  # of each but the first, which takes the rest
    variances: Floats

    def apply(self, table: Floats) -> Floats:
        """Weigh a table with a row per sample. A constant column stays exactly that."""
        if self.rows is None:
            return table[0] + self.weights @ (table[1:] - table[0])
        sums = np.empty((len(self.rows), table.shape[1]))
        _weigh_differences(np.ascontiguousarray(table), self.rows, self.weights, sums)
        return sums

    def apply_squared(self, table: Floats) -> Floats:
        """Weigh a table by the squares of the weights, as independent variances add up."""
        squares = self.all_weights() ** 2
        if self.rows is None:
            return squares @ table
        sums = np.zeros((len(self.rows), table.shape[1]))
        _add_weighted(np.ascontiguousarray(table), self.rows, squares, sums)
        return sums

    def all_weights(self) -> Floats:
        return np.column_stack([1 - self.weights.sum(axis=1), self.weights])


class Systems:
    """The geometry of kriging each target from its neighbours, whatever the variogram.

    Consecutive targets that have most neighbours in common share one table of their lags. A
    neighbour may be *faded*: it counts as if measured with an error, whose variance is its fade
    times its semivariance to the target. The nearest is never faded.
    """

    def __init__(
        self,
        space: Space,
        positions: Floats,
        targets: Floats,
        rows: Integers,
        fades: Floats | None = None,
    ) -> None:
        if rows[:, -1].min(initial=0) < 0:  # repeating a neighbour fills a short row harmlessly
            rows = np.where(rows < 0, rows[:, :1], rows)
        self.rows = rows
        count, width = rows.shape
        self._fades = np.empty((0, count)) if fades is None else np.ascontiguousarray(fades.T)
        lags = _blank_lags(space, count * (width + width * (width + 1) // 2))
        self._slots, self._starts = np.empty((2, width, count), np.int64)
        layout = self._slots, self._starts
        used = _tabulate(positions, targets, rows, *_geometry(space), *layout, lags)
        self.lags = _named_lags(space, lags[:, :used])
        self._trends = np.empty((len(space.trends), width + 1, count))
        for trend, column in zip(self._trends, space.trends, strict=True):
            trend[:width], trend[width] = positions[rows.T, column], targets[:, column]
            trend -= trend[0].copy()
            if column < WIDTH:
                trend[np.abs(trend) <= space.rounding[column]] = 0.0

    def solve(self, semivariances: Floats, firmness: Floats) -> Stencil:
        """Find the weights, given the semivariance at each of `lags`; see `Space.firmness`."""
        width, count = self._slots.shape
        weights, variances = np.empty((count, width - 1)), np.empty(count)
        layout = self._slots, self._starts, self._fades, self._trends
        solve_systems(semivariances, *layout, firmness, weights, variances)
        return Stencil(self.rows, weights, variances)


def lags_to(space: Space, positions: Floats, targets: Floats, rows: Integers) -> Lags:
    """List the lags from each target to its row of positions, for one target after another."""
    lags = _blank_lags(space, rows.size)
    _list_lags(positions, targets, rows, *_geometry(space), lags)
    return _named_lags(space, lags)


def _geometry(space: Space) -> tuple[float, tuple[float, ...], Integers]:
    least = tuple(float(space.rounding[column]) ** 2 for column in (0, HEIGHT, TIME))
    return space.curvature, least, WIDTH + np.array(space.further_axes, np.int64)


def _blank_lags(space: Space, count: int) -> Floats:
    return np.empty((_SQUARES + len(space.further_axes), count))


def _named_lags(space: Space, lags: Floats) -> Lags:
    heights, times = (each if each.any() else None for each in lags[2:_SQUARES])
    further = dict(zip(space.further_axes, lags[_SQUARES:], strict=True))
    return Lags(lags[0], lags[1], heights, times, further)


@kernel
def _weigh_differences(table: Floats, rows: Integers, weights: Floats, sums: Floats) -> None:
    for target in range(len(rows)):
        nearest = np.uint64(rows[target, 0])
        for column in range(table.shape[1]):
            sums[target, column] = 0.0
        for rank in range(1, rows.shape[1]):
            row, weight = np.uint64(rows[target, rank]), weights[target, rank - 1]
            for column in range(table.shape[1]):
                sums[target, column] += weight * (table[row, column] - table[nearest, column])
        for column in range(table.shape[1]):
            sums[target, column] += table[nearest, column]


@kernel
def _add_weighted(table: Floats, rows: Integers, weights: Floats, sums: Floats) -> None:
    for target in range(len(rows)):
        for rank in range(rows.shape[1]):
            row, weight = np.uint64(rows[target, rank]), weights[target, rank]
            for column in range(table.shape[1]):
                sums[target, column] += weight * table[row, column]


@kernel
def _list_lags(
    positions: Floats,
    targets: Floats,
    rows: Integers,
    curvature: float,
    least: tuple[float, ...],
    further: Integers,
    lags: Floats,
) -> None:
    count, width = rows.shape
    for target in range(count):
        here = position(targets, target)
        for rank in range(width):
            row, entry = np.uint64(rows[target, rank]), np.uint64(target * width + rank)
            lags[0, entry], lags[1, entry], lags[2, entry], lags[3, entry] = _lag(
                position(positions, row), here, curvature, least
            )
            for axis, column in enumerate(further):
                lags[_SQUARES + axis, entry] = positions[row, column] - targets[target, column]


@kernel
def _tabulate(
    positions: Floats,
    targets: Floats,
    rows: Integers,
    curvature: float,
    least: tuple[float, ...],
    further: Integers,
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
    _list_lags(positions, targets, rows, curvature, least, further, lags)
    table = used = count * width
    size = 0
    for target in range(count):
        grown = size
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
                    for axis, column in enumerate(further):
                        gap = positions[row, column] - positions[members[other], column]
                        lags[_SQUARES + axis, used] = gap
                    used += 1
            slots[rank, target], starts[rank, target] = slot, table + triangle(slot)
    return used


@kernel
def _lag(
    this: Position, that: Position, curvature: float, least: tuple[float, ...]
) -> tuple[float, float, float, float]:
    """Return the squares of `Lags`. A square below the ``least`` is rounding, and so is 0."""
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
    fades: Floats,
    trends: Floats,
    firmness: Floats,
    weights: Floats,
    variances: Floats,
) -> None:
    """Fill in the weights and variances of systems as `Systems` lays them out."""
    width, count = slots.shape
    target, side, spreads = triangle(width - 1), width + len(trends), np.empty(len(trends))
    matrix, inverses = np.zeros((triangle(side), _LANES)), np.empty((width, _LANES))
    for first in range(0, count, _LANES):
        lanes = min(_LANES, count - first)
        _assemble(semivariances, slots, starts, fades, trends, first, lanes, matrix)
        _factorise(matrix, inverses, side)
        for lane in range(lanes):
            if len(trends):
                _follow_trends(matrix, width - 1, firmness, lane, spreads)
            variances[first + lane] = max(matrix[target + width - 1, lane], 0.0)
        _substitute(matrix, inverses)
        for lane in range(lanes):
            for column in range(width - 1):
                weights[first + lane, column] = matrix[target + column, lane]


@kernel
def _assemble(
    semivariances: Floats,
    slots: Integers,
    starts: Integers,
    fades: Floats,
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
    for i in range(1, len(fades)):
        for lane in range(lanes):
            to_target = semivariances[(first + lane) * width + i]
            matrix[triangle(i) - 1, lane] += fades[i, first + lane] * to_target
    for trend in range(len(trends)):
        for j in range(width + trend + 1):
            entry = np.uint64(triangle(width + trend) + j)
            for lane in range(_LANES):
                known = j < width and lane < lanes
                matrix[entry, lane] = trends[trend, j + 1, first + lane] if known else 0.0


@kernel
def _factorise(matrix: Floats, inverses: Floats, side: int) -> None:
    """Factorise the neighbours' block in place, and eliminate it from the border."""
    unknowns = len(inverses) - 1
    sums = np.empty(_LANES)
    for i in range(side):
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
def _follow_trends(
    matrix: Floats, unknowns: int, firmness: Floats, lane: int, spreads: Floats
) -> None:
    """Eliminate one trend after another from the border, which pulls the target's row toward it.

    The border's corner holds what the neighbours leave unexplained, and on a trend's diagonal
    minus how much they spread along it. A trend that repeats others is passed over.
    """
    side = unknowns + 1 + len(firmness)
    for trend in range(len(firmness)):
        spreads[trend] = -matrix[triangle(unknowns + trend + 2) - 1, lane]
    for trend in range(len(firmness) - 1, -1, -1):
        own = side - len(firmness) + trend
        pivot = firmness[trend] - matrix[triangle(own) + own, lane]
        if pivot > REDUNDANT * spreads[trend]:
            for other in range(unknowns, own):
                pull = matrix[triangle(own) + other, lane] / pivot
                for column in range(other + 1):
                    entry, source = triangle(other) + column, triangle(own) + column
                    matrix[np.uint64(entry), lane] += pull * matrix[np.uint64(source), lane]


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
