"""Reading Parquet and GeoParquet."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from stdb_formats.arrow import from_arrow
from stdb_formats.batching import BATCH_BYTES
from stdb_formats.columns import (
    UTC,
    WALL,
    Column,
    as_column,
    distinct_names,
    marked,
    unique_name,
    with_nulls,
)
from stdb_formats.errors import StdbError, require
from stdb_formats.limits import check_limit
from stdb_formats.notes import Tally, renumbering
from stdb_formats.records import Decoding, Layer
from stdb_formats.wkt import layer_with_shapes

_GEOMETRY_NAMES = ("geometry", "geom", "wkb", "wkb_geometry")
_NATIVE_TYPES = ("Geometry", "Geography")
_DEFAULT_CRS = "OGC:CRS84"
_NAMELESS_INDEX = "__index_level_0__"  # as pandas writes it
_BUFFER = 2**20  # bytes of each column that are read ahead


def read(path: Path, decoding: Decoding) -> list[Layer]:
    """Read the one table of a file."""
    with _opened(path) as file:
        check_limit("unzipped", sum(group.total_byte_size for group in _groups(file)), path)
        return [_layer(file.read(), file, path)]


def read_batches(path: Path, decoding: Decoding, rows: int) -> Iterator[Layer]:
    """Yield layers of at most ``rows`` rows, and fewer where rows are large."""
    notes, first = Tally(), 0
    with _opened(path, buffer_size=_BUFFER, pre_buffer=False) as file:
        import pyarrow

        for group in _groups(file):
            check_limit("unzipped", group.total_byte_size, path)
            rows = min(
                rows, 1 + BATCH_BYTES * max(1, group.num_rows) // max(1, group.total_byte_size)
            )
        batches = file.iter_batches(rows, use_threads=False)
        tables = (pyarrow.Table.from_batches([batch]) for batch in batches)
        for table in tables if file.metadata.num_rows else [file.read()]:
            with notes.listening(renumbering(first.__add__)):
                layer = _layer(table, file, path)
            yield layer
            first += len(table)
    notes.announce()


def count_rows(path: Path) -> int:
    """Say how many rows there are."""
    with _opened(path) as file:
        return file.metadata.num_rows


@contextmanager
def _opened(path: Path, **options: Any) -> Iterator[Any]:
    pyarrow = require("pyarrow", extra="tables", purpose="reading Parquet")
    parquet = require("pyarrow.parquet", extra="tables", purpose="reading Parquet")
    # Given a name, pyarrow might take it for the address of a server.
    with path.open("rb") as stream:
        try:
            yield parquet.ParquetFile(stream, **options)
        except (pyarrow.ArrowException, OSError, ValueError, LookupError, TypeError) as error:
            cause = str(error).partition("\n")[0][:100]
            raise StdbError(f"{path} is not a Parquet file, or is damaged: {cause}") from error


def _groups(file: Any) -> Iterator[Any]:
    return map(file.metadata.row_group, range(file.num_row_groups))


def _layer(table: Any, file: Any, path: Path) -> Layer:
    primary, about = geometry_column(file)
    kept = attribute_fields(file)
    names = distinct_names([name for name, _ in kept], path)
    columns = {name: _column(table[place]) for name, (_, place) in zip(names, kept, strict=True)}
    if primary is None:
        return layer_with_shapes(path.stem, columns, path)
    crs = about.get("crs", _DEFAULT_CRS)
    shapes = _shapes(table[primary].combine_chunks(), about.get("encoding", "WKB"), path)
    return Layer(path.stem, columns, shapes, json.dumps(crs) if isinstance(crs, dict) else crs)


def attribute_fields(file: Any) -> list[tuple[str, int]]:
    """Name and place the fields that are neither shapes, their boxes, nor pandas' row numbers."""
    from pyarrow import types

    primary, about = geometry_column(file)
    boxes = {steps[0] for steps in about.get("covering", {}).get("bbox", {}).values()}
    schema = file.schema_arrow
    return [
        (unique_name("index", schema.names) if field.name == _NAMELESS_INDEX else field.name, place)
        for place, field in enumerate(schema)
        if field.name not in (primary, *boxes)
        and not (field.name == _NAMELESS_INDEX and types.is_integer(field.type))
    ]


def geometry_column(file: Any) -> tuple[str | None, dict[str, Any]]:
    """Find the shapes, as GeoParquet describes them, or else by their type or their name."""
    metadata, schema = file.metadata.metadata or {}, file.schema_arrow
    if b"geo" in metadata:
        described = json.loads(metadata[b"geo"])
        if (primary := described["primary_column"]) in schema.names:
            return primary, dict(described["columns"][primary])
    for column in map(file.schema.column, range(len(file.schema))):
        if column.path in schema.names and str(column.logical_type).startswith(_NATIVE_TYPES):
            crs = json.loads(column.logical_type.to_json()).get("crs") or _DEFAULT_CRS
            return column.path, {"crs": _native_crs(crs, metadata)}
    for field in schema:
        if field.name.lower() in _GEOMETRY_NAMES and "binary" in str(field.type):
            return field.name, {"crs": None}
    return None, {}


def _native_crs(crs: Any, metadata: dict[bytes, bytes]) -> Any:
    """Parquet's own types name a CRS, give its number, or give the key of its PROJJSON."""
    match str(crs).partition(":"):
        case "srid", _, number:
            return None if number == "0" else f"EPSG:{number}"
        case "projjson", _, key:
            return metadata[key.encode()].decode()
    return crs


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
    if types.is_duration(kind) and kind.unit == "ns":  # too fine for Python's timedelta
        return as_column(list(map(_duration, array.cast(pyarrow.int64()).to_pylist())), "text")
    missing = from_arrow(array.is_null(), "int8") > 0
    if types.is_boolean(kind):
        return with_nulls((from_arrow(array, "int8") > 0) & ~missing, missing)
    if types.is_integer(kind) and kind != pyarrow.uint64():
        return with_nulls(np.where(missing, 0, from_arrow(array, "int64")), missing)
    if types.is_date(kind) or types.is_timestamp(kind):
        unit, dtype = ("s", "M8[D]") if types.is_date(kind) else (kind.unit, "M8[us]")
        moments = from_arrow(array, f"M8[{unit}]")
        times = np.where(missing, np.array("NaT", moments.dtype), moments).astype(dtype)
        return marked(times, UTC if getattr(kind, "tz", None) else WALL)
    if types.is_floating(kind):
        return as_column(np.where(missing, np.nan, from_arrow(array, f"float{kind.bit_width}")))
    if types.is_string(kind) or types.is_large_string(kind):
        texts = array.cast(pyarrow.large_string()).combine_chunks().dictionary_encode("encode")
        distinct = np.array(texts.dictionary.to_pylist(), dtype=object)
        return distinct[from_arrow(texts.indices, "int32")]
    values = array.to_pylist()
    if types.is_nested(kind):
        values = [
            v if v is None else json.dumps(v, default=str, ensure_ascii=False) for v in values
        ]
    return as_column(values)


def _duration(nanoseconds: int | None) -> str | None:
    """Spell a duration as pandas does, whose type this is: ``1 days 02:03:04.500000``."""
    if nanoseconds is None:
        return None
    days, rest = divmod(nanoseconds, 86_400 * 10**9)
    clock = str(np.datetime64(rest, "ns")).partition("T")[2]
    clock = clock.removesuffix(".000000000").removesuffix("000")
    return f"{days} days {'+' * (days < 0)}{clock}"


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
