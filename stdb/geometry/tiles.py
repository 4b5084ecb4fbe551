"""Detailed polygons cut into tiles, most of which lie whole in a cell and need no clipping."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely

from stdb.geometry.arrays import Floats, Integers, Shapes
from stdb.geometry.boxes import box_tree
from stdb.geometry.clipping import clip, windows_of
from stdb.geometry.overlay import Parts, neighbours
from stdb.geometry.ragged import offsets_of, spread
from stdb.geometry.triangulation import repaired
from stdb_formats.shapes import single_parts

_VERTICES = 48  # of a tile, at most,
_HALVINGS = 40  # unless they are so crowded that these many cuts do not part them


def tiled(shapes: Shapes) -> tuple[Shapes, Integers]:
    """Halve polygons until each has few vertices; return those, and the shape of each."""
    pieces, owner = single_parts(repaired(shapes))
    for _ in range(_HALVINGS):
        large = (shapely.get_num_coordinates(pieces) > _VERTICES) & (shapely.area(pieces) > 0)
        if not large.any():
            break
        boxes = shapely.bounds(pieces[large])
        sides, rows = boxes[:, 2:] - boxes[:, :2], np.arange(len(boxes))
        axis = sides.argmax(axis=1)
        middles = boxes[rows, axis] + sides[rows, axis] / 2
        halves = np.array([boxes + np.hstack([-sides, sides])] * 2)
        halves[0, rows, axis + 2] = halves[1, rows, axis] = middles
        cut = shapely.intersection(pieces[large], shapely.box(*halves.transpose(2, 0, 1)))
        parts, half = single_parts(cut.ravel())
        pieces = np.concatenate([pieces[~large], parts])
        owner = np.concatenate([owner[~large], owner[large][half % len(boxes)]])
    return pieces, owner


class Outlines(NamedTuple):
    """The size of each tile, and its convex hull as seen from its centre of mass."""

    sizes: Floats
    starts: Integers
    hulls: Floats


class Whole(NamedTuple):
    """Tiles, each inside a cell."""

    shares: Floats  # each barycentric coordinate: its slopes, and its value at the tile's centre
    cell: Integers
    tile: Integers


class Tiles:
    """Triangles in the order of their ``tile``, with what each corner counts for in an integral."""

    def __init__(self, triangles: Floats, tile: Integers, weights: Floats) -> None:
        _, firsts, tile = np.unique(tile, return_index=True, return_inverse=True)
        self.starts, self._planes = np.append(firsts, len(tile)), windows_of(triangles)
        sizes = np.bincount(tile, weights.sum(axis=1)).astype(np.float64)
        anchors = triangles[firsts, 0]
        offsets = np.einsum("ij,ijk->ik", weights, triangles - anchors[tile, None])
        moments = np.add.reduceat(offsets, firsts)
        self._centres = anchors + moments / np.where(sizes > 0, sizes, 1.0)[:, None]
        corners = (triangles - self._centres[tile, None]).reshape(-1, 2)
        outlines = shapely.convex_hull(shapely.linestrings(corners, indices=tile.repeat(3)))
        hulls, owner = shapely.get_coordinates(outlines, return_index=True)
        self.outlines = Outlines(sizes, offsets_of(np.bincount(owner)), hulls)
        self._boxes = shapely.bounds(outlines).reshape(-1, 2, 2)
        self._tree = box_tree(*(self._centres + self._boxes.swapaxes(0, 1)))

    def overlay(self, cells: Floats) -> Iterator[Parts | Whole]:
        """Find the tiles that lie whole in triangular cells, and clip the cells to the others."""
        corners = cells[..., :2]
        planes = windows_of(corners - corners[:, :1])
        with np.errstate(all="ignore"):
            barycentric = planes / planes[..., 2].sum(axis=1)[:, None, None]
        for cell, tile in neighbours(self._tree, corners.min(axis=1), corners.max(axis=1)):
            shares = barycentric[cell]
            x, y = (self._centres[tile] - corners[cell, 0]).T[..., None]
            with np.errstate(all="ignore"):
                shares[..., 2] += shares[..., 0] * x + shares[..., 1] * y
                lower, upper = shares[..., :2] * self._boxes[tile].swapaxes(0, 1)[:, :, None]
                least, most = np.minimum(lower, upper), np.maximum(lower, upper)
                inside = (shares[..., 2] + least[..., 0] + least[..., 1] > 0).all(axis=1)
                crossing = ~inside & (shares[..., 2] + most[..., 0] + most[..., 1] >= 0).all(axis=1)
            yield Whole(shares[inside], cell[inside], tile[inside])
            pair, step = spread(np.diff(self.starts)[tile[crossing]])
            cell, window = cell[crossing][pair], self.starts[tile[crossing]][pair] + step
            parts, pair = clip(cells, self._planes, cell, window)
            yield Parts(parts, cell[pair], window[pair])
