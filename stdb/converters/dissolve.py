"""Merging the tuples of a relation at one time by their constant attributes."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np
import shapely

from stdb.analysis.measure import FEW_OVERLAPS, area_means, ellipsoid_of
from stdb.analysis.slices import Slicer
from stdb.constraints.nonlinear import solving_order
from stdb.constraints.pieces import Piece, Pieces, rounded
from stdb.constraints.tuples import exact
from stdb.geometry.arrays import EVERYWHERE, Bounds, Floats, Integers, Shapes
from stdb.geometry.polytopes import Polytope, Row, dot, quotient
from stdb.geometry.ragged import owners_of
from stdb.geometry.set_operations import union_of
from stdb.geometry.tolerances import ON_BOUNDARY
from stdb.geometry.triangulation import assemble
from stdb.geometry.unions import outlines
from stdb.relations.constraints import ConstraintRelation, relation_pieces
from stdb.relations.field import Domain
from stdb.relations.tuple_field import TupleField
from stdb.relations.tuple_simplices import Cells, disjoint, dissected, overlaps
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.notes import note

Value: TypeAlias = Fraction | float | str | None
Key: TypeAlias = tuple[Value, ...]  # the attributes that are constant, and None for the others

_PRESENT = "a curved shape"  # as messages name it: a value of 1 wherever a curved tuple holds


class Region(NamedTuple):
    """A shape and its attributes."""

    shape: shapely.Geometry
    attributes: dict[str, Value]


class Merger:
    """Cuts one relation at many times, and at ``z``; without it, a region is a footprint.

    Tuples that are kept ``apart`` are a region each.
    """

    def __init__(
        self,
        relation: ConstraintRelation,
        bbox: Bounds | None,
        max_error: float | None = None,
        *,
        z: float | None = None,
        apart: bool = False,
    ) -> None:
        self.relation, self.bbox, self._max_error = relation, bbox, max_error
        self._ellipsoid, self._z, self._apart = ellipsoid_of(relation.frame), z, apart
        axes = relation.roles.axes
        self.attributes = [name for name in relation.variables if name not in axes.values()]
        if z is not None and "z" not in axes:
            raise StdbError(f"{relation.name} has no z axis for --z; --z-col adds one")
        if z is not None and not math.isfinite(z):
            raise UsageError(f"--z must be a number, not {z}")
        if z is None and "z" in axes:
            _check_level(relation, self.attributes)
            relation = relation.replace(roles=replace(relation.roles, z=None))
        self._axes = relation.roles.axes
        field = None if apart or relation.tuple_source.terraced else relation.surface
        self._surface = None if field is None else Slicer(field, z, bbox, max_error)
        self._roughest = self._surface
        if self._surface is None:
            self._pieces = relation_pieces(relation)
            self._varying = _varying(self._pieces.pieces, self.attributes, [*self._axes.values()])

    def at(self, time: float | None) -> list[Region]:
        """Return the regions at a time."""
        if self._surface is not None:
            return self._of_slices({self.attributes[0]: _slice(self._surface, time)}, {})
        west, south, east, north = self.bbox or EVERYWHERE
        fixed = dict(enumerate((each for each in (self._z, time) if each is not None), start=2))
        groups: dict[Key, dict[object, Piece]] = {}
        for piece in self._pieces.cut(fixed, (west, south), (east, north)):
            # Where one interval of time ends and the next begins, a shape is there twice.
            same = piece.faces, piece.strict, piece.curved
            groups.setdefault(self._constants(piece), {}).setdefault(same, piece)
        members = [(key, list(pieces.values())) for key, pieces in groups.items()]
        if self._apart:
            members = [(key, [piece]) for key, pieces in members for piece in _distinct(pieces)]
        curved = [any(piece.curved for piece in pieces) for _, pieces in members]
        regions = self._of_linear([each for i, each in enumerate(members) if not curved[i]])
        for key, pieces in itertools.compress(members, curved):
            if self._apart:
                regions += self._of_one_curved(key, pieces[0], fixed)
            else:
                regions += self._of_curved(key, self._whole(key, fixed), time)
        return regions

    def report(self) -> None:
        """Say if curved tuples were approximated."""
        if self._roughest is not None:
            self._roughest.report()

    def _constants(self, piece: Piece) -> Key:
        """List a piece's constant attributes. Those of others are None."""
        constants: dict[str, Value] = dict(piece.labels)
        for name in self.attributes:
            if name in self._varying:
                constants[name] = None
            elif name in piece.values:
                constants[name] = Fraction(*piece.values[name][-2:])
        return tuple(map(constants.get, self.attributes))

    def _of_linear(self, members: list[tuple[Key, list[Piece]]]) -> list[Region]:
        pieces = [piece for _, each in members for piece in each]
        group = owners_of([each for _, each in members])
        cells, flat, unbounded = dissected(pieces, 2)
        if unbounded or not all(part.bounded for _, part in flat):
            raise StdbError(f"{self.relation.name} has an unbounded tuple: give --bbox W,S,E,N")
        cells, shapes = self._united(pieces, cells, group, len(members))
        means = {}
        for name in self._varying:
            rows = [piece.values.get(name, (0, 0, 0, 1)) for piece in pieces]
            known = np.array([name in piece.values for piece in pieces], dtype=bool)[cells.owner]
            triangles = np.dstack([cells.points, cells.values(rows)])[known]
            owners = group[cells.owner[known]]
            means[name] = area_means(triangles, owners, len(members), self._ellipsoid)
        thin: dict[int, list[tuple[Piece, Polytope]]] = {}
        for position, part in flat:
            thin.setdefault(group[position], []).append((pieces[position], part))
        for i, parts in thin.items():
            for name in self._varying if shapes[i] is None else ():
                means[name][i] = _mean_along(parts, name)
            shapes[i] = _with_thin_parts(shapes[i], [part for _, part in parts])
        return [
            Region(shape, self._named(key) | {name: each[i] for name, each in means.items()})
            for i, (shape, (key, _)) in enumerate(zip(shapes, members, strict=True))
            if shape is not None
        ]

    def _united(
        self, pieces: list[Piece], cells: Cells, group: Integers, count: int
    ) -> tuple[Cells, Shapes]:
        """Unite each group: exactly, unless it is a tangle whose outline alone is wanted."""
        pairs = overlaps(cells, group)
        tangled = np.bincount(group[pairs[:, 0]], minlength=count) > FEW_OVERLAPS
        tangled &= not self._varying
        plain = cells.select(np.flatnonzero(~tangled[group[cells.owner]]))
        plain = disjoint(pieces, plain, pairs[~tangled[group[pairs[:, 0]]]])
        shapes = outlines(plain.points, group[plain.owner], count, plain.corners)
        for i in np.flatnonzero(tangled):
            triangles = cells.select(np.flatnonzero(group[cells.owner] == i)).points
            shapes[i] = union_of(shapely.polygons(triangles))
        return plain, shapes

    def _whole(self, key: Key, fixed: dict[int, float]) -> Pieces:
        """Find a group's tuples uncut, since their formulas may need z and t."""
        own = self._pieces
        for axis, at in fixed.items():
            own = own.select((own.lower[:, axis] <= at) & (at <= own.upper[:, axis]))
        cut: Sequence[Piece | None] = own.pieces
        for axis, at in reversed(fixed.items()):
            cut = [piece and piece.at(axis, exact(at)) for piece in cut]
        return own.select([piece is not None and self._constants(piece) == key for piece in cut])

    def _of_one_curved(self, key: Key, piece: Piece, fixed: dict[int, float]) -> list[Region]:
        """Give a cut piece its other axes back, along which it then has no end."""

        def widened(row: Row) -> Row:
            return *row[:2], *[0] * len(fixed), *row[2:]

        outline = piece.polytope(2)
        assert outline is not None
        whole = piece._replace(
            faces=tuple(map(widened, piece.faces)),
            values={name: widened(row) for name, row in piece.values.items()},
        )
        box = np.array([*map(outline.extent, (0, 1)), *((at, at) for at in fixed.values())])
        time = fixed[len(box) - 1] if "t" in self._axes else None
        return self._of_curved(key, Pieces([whole], *box.T[:, None]), time)

    def _of_curved(self, key: Key, own: Pieces, time: float | None) -> list[Region]:
        """Approximate the field of some tuples."""
        slices = {}
        for name in self._varying or [_PRESENT]:
            slicer = Slicer(self._field(own, name), self._z, self.bbox, self._max_error)
            slices[name] = _slice(slicer, time)
            if name == _PRESENT:
                note(f"approximate: short straight sides follow the curves of {self.relation.name}")
            elif self._roughest is None or slicer.accuracy > self._roughest.accuracy:
                self._roughest = slicer
        return self._of_slices(slices, self._named(key))

    def _field(self, own: Pieces, name: str) -> TupleField:
        if name == _PRESENT:
            one = (*[0] * len(self._axes), 1, 1)
            own = own._replace(
                pieces=[p._replace(values={**p.values, name: one}) for p in own.pieces]
            )
        own = own.select([name in piece.values or bool(piece.curved) for piece in own.pieces])
        ends = own.lower.min(axis=0), own.upper.max(axis=0)
        domain = Domain(name, self.relation.frame, tuple(self._axes), *ends)
        return TupleField(domain, tuple(self._axes.values()), own)

    def _of_slices(self, slices: dict[str, Floats], constants: dict[str, Value]) -> list[Region]:
        """Make one region from a slice of each attribute that varies."""
        triangles = next(iter(slices.values()))
        (shape,) = outlines(triangles, np.zeros(len(triangles), np.int64), 1)
        means = {
            name: area_means(each, np.zeros(len(each), np.int64), 1, self._ellipsoid)[0]
            for name, each in slices.items()
        }
        return [] if shape is None else [Region(shape, constants | means)]

    def _named(self, key: Key) -> dict[str, Value]:
        return dict(zip(self.attributes, key, strict=True))


