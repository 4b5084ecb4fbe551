"""More rows for a Parquet file, whose fields keep their types and which keeps its metadata."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from stdb_formats.arrow import from_arrow, to_arrow
from stdb_formats.columns import Column, column_type, distinct_names, nulls, to_list
from stdb_formats.errors import StdbError
from stdb_formats.notes import note, quietly
from stdb_formats.parquet.reader import attribute_fields, geometry_column
from stdb_formats.parquet.writer import GEOMETRY, as_array, describe, geometry_types, wkb_of
from stdb_formats.records import Layer
from stdb_formats.wkt import COLUMN, columns_with_wkt


def append(old: Layer, added: Layer, path: Path, draft: Path) -> None:
    """Write to ``draft`` the table of ``path``, which reads as ``old``, and then the new rows."""
    import pyarrow
    import pyarrow.parquet

    with path.open("rb") as stream:
        file = pyarrow.parquet.ParquetFile(stream)
        table = file.read()
    metadata = dict(table.schema.metadata or {})
    primary, about = geometry_column(file)
    fields = attribute_fields(file)
    with quietly():
        names = distinct_names([name for name, _ in fields], path)
    columns = dict(added.columns)
    given: dict[int, Any] = {}  # the new rows of each field
    for name, (_, place) in zip(names, fields, strict=True):
        column = columns.pop(name) if name in old.columns else columns_with_wkt(added)[COLUMN]
        table, given[place] = _fitted(table, place, column)
    for name, column in columns.items():
        array = given[table.num_columns] = _plain(column)
        table = table.append_column(name, pyarrow.nulls(len(table), array.type))
    if primary is not None and added.shapes is not None:
        if about.get("encoding", "WKB").upper() != "WKB":
            raise StdbError(f"cannot append: {path} has GeoArrow shapes, and stdb writes only WKB")
        given |= _shapes(table.schema, primary, about, added.shapes)
        metadata[b"geo"] = json.dumps(_described(metadata, primary, old, added.shapes))

    arrays = [
        given[place] if place in given else _unnamed(table[place], len(added))
        for place in range(table.num_columns)
    ]
    schema = pyarrow.schema(
        field.with_nullable(field.nullable or array.null_count > 0)
        for field, array in zip(table.schema, arrays, strict=True)
    ).with_metadata(metadata)
    both = [pyarrow.Table.from_arrays(each, schema=schema) for each in (table.columns, arrays)]
    first = file.metadata.row_group(0).column(0).compression if file.num_row_groups else "snappy"
    with draft.open("wb") as stream:
        compression = "snappy" if first == "UNCOMPRESSED" else first.removesuffix("_RAW")
        pyarrow.parquet.write_table(pyarrow.concat_tables(both), stream, compression=compression)


def _plain(column: Column) -> Any:
    return as_array(column, column_type(column))


def _fitted(table: Any, place: int, column: Column) -> tuple[Any, Any]:
    """Give new values the type of a field, or else give the field a type that holds them."""
    import pyarrow

    field, array = table.field(place), _plain(column)
    if nulls(column).all():
        return table, pyarrow.nulls(len(column), field.type)
    with suppress(pyarrow.ArrowException, ValueError, TypeError):
        if pyarrow.types.is_nested(field.type):
            values = [text and json.loads(text) for text in to_list(column)]
            return table, pyarrow.array(values, field.type)
        exact = array.cast(pyarrow.string()) if pyarrow.types.is_decimal(field.type) else array
        narrow = exact.cast(field.type)
        if pyarrow.types.is_float32(field.type):  # it holds 0.1 as well as it holds the old rows
            decimals = from_arrow(narrow.drop_null(), "float32").astype(str).astype(float)
            if np.array_equal(decimals, column[~nulls(column)]):
                return table, narrow
        if exact is not array or narrow.cast(array.type).equals(array):
            return table, narrow
    try:
        wider = table[place].cast(array.type)
    except pyarrow.ArrowException as error:
        raise StdbError(
            f"cannot append: {field.name!r} is {field.type}, which does not hold the new values"
        ) from error
    note(f"{field.name} is widened from {field.type} to {array.type}, to hold the new values")
    return table.set_column(place, field.with_type(array.type), wider), array


def _unnamed(old: Any, count: int) -> Any:
    """Continue pandas' row numbers."""
    start = int(from_arrow(old.drop_null(), "int64").max(initial=-1)) + 1
    return to_arrow(np.arange(start, start + count)).cast(old.type)


def _shapes(schema: Any, primary: str, about: dict[str, Any], shapes: Column) -> dict[int, Any]:
    """Return the shapes and any boxes that cover them, by the places of their fields."""
    import pyarrow
    import shapely

    place = schema.get_field_index(primary)
    arrays = {place: as_array(wkb_of(shapes), "binary").cast(schema.field(place).type)}
    if covering := about.get("covering", {}).get("bbox"):
        place = schema.get_field_index(covering["xmin"][0])
        sides = dict(zip(("xmin", "ymin", "xmax", "ymax"), shapely.bounds(shapes).T, strict=True))
        values = {covering[side][-1]: bounds for side, bounds in sides.items()}
        parts = []
        for field in schema.field(place).type:
            bounds = values.get(field.name, np.full(len(shapes), np.nan))
            if pyarrow.types.is_float32(field.type):
                outwards = np.float32(-np.inf if field.name.endswith("min") else np.inf)
                bounds = np.nextafter(bounds.astype(np.float32), outwards)
            parts.append(to_arrow(bounds))
        arrays[place] = pyarrow.StructArray.from_arrays(
            parts, fields=list(schema.field(place).type)
        )
    return arrays


def _described(metadata: dict[bytes, Any], primary: str, old: Layer, shapes: Column) -> Any:
    """Let the GeoParquet metadata cover the new shapes."""
    import shapely

    if b"geo" not in metadata:  # pyarrow would not write Parquet's own type again
        about = describe(set(), old.crs)["columns"][GEOMETRY]
        return describe(set(), None) | {"primary_column": primary, "columns": {primary: about}}
    described = json.loads(metadata[b"geo"])
    about = described["columns"][primary]
    if about.get("geometry_types") or not len(old):
        about["geometry_types"] = sorted(
            {*about.get("geometry_types", ()), *geometry_types(shapes)}
        )
    if (box := about.pop("bbox", None)) and len(box) == 4 and box[0] <= box[2]:
        boxes = np.vstack([box, shapely.bounds(shapes)])
        about["bbox"] = [*np.nanmin(boxes[:, :2], 0).tolist(), *np.nanmax(boxes[:, 2:], 0).tolist()]
    about.pop("orientation", None)
    return described
