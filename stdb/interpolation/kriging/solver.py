"""Solving many small kriging systems at once.

The systems are written for differences from the nearest neighbour. That meets the condition that
weights sum to 1, and leaves a positive definite matrix for any valid variogram, bounded or not.
Cholesky's method then solves it, and a neighbour that adds nothing to those before it shows as a
vanishing pivot and gets no weight. So no system is singular.

A matrix is a packed lower triangle. Its row and column i are neighbour i + 1, and the target and
the drift border them as two more rows. Each entry has a *lane* for each of several systems, so
that the innermost loops use vector instructions.
"""

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.kernels import inlined, kernel
from stdb.geometry.tolerances import REDUNDANT

_LANES = 64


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