def _distinct(pieces: list[Piece]) -> list[Piece]:
    """Drop what a cut through the corners of cells adds: faces twice, and mere sides and points."""
    found = [(piece, part) for piece in pieces if (part := piece.polytope(2))]
    areas = [(piece, part) for piece, part in found if not part.flat]
    by_corners: dict[object, Piece] = {}
    for piece, part in areas or found:
        corners = frozenset(corner for corner, _ in part.corners)
        tests = [each for each in piece.curved if each.operator != "="]
        by_corners.setdefault((corners, *part.lines, *tests), piece)
    return list(by_corners.values())


def _slice(slicer: Slicer, time: float | None) -> Floats:
    return slicer.within_bounds(slicer.at(time))


def _check_level(relation: ConstraintRelation, attributes: list[str]) -> None:
    if relation.tuple_source.sample_points is None:
        pieces = relation_pieces(relation).pieces
        rows = (
            piece.values[name] for piece in pieces for name in attributes if name in piece.values
        )
        if not (any(row[2] for row in rows) or any(piece.curved for piece in pieces)):
            return
    raise StdbError(
        f"{relation.name} varies with z, so a region has no one value; give a level with --z"
    )


def _varying(pieces: Sequence[Piece], attributes: list[str], axes: list[str]) -> list[str]:
    """Name the attributes that change from place to place within some piece."""
    names: set[str] = set()
    for piece in pieces:
        names.update(name for name, row in piece.values.items() if row[0] or row[1])
        if piece.curved and not names.issuperset(attributes):
            names.update(dict(solving_order(piece.curved, [*axes, *piece.values])[0]))
    return [name for name in attributes if name in names]


