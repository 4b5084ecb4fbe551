"""The field of a constraint relation that has no mesh."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from stdb.constraints.expressions import variables
from stdb.constraints.linear_tuples import SimplexPieces
from stdb.constraints.nonlinear import holds, solve, solving_order
from stdb.constraints.pieces import Piece, Pieces, rounded
from stdb.geometry.arrays import EVERYWHERE, Bounds, Floats, Integers
from stdb.geometry.halfspaces import ConvexCells, convex_cells
from stdb.geometry.kernels import in_parallel
from stdb.geometry.polytopes import Exact, Row, quotient
from stdb.geometry.ragged import grouped, run_starts
from stdb.relations.constraints import ConstraintRelation, constraint_times, relation_pieces
from stdb.relations.field import Domain, Field, Interval
from stdb.relations.tuple_simplices import disjoint, dissected, overlaps
from stdb_formats.errors import StdbError
from stdb_formats.notes import listed, note

_BLOCK = 16_384  # points whose candidate tuples are held at a time


@dataclass(frozen=True, eq=False, repr=False)
class TupleField(Field):
    """The value of the first tuple that holds a point and gives it one."""

    domain: Domain
    names: tuple[str, ...]  # the variable of each axis
    pieces: Pieces

    jumps_in_time = True

    @functools.cached_property
    def linear(self) -> bool:
        """Whether no tuple is curved."""
        return not any(piece.curved for piece in self.pieces.pieces)

    @functools.cached_property
    def _cells(self) -> ConvexCells:
        pieces, lower, upper = self.pieces
        faces = _exact_rows([face for piece in pieces for face in piece.faces], len(self.names) + 1)
        planes = quotient(faces, np.abs(faces[:, :-1]).max(axis=1, keepdims=True))
        counts = np.array([len(piece.faces) for piece in pieces], dtype=np.int64)
        strict = [piece.strict >> i & 1 for piece in pieces for i in range(len(piece.faces))]
        return convex_cells(planes, counts, np.array(strict, bool), lower, upper)

    @functools.cached_property
    def _planes(self) -> Floats:
        """The slopes and the constant of the value in each piece; NaN in a curved one."""
        pieces, width = self.pieces.pieces, len(self.names) + 1
        straight = [i for i, piece in enumerate(pieces) if not piece.curved]
        rows = _exact_rows([pieces[i].values[self.domain.name] for i in straight], width + 1)
        planes = np.full((len(pieces), width), np.nan)
        planes[straight] = quotient(rows[:, :-1], rows[:, -1:])
        return planes

    def evaluate(self, points: Floats) -> Floats:
        if self.bounds is not None:
            points = self.domain.unwrapped(points)
        cells, planes = self._cells, self._planes
        values = np.full(len(points), np.nan)

        def estimate(start: int, stop: int) -> None:
            step = _BLOCK if self.linear else stop - start or 1
            for first in range(start, stop, step):
                block = points[first : min(first + step, stop)]
                rows, held_by = cells.holding(block)
                found = np.einsum("ij,ij->i", planes[held_by, :-1], block[rows])
                found += planes[held_by, -1]
                if not self.linear:
                    self._fill_curved(found, block[rows], held_by)
                rows, found = rows[~np.isnan(found)], found[~np.isnan(found)]
                best = run_starts(rows)
                values[first + rows[best]] = found[best]

        in_parallel(estimate, len(points), grain=_BLOCK * (1 if self.linear else 16))
        return values

    def exact_slice(
        self, fixed: Sequence[float], bounds: Bounds | None = None, during: Interval | None = None
    ) -> Floats | None:
        if not self.linear:
            return None
        box = np.reshape(bounds or EVERYWHERE, (2, 2))
        lower, upper = (np.column_stack([box, during]) if during else box).tolist()
        pieces = self.pieces.cut(dict(enumerate(fixed, start=2)), lower, upper)
        cells, _, unbounded = dissected(pieces, len(lower))
        if unbounded:
            raise self.domain.unbounded()
        cells = disjoint(pieces, cells, overlaps(cells))
        values = cells.values([piece.values[self.domain.name] for piece in pieces])
        return np.concatenate([cells.points, values[..., None]], axis=2)

    def key_points(self) -> Floats:
        return _corners(self.pieces.pieces, len(self.names))

    def key_places(self, fixed: Sequence[float], bounds: Bounds) -> Floats:
        return _corners(self.pieces.cut(dict(enumerate(fixed, start=2)), bounds[:2], bounds[2:]), 2)

    def _fill_curved(self, values: Floats, points: Floats, held_by: Integers) -> None:
        missing = np.flatnonzero(np.isnan(values))
        for group in grouped(held_by[missing]):
            rows = missing[group]
            piece = self.pieces.pieces[held_by[rows[0]]]
            values[rows] = self._curved_values(piece, points[rows])

    def _curved_values(self, piece: Piece, points: Floats) -> Floats:
        bound = dict(zip(self.names, points.T, strict=True))
        for name, (*row, divisor) in piece.values.items():
            *slopes, constant = (quotient(number, divisor) for number in row)
            bound[name] = points @ slopes + constant
        steps, tests = solving_order(piece.curved, bound)
        for name, equality in steps:
            bound[name] = solve(equality, name, bound)
        needed = frozenset([self.domain.name]).union(*map(variables, tests))
        if unknown := sorted(needed - bound.keys()):
            raise StdbError(
                f"{self.domain.name} cannot be evaluated: no equality of the first degree gives "
                f"{listed(unknown)} from {listed(self.names)} in one of its tuples"
            )
        values = np.broadcast_to(bound[self.domain.name], len(points))
        for test in tests:
            values = np.where(holds(test, bound), values, np.nan)
        return values


class SimplexField(TupleField):
    """The same for linear simplices that are held as columns, with no object made for each."""

    linear = True

    @property
    def _simplices(self) -> SimplexPieces:
        return cast(SimplexPieces, self.pieces.pieces)

    @functools.cached_property
    def _cells(self) -> ConvexCells:
        faces, strict = self._simplices.faces()
        counts = np.full(len(self._simplices), len(self.names) + 1)
        return convex_cells(faces, counts, strict, self.pieces.lower, self.pieces.upper)

    @functools.cached_property
    def _planes(self) -> Floats:
        return self._simplices.planes(self.domain.name)

    def key_points(self) -> Floats:
        return np.unique(self._simplices.corners.reshape(-1, len(self.names)), axis=0)


def _corners(pieces: Sequence[Piece], dimensions: int) -> Floats:
    found = filter(None, (piece.polytope(dimensions) for piece in pieces))
    corners = [corner for each in found for corner, _ in each.corners if corner[-1]]
    return rounded(_exact_rows(corners, dimensions + 1))


def _exact_rows(rows: Sequence[Row], width: int) -> Exact:
    return np.array(rows, dtype=object).reshape(-1, width)


def tuple_field(relation: ConstraintRelation) -> TupleField:
    """Return the field of a relation's value. A tuple that leaves it open has no estimate."""
    axes = relation.roles.axes
    name = relation.value_name()
    if name in axes.values():
        raise StdbError(f"{relation.name}: {name} is a coordinate; --value names another variable")
    everything = relation_pieces(relation)
    if isinstance(everything.pieces, SimplexPieces):
        kind: type[TupleField] = SimplexField
        pieces = everything.select(everything.pieces.giving(name))
    else:
        kind = TupleField
        pieces = everything.select([_gives(piece, name) for piece in everything.pieces])
    if not pieces.pieces:
        raise StdbError(
            f"{relation.name} has no tuple that fixes {name} at a place; "
            "--value names a variable that an equality gives"
        )
    _note_groups(relation, name, pieces)
    lower, upper = pieces.lower.min(axis=0), pieces.upper.max(axis=0)
    domain = Domain(name, relation.frame, tuple(axes), lower, upper, constraint_times(relation))
    return kind(domain, tuple(axes.values()), pieces)


def _gives(piece: Piece, name: str) -> bool:
    return name in piece.values or (bool(piece.curved) and name not in dict(piece.labels))


def _note_groups(relation: ConstraintRelation, name: str, pieces: Pieces) -> None:
    """Say so if each place has several values by design, as for irrigated and dry land."""
    if (group := relation.roles.group) is None:
        return
    labels = [dict(piece.labels).get(group) for piece in pieces.pieces]
    if len(set(labels)) > 1:
        note(
            f"{relation.name} has a value of {name} for each {group}, and the first is taken; "
            "stdb query selects one"
        )
