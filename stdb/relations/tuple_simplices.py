"""Pieces of constraint tuples as simplices that do not overlap."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from stdb.constraints.pieces import Piece, plain_simplices, rounded
from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.polytopes import Exact, Polytope, Row, quotient
from stdb_formats.limits import check_limit


class Cells(NamedTuple):
    """Simplices with exact corners, each a part of one piece."""

    corners: Exact  # (cells, corners, axes + 1), homogeneous
    owner: Integers

    @property
    def points(self) -> Floats:
        return rounded(self.corners)

    def values(self, rows: Sequence[Row]) -> Floats:
        """Evaluate at every corner a variable that each piece gives as a row."""
        table = np.array(rows, dtype=object).reshape(-1, 1, self.corners.shape[2] + 1)[self.owner]
        above = (self.corners * table[..., :-1]).sum(axis=2)
        return quotient(above, self.corners[..., -1] * table[..., -1])

    def select(self, rows: Integers) -> Self:
        """Keep the marked cells."""
        return type(self)(self.corners[rows], self.owner[rows])

    def joined(self, parts: Sequence[tuple[int, Polytope]]) -> Self:
        """Add the simplices of bounded polytopes, each given with its piece."""
        found = [(owner, simplex) for owner, part in parts for simplex in part.simplices()]
        corners = np.array([simplex for _, simplex in found], dtype=object)
        return type(self)(
            np.concatenate([self.corners, corners.reshape(-1, *self.corners.shape[1:])]),
            np.append(self.owner, [owner for owner, _ in found]).astype(np.int64),
        )


class Dissection(NamedTuple):
    """What pieces turn out to be. The empty ones are nowhere."""

    cells: Cells
    flat: list[tuple[int, Polytope]]  # those that lack a dimension
    unbounded: bool  # whether any of the others has no end, and so no cells


def dissected(pieces: Sequence[Piece], dimensions: int) -> Dissection:
    """Cut each piece into simplices."""
    plain, corners = plain_simplices(pieces, dimensions)
    solid, flat, unbounded = [], [], False
    for position in np.flatnonzero(~plain).tolist():
        if (found := pieces[position].polytope(dimensions)) is None:
            continue
        if found.flat:
            flat.append((position, found))
        elif found.bounded:
            solid.append((position, found))
        else:
            unbounded = True
    return Dissection(Cells(corners, np.flatnonzero(plain)).joined(solid), flat, unbounded)


def overlaps(cells: Cells, groups: Integers | None = None) -> Integers:
    """List the pairs of pieces, later then earlier, that share more than a boundary.

    With ``groups``, one for each piece, only pairs within a group count.
    """
    if not cells.owner.size or (cells.owner == cells.owner[0]).all():
        return np.empty((0, 2), np.int64)
    from stdb.geometry.overlay import overlapping

    layers = np.zeros_like(cells.owner) if groups is None else groups[cells.owner]
    return overlapping(cells.points, cells.owner, layers)


def disjoint(pieces: Sequence[Piece], cells: Cells, pairs: Integers) -> Cells:
    """Take from the later piece of each pair what the earlier covers, exactly."""
    dimensions = cells.corners.shape[1] - 1
    left: dict[int, list[Polytope]] = {}
    for later, earlier in pairs.tolist():
        if later not in left:
            left[later] = list(filter(None, [pieces[later].polytope(dimensions)]))
        left[later] = [rest for part in left[later] for rest in part.without(pieces[earlier].faces)]
        check_limit("tuples", len(left[later]), "separating tuples that overlap")
    untouched = cells.select(np.flatnonzero(~np.isin(cells.owner, pairs[:, 0])))
    return untouched.joined([(owner, part) for owner, parts in left.items() for part in parts])
