"""Finding the convex cells, given by their faces, that hold each point."""

from dataclasses import dataclass

import numpy as np

from stdb.geometry.arrays import Booleans, Floats, Integers
from stdb.geometry.boxes import BoxTree, box_tree
from stdb.geometry.kernels import kernel
from stdb.geometry.ragged import offsets_of
from stdb.geometry.tolerances import ON_BOUNDARY, ROUNDING


@dataclass(frozen=True, eq=False)
class ConvexCells:
    """Cells that may overlap, be flat or be unbounded, in an index."""

    tree: BoxTree
    starts: Integers  # of each cell's faces, and lastly their end
    faces: Floats  # (a, b, c) is ax + by + c <= 0, scaled to give a share of the data's extent
    strict: Booleans

    def holding(self, points: Floats) -> tuple[Integers, Integers]:
        """Pair the points, in order, with the cells that hold them, best first.

        The best is the first cell that holds the point but for rounding. Then come those that
        miss it by no more than `ON_BOUNDARY`, nearest first.
        """
        rows, cells = self.tree.meeting(points, points)
        gaps = _gaps(points[rows], cells, self.starts, self.faces, self.strict)
        near = np.flatnonzero(gaps <= ON_BOUNDARY)
        near = near[np.lexsort((cells[near], gaps[near], rows[near]))]
        return rows[near], cells[near]


def convex_cells(
    faces: Floats, counts: Integers, strict: Booleans, lower: Floats, upper: Floats
) -> ConvexCells:
    """Index cells, given their faces end to end, how many each has, and their boxes."""
    ends = np.concatenate([lower, upper])
    finite = np.isfinite(ends)
    first = ends.min(axis=0, where=finite, initial=np.inf)
    extent = ends.max(axis=0, where=finite, initial=-np.inf) - first
    extent = np.where(extent > 0, extent, 1.0)
    margin = ON_BOUNDARY * extent + ROUNDING * np.abs(ends).max(axis=0, where=finite, initial=0.0)
    faces = faces / np.linalg.norm(faces[:, :-1] * extent, axis=1, keepdims=True)
    return ConvexCells(box_tree(lower - margin, upper + margin), offsets_of(counts), faces, strict)


@kernel
def _gaps(
    points: Floats, cells: Integers, starts: Integers, faces: Floats, strict: Booleans
) -> Floats:
    """Measure how far each point lies outside its cell, beyond what rounding explains."""
    gaps = np.zeros(len(cells))
    axes = points.shape[1]
    for i in range(len(cells)):
        for face in range(starts[cells[i]], starts[cells[i] + 1]):
            height, size = faces[face, axes], abs(faces[face, axes])
            for axis in range(axes):
                term = faces[face, axis] * points[i, axis]
                height += term
                size += abs(term)
            gap = height - ROUNDING * size
            if not gap <= ON_BOUNDARY or (strict[face] and height >= -ROUNDING * size):
                gaps[i] = np.inf
                break
            gaps[i] = max(gaps[i], gap)
    return gaps
