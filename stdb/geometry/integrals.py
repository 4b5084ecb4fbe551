"""Integrals of many layers of simplices over zones.

Fixed stations give the same cells at one time after another, with other values. So each distinct
cell is clipped once, carrying its barycentric coordinates, and then serves every layer that has it.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from stdb.geometry.areas import Density, corner_weights
from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.kernels import in_parallel, kernel
from stdb.geometry.overlay import Parts, Windows, windows
from stdb.geometry.ragged import owners_of
from stdb.geometry.tiles import Tiles

SIZE, INTEGRAL, LEAST, GREATEST = range(4)

_SHARES = 4  # of the work: a fixed number, so that sums come out the same on any machine


class Uses(NamedTuple):
    """The layers that have each distinct cell, and their values at its corners."""

    starts: Integers
    layer: Integers
    values: Floats


class Cover:
    """The triangles of zones, each with what a unit of its area is ``worth``, and any ``tile``."""

    def __init__(
        self,
        triangles: Floats,
        zone: Integers,
        worth: Floats,
        density: Density,
        tile: Integers | None,
    ) -> None:
        self.zone, self._triangles, self._worth, self._density = zone, triangles, worth, density
        self.tiles = None
        if tile is not None:
            self.tiles = Tiles(triangles, tile, corner_weights(triangles, density) * worth[:, None])

    @cached_property
    def windows(self) -> Windows:
        """The triangles, indexed."""
        return windows(self._triangles)

    def weights(self, parts: Parts) -> Floats:
        """Return what the value at each corner of some parts counts for."""
        weights = corner_weights(parts.simplices, self._density)
        return np.multiply(weights, self._worth[parts.window, None], order="C")


def zone_integrals(layers: list[Floats], cover: Cover, smallest: Floats) -> Floats:
    """Return the `SIZE`, `INTEGRAL`, `LEAST` and `GREATEST` of each layer in each zone.

    Layers hold simplices whose last channel is the value.
    Parts of no more than a zone's ``smallest`` size do not count for its extremes.
    """
    cells, uses = _distinct(layers)
    found = np.empty((_SHARES, len(smallest), len(layers), 4))
    found[:] = 0.0, 0.0, np.inf, -np.inf
    tiles = cover.tiles if cells.shape[1] == 3 else None
    overlay = cover.windows.overlay if tiles is None else tiles.overlay

    def integrate(start: int, stop: int) -> None:
        for share in range(start, stop):
            for parts in overlay(cells[share::_SHARES]):
                cell = share + _SHARES * parts.cell
                if isinstance(parts, Parts):
                    zone, weights = cover.zone[parts.window], cover.weights(parts)
                    _add(parts.simplices, weights, cell, zone, *uses, smallest, found[share])
                elif tiles is not None:
                    zone, sums = cover.zone[tiles.starts[parts.tile]], found[share]
                    _add_whole(parts.shares, parts.tile, *tiles.outlines, cell, zone, *uses, sums)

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


@kernel
def _add_whole(
    shares: Floats,
    tile: Integers,
    sizes: Floats,
    hull_starts: Integers,
    hulls: Floats,
    cell: Integers,
    zone: Integers,
    starts: Integers,
    layer: Integers,
    values: Floats,
    found: Floats,
) -> None:
    """Add tiles that lie in one cell: the mean is at the centre, and the extremes on the hull."""
    for pair in range(len(tile)):
        own, size = zone[pair], sizes[tile[pair]]
        for use in range(starts[cell[pair]], starts[cell[pair] + 1]):
            mean, along_x, along_y, least, greatest = values[use, 0], 0.0, 0.0, np.inf, -np.inf
            for corner in range(1, 3):
                rise = values[use, corner] - values[use, 0]
                along_x += rise * shares[pair, corner, 0]
                along_y += rise * shares[pair, corner, 1]
                mean += rise * shares[pair, corner, 2]
            for vertex in range(hull_starts[tile[pair]], hull_starts[tile[pair] + 1]):
                value = mean + along_x * hulls[vertex, 0] + along_y * hulls[vertex, 1]
                least, greatest = min(least, value), max(greatest, value)
            row = layer[use]
            found[own, row, SIZE] += size
            found[own, row, INTEGRAL] += size * mean
            found[own, row, LEAST] = min(found[own, row, LEAST], least)
            found[own, row, GREATEST] = max(found[own, row, GREATEST], greatest)
