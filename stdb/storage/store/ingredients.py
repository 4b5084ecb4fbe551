"""Derived tuples in the store: the name of their rule, and its ingredients as arrays."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stdb.relations.derived_tuples import DerivedTuples, Ingredients
from stdb.relations.frame import Frame
from stdb_formats.columns import (
    Column,
    ColumnType,
    as_column,
    column_type,
    nulls,
    to_text,
    with_nulls,
)


def packed(tuples: DerivedTuples) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """Return a description as JSON values, and arrays by name."""
    tables, settings = tuples.ingredients()
    arrays: dict[str, NDArray[Any]] = {}
    for table, columns in tables.items():
        for position, column in enumerate(columns.values()):
            arrays[f"{table}.{position}"] = _data(column)
            if np.ma.is_masked(column):
                arrays[f"{table}.{position}.nulls"] = nulls(column)
    types = {
        table: [[name, column_type(column)] for name, column in columns.items()]
        for table, columns in tables.items()
    }
    return {"rule": tuples.rule, "count": len(tuples), "types": types, "settings": settings}, arrays


def unpacked(
    described: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]], frame: Frame
) -> DerivedTuples:
    """Undo `packed`."""
    from stdb.converters.region_tuples import RegionTuples
    from stdb.converters.site_tuples import SiteTuples

    rules: dict[str, type[DerivedTuples]] = {each.rule: each for each in (RegionTuples, SiteTuples)}
    tables = {
        table: {
            name: _column(arrays[f"{table}.{i}"], arrays.get(f"{table}.{i}.nulls"), kind)
            for i, (name, kind) in enumerate(types)
        }
        for table, types in described["types"].items()
    }
    ingredients = Ingredients(tables, described["settings"])
    tuples = rules[described["rule"]].from_ingredients(frame, ingredients)
    tuples.length = int(described["count"])
    return tuples


def _data(column: Column) -> NDArray[Any]:
    """Text, and binary values in hexadecimal, are the bytes of a JSON list."""
    if column.dtype != object:
        return np.ma.getdata(column)
    return np.frombuffer(json.dumps(to_text(column)).encode(), np.uint8)


def _column(data: NDArray[Any], missing: NDArray[Any] | None, kind: ColumnType) -> Column:
    if kind not in ("text", "binary"):
        return data if missing is None else with_nulls(data, missing)
    values = json.loads(data.tobytes())
    if kind == "binary":
        values = [None if each is None else bytes.fromhex(each) for each in values]
    return as_column(values, kind)
