"""Point relations: a row per sample."""

from collections.abc import MutableMapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from stdb.geometry.arrays import Bounds, Floats, Shapes
from stdb.relations.base import Relation, column_types, distinct_times
from stdb.relations.frame import Frame, crs_text
from stdb.relations.roles import Roles, usual_column
from stdb.relations.times import as_times, decode_times, held_times, read_times
from stdb_formats.columns import (
    UTC,
    WALL,
    Columns,
    ColumnType,
    as_column,
    clock_of,
    marked,
    row_count,
    to_floats,
    unique_name,
)
from stdb_formats.errors import StdbError


@dataclass(frozen=True, init=False, eq=False, repr=False)
class PointRelation(Relation):
    """Rows of x, y, optional z, optional t, and attributes.

    Build one from arrays, naming each attribute:

    >>> PointRelation(x=[0, 10, 10], y=[0, 0, 5], value=[1, 2, 3])
    <PointRelation points(x, y, value): 3>
    """

    kind: ClassVar[str] = "points"

    columns: Columns  # every attribute, and the coordinates, which are NaN for no geometry
    fits: MutableMapping[str, str]  # settings fitted to these rows; a store's copy persists

    def __init__(
        self, *, x: Any, y: Any, z: Any = None, t: Any = None, crs: Any = None, **attributes: Any
    ) -> None:
        given = {"x": x, "y": y, "z": z}
        columns = {
            axis: np.asarray(values, dtype=np.float64)
            for axis, values in given.items()
            if values is not None
        }
        frame = Frame(crs_text(crs))
        if t is not None:
            times, kind = read_times(t)
            frame = replace(frame, time=kind)
            columns["t"] = decode_times(times, frame)
            if kind == "calendar":
                columns["t"] = marked(columns["t"], clock_of(as_times(t)))
        roles = Roles(**{axis: axis for axis in columns}, id=usual_column("id", attributes))
        columns |= {name: as_column(values) for name, values in attributes.items()}
        if {column.shape for column in columns.values()} != {(columns["x"].size,)}:
            shapes = ", ".join(f"{name} {column.shape}" for name, column in columns.items())
            raise StdbError(f"the arrays must be one-dimensional and equally long, not {shapes}")
        vars(self).update(vars(self.from_columns(columns, roles=roles, frame=frame)))

    @classmethod
    def from_columns(
        cls, columns: Columns, *, roles: Roles, frame: Frame, name: str = "points"
    ) -> Self:
        """Wrap columns whose roles are settled."""
        points = object.__new__(cls)
        vars(points).update(
            columns=columns, roles=roles, frame=frame, name=name, origin={}, fits={}
        )
        return points

    @classmethod
    def from_shapes(
        cls, shapes: Shapes, attributes: Columns, *, roles: Roles, frame: Frame, name: str
    ) -> Self:
        """Turn point geometries into leading columns, named by ``roles`` or else x, y, z and m."""
        import shapely

        carried = {"x": "x", "y": "y"}
        if shapely.has_z(shapes).any():
            carried["height"] = "z"
        if shapely.has_m(shapes).any():
            carried["measure"] = "m"
        columns: Columns = {}
        names: dict[str, str | None] = {"height": None, "measure": None}
        for role, ordinate in carried.items():
            names[role] = free = unique_name(getattr(roles, role) or ordinate, attributes)
            columns[free] = getattr(shapely, f"get_{ordinate}")(shapes)
        return cls.from_columns(
            columns | attributes, roles=replace(roles, **names), frame=frame, name=name
        )

    def _rows(self) -> tuple[Columns, Shapes | None]:
        return self.columns, self.shapes

    def __len__(self) -> int:
        return row_count(self.columns)

    def coordinates(self, axis: str) -> Floats:
        """Return the x, y, z or t of every row as floats."""
        column = self.columns[self.roles.axes[axis]]
        return held_times(column, self.frame) if axis == "t" else to_floats(column)

    def on_clock(self, frame: Frame) -> Self:
        """Read times that have no offset by the clock of another frame, unless these have one."""
        name, own = self.roles.t, self.frame.clock
        if name is None or self.frame.time != "calendar" or not frame.clock.shift or own.zone:
            return self
        column = self.columns[name]
        if column.dtype != "datetime64[D]" or clock_of(column) != WALL:
            column = marked(frame.clock.held(column).astype("datetime64[us]"), UTC)
        own_frame = replace(self.frame, clock=frame.clock)
        return self.replace(columns=self.columns | {name: column}, frame=own_frame)

    @property
    def shapes(self) -> Shapes:
        """A Shapely point per row, None where a coordinate is missing."""
        import shapely

        ordinates = np.column_stack([to_floats(self.columns[name]) for name in self._carried])
        if self.roles.measure is None:
            shapes = shapely.points(ordinates)
        else:  # Shapely takes M from WKB only
            code = (3001 if self.roles.height else 2001).to_bytes(4, "little")
            shapes = shapely.from_wkb([b"\1" + code + r.tobytes() for r in ordinates.astype("<f8")])
        return np.where(np.isnan(ordinates[:, :2]).any(axis=1), np.array(None), shapes)

    @property
    def properties(self) -> Columns:
        """The columns that `shapes` does not carry."""
        return {name: column for name, column in self.columns.items() if name not in self._carried}

    @property
    def _carried(self) -> list[str]:
        roles = self.roles
        return [name for name in (roles.x, roles.y, roles.height, roles.measure) if name]

    @property
    def attributes(self) -> dict[str, ColumnType]:
        return column_types(self.columns)

    @property
    def bounds(self) -> Bounds | None:
        x, y = self.coordinates("x"), self.coordinates("y")
        placed = ~np.isnan(x + y)
        if not placed.any():
            return None
        x, y = x[placed], y[placed]
        return float(x.min()), float(y.min()), float(x.max()), float(y.max())

    @property
    def times(self) -> Floats:
        if self.roles.t is None:
            return np.empty(0)
        return distinct_times(self.columns[self.roles.t], self.frame)