def _mean_along(parts: list[tuple[Piece, Polytope]], name: str) -> float:
    """Average over segments by their length, or over points if there is no segment."""
    lengths, values = [], []
    for piece, part in parts:
        if (row := piece.values.get(name)) is not None:
            ends = [corner for corner, _ in part.corners]
            lengths.append(np.hypot(*np.ptp(_points(part), axis=0)))
            values.append(np.mean([quotient(dot(row, end), end[-1] * row[-1]) for end in ends]))
    if not values:
        return np.nan
    return float(np.average(values, weights=lengths if any(lengths) else None))


def _with_thin_parts(area: shapely.Geometry | None, parts: list[Polytope]) -> shapely.Geometry:
    """Add the segments and points that an area does not cover already."""
    corners = [_points(part) for part in parts]
    if area is not None:
        reach = ON_BOUNDARY * np.abs(area.bounds).max()
        pairs = np.array([each[[0, -1]] for each in corners])
        around = area.buffer(reach, quad_segs=2)
        shapely.prepare(around)
        covered = shapely.covers(around, shapely.convex_hull(shapely.multipoints(pairs)))
        corners = list(pairs[~covered])
        if not corners:
            return area
    thin = assemble([each.tolist() for each in corners])
    return thin if area is None else shapely.union(area, thin)


def _points(part: Polytope) -> Floats:
    return rounded(np.array([corner for corner, _ in part.corners], dtype=object))
