"""Laying one set of simplices over another."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stdb.geometry.areas import volumes
from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.boxes import BoxTree, box_tree
from stdb.geometry.clipping import clip, windows_of
from stdb.geometry.tolerances import ON_BOUNDARY

_CELLS_AT_ONCE = 2_048  # whose neighbours are held at a time
_PAIRS_AT_ONCE = 32_768  # whose parts are


class Parts(NamedTuple):
    """Simplices, each the overlap of a cell and a window or some of it."""

    simplices: Floats
    cell: Integers
    window: Integers


@dataclass(frozen=True, eq=False)
class Windows:
    """Simplices to look through. Triangles stand for prisms, when the cells have more axes."""

    planes: Floats
    tree: BoxTree

    def overlay(self, cells: Floats) -> Iterator[Parts]:
        """Clip cells to every window that they meet, a block at a time."""
        points = cells[..., : self.planes.shape[2] - 1]
        for cell, window in neighbours(self.tree, points.min(axis=1), points.max(axis=1)):
            parts, pair = clip(cells, self.planes, cell, window)
            yield Parts(parts, cell[pair], window[pair])


def windows(simplices: Floats) -> Windows:
    """Index simplices. For precision their coordinates should be centred."""
    return Windows(windows_of(simplices), box_tree(simplices.min(axis=1), simplices.max(axis=1)))


def overlapping(simplices: Floats, owner: Integers, layer: Integers) -> Integers:
    """List the pairs of owners, larger first, whose simplices in one layer share some volume."""
    simplices = simplices - simplices[0, 0]
    planes, sizes = windows_of(simplices), volumes(simplices)
    lower = np.column_stack([simplices.min(axis=1), layer - 0.25])
    upper = np.column_stack([simplices.max(axis=1), layer + 0.25])
    margin = ON_BOUNDARY * (upper - lower)  # boxes that only touch are no neighbours
    found = [np.empty((0, 2), np.int64)]
    for first, second in neighbours(box_tree(lower, upper), lower + margin, upper - margin):
        later = owner[first] > owner[second]
        first, second = first[later], second[later]
        parts, pair = clip(simplices, planes, first, second)
        shared = np.bincount(pair, volumes(parts), len(first))
        real = shared > ON_BOUNDARY * np.minimum(sizes[first], sizes[second])
        found.append(np.column_stack([owner[first[real]], owner[second[real]]]))
    return np.unique(np.concatenate(found), axis=0)


def neighbours(tree: BoxTree, lower: Floats, upper: Floats) -> Iterator[tuple[Integers, Integers]]:
    """Yield blocks of pairs, each a given box and an indexed one that meets it."""
    for first in range(0, len(lower), _CELLS_AT_ONCE):
        rows = slice(first, first + _CELLS_AT_ONCE)
        given, indexed = tree.meeting(lower[rows], upper[rows])
        for start in range(0, len(given), _PAIRS_AT_ONCE):
            pairs = slice(start, start + _PAIRS_AT_ONCE)
            yield first + given[pairs], indexed[pairs]
