"""A field at one time and level, as triangles that are linear in the plane."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stdb.analysis.approximate import approximate_slice
from stdb.analysis.results import check_level, check_max_error
from stdb.geometry.arrays import Bounds, Floats, Integers
from stdb.geometry.clipping import beyond, section
from stdb.interpolation.shape import ReducedShapeField
from stdb.relations.field import Field
from stdb.relations.mesh_field import MeshField
from stdb.relations.region_triangles import RegionCells
from stdb.relations.times import spell_gaps
from stdb.relations.tuple_field import TupleField
from stdb.relations.tuple_simplices import disjoint, dissected, overlaps
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.notes import note

EVERYWHERE = (-math.inf, -math.inf, math.inf, math.inf)


class Accuracy(NamedTuple):
    """How far slices are from their field. The default is exact."""

    tolerance: float = 0.0
    rough: float = 0.0  # the share of the area where probes are further off than that


class Slicer:
    """Cuts one field at many times, and keeps the worst accuracy so far.

    ``bounds`` hold all that is wanted, but a slice may reach further.
    """

    def __init__(
        self,
        field: Field,
        z: float | None = None,
        bounds: Bounds | None = None,
        max_error: float | None = None,
    ) -> None:
        self.field, self.z, self.bounds, self.max_error = field, z, bounds, max_error
        self.accuracy = Accuracy()
        check_max_error(max_error)
        check_level(field.domain, z)
        if z is not None:
            if not math.isfinite(z):
                raise UsageError(f"--z must be a number, not {z}")
            field.check_axes([*field.domain.axes, "z"])

    @property
    def linear(self) -> bool:
        """Whether the field is linear on simplices, in time too."""
        field = self.field
        return isinstance(field, MeshField) or (isinstance(field, TupleField) and field.linear)

    @functools.cached_property
    def region_cells(self) -> RegionCells | None:
        """The triangles of the field, if it is one of regions."""
        return self.field.exact_regions()

    def at(self, time: float | None = None) -> Floats:
        """Return triangles that do not overlap, as x, y and the value at each corner."""
        field, fixed = self.field, [each for each in (self.z, time) if each is not None]
        if isinstance(field, MeshField):
            return _sections(field, self._cells_spanning(time, time), fixed)
        if isinstance(field, TupleField) and field.linear:
            return self._tuple_cells(field, fixed, self.bounds or EVERYWHERE)
        if self.region_cells is not None:
            return self.region_cells.at(time)
        if isinstance(field, ReducedShapeField) and time is not None:
            mesh = field.at_time(time)
            return np.empty((0, 3, 3)) if mesh is None else _sections(mesh, slice(None), fixed[:-1])
        bounds = self.bounds or field.bounds
        if bounds is None:
            raise self._unbounded()
        triangles, *reached = approximate_slice(field, fixed, bounds, self.max_error)
        self.accuracy = Accuracy(*map(max, self.accuracy, reached))
        return triangles

    def within_bounds(self, triangles: Floats) -> Floats:
        """Cut a slice back to the bounds."""
        for position, level in enumerate(self.bounds or ()):
            triangles = beyond(triangles, position % 2, level, +1 if position < 2 else -1)[0]
        return triangles

    def during(self, start: float, end: float) -> Floats:
        """Return the tetrahedra of a `linear` field over an interval: x, y, t and the value."""
        field, fixed = self.field, [] if self.z is None else [self.z]
        if isinstance(field, TupleField):
            west, south, east, north = self.bounds or EVERYWHERE
            return self._tuple_cells(field, fixed, (west, south, start, east, north, end))
        assert isinstance(field, MeshField)
        cells = _sections(field, self._cells_spanning(start, end), fixed)
        return beyond(beyond(cells, 2, start, +1)[0], 2, end, -1)[0]

    def report(self) -> dict[str, float]:
        """Say if the slices were approximate; return that as options for a relation's origin."""
        tolerance, rough = self.accuracy
        if not tolerance:
            return {}
        exception = ""
        if round(rough, 4):  # it shows as a percentage
            exception = f", except on {rough:.2%} of the area, where it is too rough"
        note(
            f"approximate: {self.field.domain.name} is not linear, and triangles follow it within "
            f"{tolerance:g}{exception}; --max-error sets that"
        )
        return {"max_error": tolerance}

    def nowhere(self, times: Sequence[float], place: str = "no area") -> str:
        """Say that the field has no value at some times."""
        domain = self.field.domain
        message = f"{domain.name} has a value in {place}"
        if self.z is not None:
            message += f" at z = {self.z}"
        if times:
            lifetime = np.array([domain.lower[-1], domain.upper[-1]])
            message += f" {spell_gaps(times, lifetime, domain.frame)}"
        return message

    @functools.cached_property
    def _lifetimes(self) -> tuple[Floats, Floats]:
        assert isinstance(self.field, MeshField)
        times = self.field.vertices[:, -1][self.field.simplices]
        return times.min(axis=1), times.max(axis=1)

    def _cells_spanning(self, start: float | None, end: float | None) -> Integers | slice:
        if start is None or end is None:
            return slice(None)
        first, last = self._lifetimes
        return np.flatnonzero((first <= end) & (start <= last))

    def _tuple_cells(self, field: TupleField, fixed: list[float], box: Sequence[float]) -> Floats:
        size = len(box) // 2
        pieces = field.pieces.cut(dict(enumerate(fixed, start=2)), box[:size], box[size:])
        cells, _, unbounded = dissected(pieces, size)
        if unbounded:
            raise self._unbounded()
        cells = disjoint(pieces, cells, overlaps(cells))
        values = cells.values([piece.values[field.domain.name] for piece in pieces])
        return np.concatenate([cells.points, values[..., None]], axis=2)

    def _unbounded(self) -> StdbError:
        return StdbError(f"{self.field.domain.name} has no bounds of its own: give --bbox W,S,E,N")


def _sections(field: MeshField, cells: Integers | slice, fixed: list[float]) -> Floats:
    """Cut some cells at the coordinates that follow x and y."""
    corners = field.simplices[cells]
    simplices = np.concatenate([field.vertices[corners], field.values[corners, None]], axis=2)
    for channel, level in reversed(list(enumerate(fixed, start=2))):
        simplices = section(simplices, channel, level)
    return simplices
