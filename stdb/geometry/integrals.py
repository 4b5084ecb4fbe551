"""Integrals of many layers of simplices over zones.

Fixed stations give the same cells at one time after another, with other values. So each distinct
cell is clipped once, carrying its barycentric coordinates, and then serves every layer that has it.
"""

from typing import NamedTuple

import numpy as np

from stdb.geometry.areas import Density, corner_weights
from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.kernels import in_parallel, kernel
from stdb.geometry.overlay import Windows
from stdb.geometry.ragged import owners_of

SIZE, INTEGRAL, LEAST, GREATEST = range(4)

_SHARES = 4  # of the work: a fixed number, so that sums come out the same on any machine


class Uses(NamedTuple):
    """The layers that have each distinct cell, and their values at its corners."""

    starts: Integers
    layer: Integers
    values: Floats


def zone_integrals(
    layers: list[Floats], windows: Windows, zone: Integers, density: Density, smallest: Floats
) -> Floats:
    """Return the `SIZE`, `INTEGRAL`, `LEAST` and `GREATEST` of each layer in each zone.

    Layers hold simplices whose last channel is the value. ``zone`` has the zone of each window.
    Parts of no more than a zone's ``smallest`` size do not count for its extremes.
    """
    cells, uses = _distinct(layers)
    found = np.empty((_SHARES, len(smallest), len(layers), 4))
    found[:] = 0.0, 0.0, np.inf, -np.inf

    def integrate(start: int, stop: int) -> None:
        for share in range(start, stop):
            for parts, cell, window in windows.overlay(cells[share::_SHARES]):
                weights = np.ascontiguousarray(corner_weights(parts, density))
                cell = share + _SHARES * cell
                _add(parts, weights, cell, zone[window], *uses, smallest, found[share])

    in_parallel(integrate, _SHARES, grain=1)
    sums = found[..., :LEAST].sum(axis=0)
    extremes = found[..., LEAST].min(axis=0), found[..., GREATEST].max(axis=0)
    return np.dstack([sums, *extremes]).transpose(1, 2, 0)


def _distinct(layers: list[Floats]) -> tuple[Floats, Uses]:
    """Find the cells that differ in more than values, the order of corners, or a shift in time."""
    simplices = np.concatenate(layers)
    count, corners, _ = simplices.shape
    order = np.lexsort(simplices[..., :-1].transpose(2, 0, 1), axis=1)
    simplices = np.take_along_axis(simplices, order[..., None], axis=1)
    points = np.ascontiguousarray(simplices[..., :-1])
    points[..., 2:] -= points[:, :1, 2:].copy()
    keys = points.reshape(count, corners * (corners - 1))
    rows = np.argsort(keys.view(f"V{8 * keys.shape[1]}").ravel(), kind="stable")
    starts = np.flatnonzero(np.diff(keys[rows], axis=0, prepend=np.nan).any(axis=1))
    shares = np.broadcast_to(np.eye(corners)[:, 1:], (len(starts), corners, corners - 1))
    layer = owners_of(layers)
    uses = Uses(np.append(starts, count), layer[rows], np.ascontiguousarray(simplices[rows, :, -1]))
    return np.dstack([points[rows[starts]], shares]), uses


@kernel
def _add(
    parts: Floats,
    weights: Floats,
    cell: Integers,
    zone: Integers,
    starts: Integers,
    layer: Integers,
    values: Floats,
    smallest: Floats,
    found: Floats,
) -> None:
    corners = parts.shape[1]
    for part in range(len(parts)):
        own, size = zone[part], 0.0
        for corner in range(corners):
            size += weights[part, corner]
        for use in range(starts[cell[part]], starts[cell[part] + 1]):
            integral, least, greatest = 0.0, np.inf, -np.inf
            for corner in range(corners):
                value = values[use, 0]
                for other in range(1, corners):
                    rise = values[use, other] - values[use, 0]
                    value += rise * parts[part, corner, corners - 2 + other]
                integral += weights[part, corner] * value
                least, greatest = min(least, value), max(greatest, value)
            row = layer[use]
            found[own, row, SIZE] += size
            found[own, row, INTEGRAL] += integral
            if size > smallest[own]:
                found[own, row, LEAST] = min(found[own, row, LEAST], least)
                found[own, row, GREATEST] = max(found[own, row, GREATEST], greatest)
