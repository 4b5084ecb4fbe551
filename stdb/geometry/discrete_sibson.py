"""Natural neighbours on a lattice (Park and others, 2006).

Every cell c reaches as far as its nearest data cell, and gives that data cell a vote in each
target within its reach. Cells are (level, row, column); a plane has one level.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from stdb.geometry.arrays import Booleans, Floats, Integers
from stdb.geometry.kernels import THREADS, in_parallel, kernel
from stdb.geometry.ragged import offsets_of, run_starts
from stdb.geometry.stencil import Stencil
from stdb.geometry.tolerances import TIE

_BLOCK = 1 << 17  # cells searched at once


class DiscreteVoronoi:
    """The nearest data cell of every cell of a lattice. Data cells are given in raster order.

    ``spacing`` is the size of a cell along each axis.
    """

    def __init__(self, shape: tuple[int, ...], spacing: Floats, data: Integers) -> None:
        self.shape, self.spacing, self.data = shape, spacing, data.astype(np.int64, order="C")
        owners = np.empty(math.prod(shape), np.int32)
        pairs = []
        for cells, nearest, leaving, heirs in self._nearest():
            owners[cells] = nearest
            pairs.append(np.unique(leaving * len(data) + heirs, return_counts=True))
        keys, votes = np.concatenate(pairs, axis=1)
        self.others = _tally(keys, votes, len(data))  # weighs each data cell, if left out
        # The cells of each data cell in turn, as positions in the raster.
        self._starts = offsets_of(np.bincount(owners))
        self._cells = np.argsort(owners, kind="stable")

    def interpolate(self, corner: Integers, counts: tuple[int, ...], table: Floats) -> Floats:
        """Return the means of each row of values, and lastly of the distance to the data cells.

        They are wanted in a window, which has ``counts`` cells from its ``corner``.
        """
        lines = np.argwhere(np.ones(counts[:2], bool)).copy() + corner[:2]
        cells = np.empty((len(self._cells), 3), np.int32)
        reaches, spans = np.empty(len(cells)), np.empty((len(self.data), 2, 3))
        voronoi = self.spacing, self.data, self._starts, cells, reaches, spans
        _unravel(np.array(self.shape), self._cells, *voronoi)
        means = np.zeros((len(table) + 1, len(lines), counts[2]))
        in_parallel(_vote, len(lines), *voronoi, lines, corner[2], table, means, grain=4)
        return means.reshape(-1, *counts)

    def _nearest(self) -> Iterator[tuple[Integers, ...]]:
        """Yield blocks of cells with their `_succession`."""
        tree, count = KDTree(self.data * self.spacing), math.prod(self.shape)
        for start in range(0, count, _BLOCK):
            cells = np.arange(start, min(start + _BLOCK, count))
            wanted = 3
            while cells.size:
                places = np.column_stack(np.unravel_index(cells, self.shape)) * self.spacing
                distances, found = tree.query(places, k=wanted, workers=THREADS)
                # Those tied with the second nearest must all have been seen.
                rivals = distances <= distances[:, 1:2] * (1 + TIE)
                sure = ~rivals[:, -1] | (wanted > len(self.data))
                yield cells[sure], *self._succession(distances[sure], found[sure], rivals[sure])
                cells, wanted = cells[~sure], 2 * wanted

    def _succession(
        self, distances: Floats, found: Integers, rivals: Booleans
    ) -> tuple[Integers, ...]:
        """Return each cell's owner, then pairs of a nearest data cell and its heir if left out."""
        nobody = len(self.data)
        tied = distances <= distances[:, :1] * (1 + TIE)
        owners = np.where(tied, found, nobody).min(axis=1)
        seconds = np.where(rivals & (found != owners[:, None]), found, nobody).min(axis=1)
        cells, leaving = np.nonzero(tied)[0], found[tied]
        heirs = np.where(leaving == owners[cells], seconds[cells], owners[cells])
        return owners, leaving[heirs < nobody], heirs[heirs < nobody]


def _tally(pairs: Integers, votes: Integers, count: int) -> Stencil:
    """Weigh, for each data cell left out, the others by the cells that they would take."""
    order = np.argsort(pairs, kind="stable")
    firsts = run_starts(pairs[order])
    leaving, heirs = np.divmod(pairs[order][firsts], count)
    votes = np.add.reduceat(votes[order], firsts)
    starts = np.searchsorted(leaving, np.arange(count + 1))
    return Stencil(starts, heirs.astype(np.int32), votes / np.bincount(leaving, votes)[leaving])


@kernel
def _unravel(
    shape: Integers,
    positions: Integers,
    spacing: Floats,
    data: Integers,
    starts: Integers,
    cells: Integers,
    reaches: Floats,
    spans: Floats,
) -> None:
    """Fill in each cell, its squared reach, and the box that each data cell's cells reach."""
    for site in range(len(data)):
        for axis in range(3):
            spans[site, 0, axis], spans[site, 1, axis] = np.inf, -np.inf
        for i in range(starts[site], starts[site + 1]):
            rest, reach = positions[i], 0.0
            for axis in range(2, -1, -1):
                rest, cells[i, axis] = divmod(rest, shape[axis])
                reach += ((cells[i, axis] - data[site, axis]) * spacing[axis]) ** 2
            reaches[i] = reach * (1 + 2 * TIE)
            for axis in range(3):
                steps = math.floor(math.sqrt(reaches[i]) / spacing[axis])
                spans[site, 0, axis] = min(spans[site, 0, axis], cells[i, axis] - steps)
                spans[site, 1, axis] = max(spans[site, 1, axis], cells[i, axis] + steps)


@kernel
def _vote(
    start: int,
    stop: int,
    spacing: Floats,
    data: Integers,
    starts: Integers,
    cells: Integers,
    reaches: Floats,
    spans: Floats,
    lines: Integers,
    west: int,
    table: Floats,
    means: Floats,
) -> None:
    """Count the votes along each line of targets. A cell's are a run, marked at its two ends."""
    width = means.shape[2]
    for line in range(start, stop):
        level, row = lines[line, 0], lines[line, 1]
        changes, totals = np.zeros(width + 1, np.int64), np.zeros(width, np.int64)
        for site in range(len(data)):
            first = max(int(spans[site, 0, 2]) - west, 0)
            last = min(int(spans[site, 1, 2]) - west + 1, width)
            near = spans[site, 0, 0] <= level <= spans[site, 1, 0]
            if not (near and spans[site, 0, 1] <= row <= spans[site, 1, 1] and first < last):
                continue
            for i in range(starts[site], starts[site + 1]):
                up, across = (cells[i, 0] - level) * spacing[0], (cells[i, 1] - row) * spacing[1]
                left = reaches[i] - up * up - across * across
                if left >= 0.0:
                    steps = int(math.sqrt(left) / spacing[2])
                    changes[min(max(cells[i, 2] - west - steps, first), last)] += 1
                    changes[min(max(cells[i, 2] - west + steps + 1, first), last)] -= 1
            up, across = (data[site, 0] - level) * spacing[0], (data[site, 1] - row) * spacing[1]
            votes, changes[last] = 0, 0
            for column in range(first, last):
                votes += changes[column]
                changes[column] = 0
                if votes:
                    # A running mean, which leaves a constant as it is.
                    totals[column] += votes
                    share = votes / totals[column]
                    along = (data[site, 2] - west - column) * spacing[2]
                    for layer in range(len(means)):
                        value = (
                            math.sqrt(up * up + across * across + along * along)
                            if layer == len(table)
                            else table[layer, site]
                        )
                        means[layer, line, column] += share * (value - means[layer, line, column])
