"""The SQL function ``stdb_value(relation, x, y[, z][, t])``."""

import math
from typing import Any

import numpy as np

from stdb.interpolation.fields import interpolate
from stdb.relations.field import Field
from stdb.relations.times import encode_times
from stdb.storage.store.contents import Contents
from stdb_formats.errors import StdbError
from stdb_formats.notes import note


class ValueFunction:
    """Evaluates the relations of one connection, each loaded once for as long as it is current."""

    def __init__(self, contents: Contents) -> None:
        self._contents = contents
        self._fields: dict[str, tuple[Field, int, int | None]] = {}

    def forget(self) -> None:
        self._fields.clear()

    def __call__(self, name: str, *coordinates: Any) -> float | None:
        try:
            value = _evaluate(self._field(str(name)), coordinates)
        except StdbError as error:
            note(f"stdb_value: {error}")  # SQLite itself says only that a function failed
            raise
        return None if math.isnan(value) else value

    def _field(self, name: str) -> Field:
        connection = self._contents.connection
        (version,) = connection.execute("PRAGMA data_version").fetchone()  # counts others' writes
        if name in self._fields:
            field, loaded_at, changes = self._fields[name]
            if loaded_at == version and changes in (None, connection.total_changes):
                return field
        relation = self._contents.load(name)
        editable = relation.kind != "constraints"  # by this connection's own SQL
        field = interpolate(relation)
        self._fields[name] = field, version, connection.total_changes if editable else None
        return field


def _evaluate(field: Field, coordinates: tuple[Any, ...]) -> float:
    axes = field.domain.axes
    if len(coordinates) != len(axes):
        raise StdbError(f"give the relation's name, then {', '.join(axes)}")
    if None in coordinates:
        return math.nan
    point = list(coordinates)
    if axes[-1] == "t" and isinstance(point[-1], str):  # a number is days, as in a query
        point[-1] = encode_times(point[-1], field.domain.frame)
    try:
        return float(field.evaluate(np.array([point], dtype=np.float64))[0])
    except ValueError as error:
        raise StdbError(f"the coordinates must be numbers: {error}") from error
