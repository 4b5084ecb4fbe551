"""Reading Parquet and GeoParquet."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from stdb_formats.columns import Column, as_column, distinct_names, with_nulls
from stdb_formats.errors import StdbError, require
from stdb_formats.limits import check_limit
from stdb_formats.records import Decoding, Layer
from stdb_formats.wkt import layer_with_shapes

_GEOMETRY_NAMES = ("geometry", "geom", "wkb", "wkb_geometry")


def read(path: Path, decoding: Decoding) -> list[Layer]:
    """Read the one table of a file."""
    pyarrow = require("pyarrow", extra="tables", purpose="reading Parquet")
    parquet = require("pyarrow.parquet", extra="tables", purpose="reading Parquet")
    # Given a name, pyarrow might take it for the address of a server.
    with path.open("rb") as stream:
        try:
            file = parquet.ParquetFile(stream)
            groups = map(file.metadata.row_group, range(file.num_row_groups))
            check_limit("unzipped", sum(group.total_byte_size for group in groups), path)
            return [_layer(file.read(), (file.metadata.metadata or {}).get(b"geo"), path)]
        except (pyarrow.ArrowException, OSError, ValueError, LookupError, TypeError) as error:
            cause = str(error).partition("\n")[0][:100]
            raise StdbError(f"{path} is not a Parquet file, or is damaged: {cause}") from error


def _layer(table: Any, geo: bytes | None, path: Path) -> Layer:
    primary, about = _geometry_column(table, geo)
    boxes = {steps[0] for steps in about.get("covering", {}).get("bbox", {}).values()}
    kept = [
        (name, array)
        for name, array in zip(table.column_names, table.columns, strict=True)
        if name not in (primary, *boxes, "__index_level_0__")  # the last is pandas' row number
    ]
    names = distinct_names([name for name, _ in kept], path)
    columns = {name: _column(array) for name, (_, array) in zip(names, kept, strict=True)}
    if primary is None:
        return layer_with_shapes(path.stem, columns, path)
    crs = about.get("crs", "OGC:CRS84")
    shapes = _shapes(table[primary].combine_chunks(), about.get("encoding", "WKB"), path)
    return Layer(path.stem, columns, shapes, json.dumps(crs) if isinstance(crs, dict) else crs)


def _geometry_column(table: Any, geo: bytes | None) -> tuple[str | None, dict[str, Any]]:
    if geo is not None:
        described = json.loads(geo)
        if (primary := described["primary_column"]) in table.column_names:
            return primary, dict(described["columns"][primary])
    for field in table.schema:
        if field.name.lower() in _GEOMETRY_NAMES and "binary" in str(field.type):
            return field.name, {"crs": None}
    return None, {}


def _column(array: Any) -> Column:
    import pyarrow
    from pyarrow import types

    kind = array.type
    if types.is_dictionary(kind):
        return _column(array.cast(kind.value_type))
    if types.is_decimal(kind):  # by way of text, which rounds once
        whole = kind.scale == 0
        texts = array.cast(pyarrow.string())
        if whole:
            return as_column([text and int(text) for text in texts.to_pylist()])
        return _column(texts.cast(pyarrow.float64()))
    if types.is_boolean(kind) or (types.is_integer(kind) and kind != pyarrow.uint64()):
        filled = array.fill_null(False if types.is_boolean(kind) else 0)
        return with_nulls(as_column(filled.to_numpy()), array.is_null().to_numpy())
    if types.is_date(kind):
        return as_column(array.cast(pyarrow.date32()).to_numpy().astype("datetime64[D]"))
    if types.is_timestamp(kind):
        return as_column(array.to_numpy().astype("datetime64[us]"))
    if types.is_floating(kind):
        return as_column(array.to_numpy())
    if types.is_string(kind) or types.is_large_string(kind):
        return np.array(array.to_numpy(), dtype=object)
    values = array.to_pylist()
    if types.is_nested(kind):
        values = [
            v if v is None else json.dumps(v, default=str, ensure_ascii=False) for v in values
        ]
    return as_column(values)


def _shapes(array: Any, encoding: str, path: Path) -> Column:
    import shapely

    array = getattr(array, "storage", array)
    try:
        if encoding.upper() == "WKB":
            return shapely.from_wkb(np.array(array.to_pylist(), dtype=object))
        present = ~array.is_null().to_numpy(zero_copy_only=False)
        offsets: list[Column] = []
        while hasattr(array, "offsets"):  # GeoArrow nests lists down to a struct of ordinates
            offsets.insert(0, array.offsets.to_numpy())
            array = array.values
        ordinates = np.column_stack(
            [each.to_numpy(zero_copy_only=False) for each in array.flatten()]
        )
        kind = shapely.GeometryType[encoding.upper()]
        shapes = shapely.from_ragged_array(kind, ordinates[:, :3], offsets or None)
    except (shapely.errors.ShapelyError, NotImplementedError) as error:
        raise StdbError(f"{path}: a shape cannot be read: {error}") from error
    return np.where(present, shapes, np.array(None))
