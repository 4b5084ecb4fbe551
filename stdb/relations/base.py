"""What every kind of relation has in common, and the plain table."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from stdb.geometry.arrays import Bounds, Floats, Shapes
from stdb.relations.dataframes import to_dataframe
from stdb.relations.frame import Frame
from stdb.relations.roles import Roles, find_column, fold, value_candidates
from stdb.relations.times import held_times
from stdb.relations.values import guess_value, note_guess, read_value
from stdb_formats.columns import Column, Columns, ColumnType, column_type, row_count
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.notes import flag, listed
from stdb_formats.quantities import PLAIN, Notation


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Relation(ABC):
    """Named, typed attributes in a frame. Relations never change: operations return new ones."""

    kind: ClassVar[str]  # points, regions, voronoi, constraints or table

    name: str = "relation"  # the default name of a target
    frame: Frame = field(default_factory=Frame)
    roles: Roles = field(default_factory=Roles)
    # The "source", "method" and "options" that it came from, as JSON values.
    origin: Mapping[str, Any] = field(default_factory=dict)
    notation: Notation = PLAIN  # how to read a value that is text, such as <0.5

    @abstractmethod
    def __len__(self) -> int:
        """Count the rows, shapes or tuples."""

    @property
    @abstractmethod
    def attributes(self) -> dict[str, ColumnType]:
        """The type of each attribute, by name."""

    @property
    def bounds(self) -> Bounds | None:
        """West, south, east and north; None without a bounded geometry."""
        return None

    @property
    def times(self) -> Floats:
        """The distinct times at which something was observed or changes, in order."""
        return np.empty(0)

    @property
    def crs(self) -> str | None:
        """The CRS as an authority's code or WKT; None when unknown."""
        return self.frame.crs

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some fields changed."""
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed

    def with_value(self, value: str | None) -> Self:
        """Return the relation with the attribute ``value``, if one is named, as its value."""
        if value is None:
            return self
        name = find_column(value, self.attributes, option="--value", where=self.name)
        return self.replace(roles=replace(self.roles, value=name))

    def measured(self) -> Self:
        """Return the relation with its value settled and numeric, noting any guess and repair."""
        if (columns := self._value_columns()) is None:
            return self.with_value(self.value_name())
        name = guess_value(columns, self.roles, self.name)
        if self.roles.value is None:
            note_guess(name, columns, self.roles, self.origin)
        columns = read_value(columns, name, self.origin.get("source", self.name), self.notation)
        return self._with_value_columns(columns).replace(roles=replace(self.roles, value=name))

    def has_value(self) -> bool:
        """Whether one attribute is named as the value, or stands out as it."""
        try:
            columns = self._value_columns()
            return bool(guess_value(columns, self.roles, "") if columns else self.value_name())
        except StdbError:
            return False

    def _value_columns(self) -> Columns | None:
        """Return the columns among which the value is; None if there are no rows."""
        return getattr(self, "columns", None)

    def _with_value_columns(self, columns: Columns) -> Self:
        return self.replace(columns=columns)

    def value_name(self) -> str:
        """Name the attribute that holds the measurement, or ask for it."""
        candidates = self.value_candidates()
        named = [name for name in self.attributes if fold(name) == "value"]
        # One stray word makes a column text, and a code beside it must not take its place.
        if self.roles.value is None and [self.attributes[name] for name in named] == ["text"]:
            raise StdbError(
                f"{self.name}: {named[0]!r} is text; {flag('value', named[0])} reads it as "
                "numbers, with --nodata for the words that mean missing, or --value names another "
                "column"
            )
        if not candidates:
            raise StdbError(
                f"{self.name} has no numeric column to use as the value; --value names one of "
                f"{listed(list(self.attributes), 20) or 'its columns, but it has none'}"
            )
        if len(candidates) > 1:
            raise StdbError(f"{self.name}: choose with --value among {listed(candidates, 20)}")
        if (kind := self.attributes[candidates[0]]) not in ("integer", "real", "boolean"):
            raise StdbError(f"{self.name}: the value {candidates[0]!r} is {kind}, not a number")
        return candidates[0]

    def value_candidates(self) -> list[str]:
        """List the attributes that could be the value."""
        return value_candidates(self.attributes, self.roles)

    def to_dataframe(self) -> Any:
        """Return a GeoDataFrame if there is geometry and GeoPandas, else a pandas DataFrame."""
        return to_dataframe(
            *self._rows(), self.crs, keep_shapes=self.kind in ("regions", "voronoi")
        )

    def _rows(self) -> tuple[Columns, Shapes | None]:
        raise StdbError(
            f"{self.name} holds constraints, not rows; to_regions or to_points makes rows"
        )

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name}({', '.join(self.attributes)}): {len(self):,}>"


def unexpected(given: object, wanted: str) -> UsageError:
    """Make the error for an argument that should have been a relation."""
    if hasattr(given, "as_field"):
        return UsageError(f"expected {wanted}, not the raster {given!r}")
    if hasattr(given, "iloc"):
        return UsageError(f"expected {wanted}; stdb.from_dataframe makes one of a data frame")
    return UsageError(f"expected {wanted}, not {given!r:.60}; stdb.read opens files")


def no_coordinates(relation: Relation) -> StdbError:
    """Refuse a relation that has no x and y."""
    return StdbError(f"{relation.name} has no coordinates; name them with --x-col and --y-col")


def column_types(columns: Mapping[str, Column]) -> dict[str, ColumnType]:
    """Name the type of each column."""
    return {name: column_type(column) for name, column in columns.items()}


def distinct_times(column: Column, frame: Frame) -> Floats:
    """List the times in a column, in order."""
    times = np.unique(held_times(column, frame))
    return times[~np.isnan(times)]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Table(Relation):
    """Rows with no geometry: plain CSV data, zonal results, finite answers to queries."""

    kind: ClassVar[str] = "table"

    columns: Columns  # a NumPy array per attribute; null is NaN, NaT, None or masked

    def __len__(self) -> int:
        return row_count(self.columns)

    @property
    def attributes(self) -> dict[str, ColumnType]:
        return column_types(self.columns)

    @property
    def times(self) -> Floats:
        if self.roles.t is None:
            return np.empty(0)
        return distinct_times(self.columns[self.roles.t], self.frame)

    def _rows(self) -> tuple[Columns, Shapes | None]:
        return self.columns, None
