"""A field that is linear on each simplex of a mesh, and its constraint relation."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from stdb.constraints.simplex_tuples import SimplexTuples
from stdb.constraints.sources import ListedTuples, Packed, TupleSource
from stdb.geometry.arrays import Booleans, Bounds, Floats, Integers
from stdb.geometry.mesh import Mesh
from stdb.geometry.ordering import z_order
from stdb.relations.constraints import ConstraintRelation
from stdb.relations.field import Domain, Estimates, Field, Interval, Series
from stdb.relations.frame import Frame
from stdb.relations.roles import Roles
from stdb_formats.columns import unique_name
from stdb_formats.errors import StdbError

BLOCK = 1 << 18  # points located at once, which bounds the memory of their weights


@dataclass(frozen=True, eq=False, repr=False)
class MeshField(Field):
    """Values at the vertices of a mesh over the domain's axes, linear inside each simplex."""

    domain: Domain
    mesh: Mesh  # in the frame's units
    values: Floats
    options: Mapping[str, Any] = field(default_factory=dict)

    @staticmethod
    def of(field: Field) -> "MeshField | None":
        """Return any field as a mesh, if it is exactly one."""
        mesh = field.exact_mesh()
        return mesh and MeshField(field.domain, *mesh, field.settings)

    @classmethod
    def from_simplices(
        cls,
        domain: Domain,
        vertices: Floats,
        values: Floats,
        simplices: Integers,
        settings: Mapping[str, Any],
    ) -> Self:
        """Take any simplices that do not overlap. They may leave gaps."""
        mesh = Mesh.from_simplices(vertices, simplices)
        return cls(domain, mesh, np.array(values, np.float64), settings)

    @classmethod
    def from_arrays(
        cls, domain: Domain, arrays: Mapping[str, np.ndarray], settings: Mapping[str, Any]
    ) -> Self:
        """Undo `to_arrays`. Kernels do not check their indices, so this does."""
        try:
            vertices, values, simplices, neighbours, convex = (
                np.asarray(arrays[name]).astype(kind, order="C", casting="same_kind")
                for name, kind in _ARRAYS.items()
            )
        except (KeyError, TypeError) as error:
            raise StdbError(f"the mesh of {domain.name} is damaged: {error}") from error
        if not (
            values.ndim == 1
            and convex.size == 1
            and 0 < len(domain.axes) <= 4
            and vertices.shape == (len(values), len(domain.axes))
            and simplices.shape[1:] == (len(domain.axes) + 1,)
            and neighbours.shape == simplices.shape
            and np.isfinite(vertices).all()
            and ((simplices >= 0) & (simplices < len(values))).all()
            and ((neighbours >= -1) & (neighbours < len(simplices))).all()
        ):
            raise StdbError(f"the mesh of {domain.name} is damaged: its arrays do not fit together")
        mesh = Mesh(vertices, simplices, neighbours, bool(convex.item()))
        return cls(domain, mesh, values, settings)

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Return all but the domain and the settings, as float64 and int32 arrays."""
        convex = np.array([self.mesh.convex], np.int32)
        arrays = self.vertices, self.values, self.simplices, self.mesh.neighbours, convex
        return dict(zip(_ARRAYS, arrays, strict=True))

    @property
    def vertices(self) -> Floats:
        return self.mesh.points

    @property
    def simplices(self) -> Integers:
        return self.mesh.simplices

    @property
    def settings(self) -> dict[str, Any]:
        return dict(self.options)

    def evaluate(self, points: Floats) -> Floats:
        estimates = np.empty(len(points))
        for start in range(0, len(points), BLOCK):
            block = self.domain.unwrapped(points[start : start + BLOCK])
            estimates[start : start + BLOCK] = self.mesh.stencil(block).apply(self.values)
        return estimates

    def series(self, places: Floats) -> Series:
        # Along a curve, each place finds the cells of the one before still in the cache.
        order = z_order(places)
        along, back = super().series(places[order]), np.argsort(order)
        step = BLOCK // max(len(places), 1) + 1

        def at_times(times: Floats) -> Estimates:
            values = np.empty((len(times), len(places)))
            for start in range(0, len(times), step):
                rows = slice(start, start + step)
                values[rows] = along(times[rows]).values.take(back, axis=1)
            return Estimates(values)

        return at_times

    def exact_slice(
        self, fixed: Sequence[float], bounds: Bounds | None = None, during: Interval | None = None
    ) -> Floats:
        from stdb.geometry.clipping import between, section

        corners = self.simplices
        if "t" in self.domain.axes:
            (start, end), (first, last) = during or (fixed[-1], fixed[-1]), self._lifetimes
            corners = corners[(first <= end) & (start <= last)]
        cells = np.concatenate([self.vertices[corners], self.values[corners, None]], axis=2)
        for channel, level in reversed(list(enumerate(fixed, start=2))):
            cells = section(cells, channel, level)
        return between(cells, 2, [during]) if during else cells

    def exact_mesh(self) -> tuple[Mesh, Floats]:
        return self.mesh, self.values

    def key_points(self) -> Floats:
        return self.vertices

    @cached_property
    def _lifetimes(self) -> tuple[Floats, Floats]:
        times = self.vertices[:, -1][self.simplices]
        return times.min(axis=1), times.max(axis=1)


_ARRAYS = {
    "vertices": np.float64,
    "values": np.float64,
    "simplices": np.int32,
    "neighbours": np.int32,
    "convex": np.int32,
}
_DOMAIN_ARRAYS = ("lower", "upper", "times")


class MeshTuples(SimplexTuples):
    """The tuples of a mesh field, over a variable for each axis and then the value."""

    def __init__(self, surface: MeshField, variables: tuple[str, ...]) -> None:
        super().__init__(surface.vertices, surface.values, surface.simplices, variables)
        self.surface = replace(surface, domain=replace(surface.domain, name=variables[-1]))
        self.bounds, self.times = surface.bounds, surface.times
        self.sample_points = surface.vertices

    def read_as(self, frame: Frame, axes: Mapping[str, str], value: str | None) -> TupleSource:
        domain = self.surface.domain
        if (axes, value) != (dict(zip(domain.axes, self.variables, strict=False)), domain.name):
            return ListedTuples(self)
        if frame == domain.frame:
            return self
        surface = replace(self.surface, domain=replace(domain, frame=frame))
        return MeshTuples(surface, self.variables)

    def field(self, value: str) -> MeshField | None:
        return self.surface if value == self.variables[-1] else None

    def select_cells(self, wanted: Callable[[Floats], Booleans]) -> TupleSource:
        cells = self.simplices[wanted(self.vertices[self.simplices])]
        if not len(cells):
            return ListedTuples(())
        used, corners = np.unique(cells, return_inverse=True)
        vertices, whole = self.vertices[used], self.surface.domain
        times = whole.times[np.isin(whole.times, vertices[:, -1])]
        domain = replace(whole, lower=vertices.min(axis=0), upper=vertices.max(axis=0), times=times)
        part = MeshField.from_simplices(
            domain, vertices, self.values[used], corners.reshape(cells.shape), self.surface.settings
        )
        return MeshTuples(part, self.variables)

    def packed(self) -> Packed:
        domain = self.surface.domain
        described = {"value": domain.name, "axes": domain.axes, "settings": self.surface.settings}
        extent = {f"domain.{name}": getattr(domain, name) for name in _DOMAIN_ARRAYS}
        return Packed("mesh", described, extent | self.surface.to_arrays())

    @classmethod
    def unpacked(cls, packed: Packed, frame: Frame, variables: tuple[str, ...]) -> Self:
        """Undo `packed`."""
        _, described, arrays = packed
        extent = [arrays[f"domain.{name}"] for name in _DOMAIN_ARRAYS]
        domain = Domain(described["value"], frame, tuple(described["axes"]), *extent)
        return cls(MeshField.from_arrays(domain, arrays, described["settings"]), variables)


def surface_relation(field: MeshField) -> ConstraintRelation:
    """Return a linear tuple per simplex, over x, y[, z][, t] and the value."""
    domain = field.domain
    value = unique_name(domain.name, domain.axes)
    variables = (*domain.axes, value)
    return ConstraintRelation(
        name="surface",
        frame=domain.frame,
        roles=Roles(**{axis: axis for axis in domain.axes}, value=value),
        variables=variables,
        tuples=MeshTuples(field, variables),
    )
