"""Writing Parquet, and GeoParquet 1.1."""

import itertools
import json
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from stdb_formats.arrow import from_arrow, to_arrow
from stdb_formats.atomic import replacing
from stdb_formats.columns import (
    Column,
    Columns,
    ColumnType,
    column_type,
    make_room,
    nulls,
    row_count,
    take,
)
from stdb_formats.errors import require
from stdb_formats.records import Layer
from stdb_formats.repeats import factorise

GEOMETRY = "geometry"
ROW_GROUP = 2**19  # rows, at least

_SAMPLE = 2**12  # values that show whether a column repeats itself


def write(layer: Layer, path: Path) -> None:
    """Write a layer, with its shapes as WKB in a last column."""
    require("pyarrow", extra="tables", purpose="writing Parquet")
    columns, metadata = layer.columns, {}
    if layer.shapes is not None:
        columns = make_room(columns, [GEOMETRY]) | {GEOMETRY: _wkb(layer.shapes)}
        metadata["geo"] = json.dumps(_geo(layer.shapes, layer.crs))
    types = {name: column_type(column) for name, column in columns.items()}
    if metadata:
        types[GEOMETRY] = "binary"  # even if every shape is null
    starts = range(0, max(1, row_count(columns)), ROW_GROUP)
    blocks = (take(columns, slice(start, start + ROW_GROUP)) for start in starts)
    with replacing(path) as draft, draft.open("wb") as stream:
        _write(blocks, types, metadata, stream)


def write_blocks(blocks: Iterable[Columns], stream: BinaryIO) -> None:
    """Write one or more blocks of rows that have the same columns and types, at flat memory.

    A column that is the very array of the block before is not converted again.
    """
    require("pyarrow", extra="tables", purpose="writing Parquet")
    blocks = iter(blocks)
    first = next(blocks)
    types = {name: column_type(column) for name, column in first.items()}
    _write(itertools.chain([first], blocks), types, {}, stream)


def _write(
    blocks: Iterable[Columns],
    types: dict[str, ColumnType],
    metadata: dict[str, str],
    stream: BinaryIO,
) -> None:
    import pyarrow.parquet

    groups = _row_groups(_batches(blocks, types))
    first = next(groups)
    # Computed reals do not compress, and trying costs more than writing them.
    noise = [name for name, kind in types.items() if kind == "real" and _is_noise(first[name])]
    others = [name for name in types if name not in noise]
    writer = pyarrow.parquet.ParquetWriter(
        stream,
        first.schema,
        use_dictionary=[name for name in others if types[name] != "binary"],
        compression=dict.fromkeys(others, "snappy") | dict.fromkeys(noise, "none"),
        write_statistics=[name for name in others if types[name] not in ("real", "binary", "text")],
        dictionary_pagesize_limit=2**22,
        store_schema=False,  # so that encoded text reads back as plain text
    )
    with writer, ThreadPoolExecutor(1) as background:  # pyarrow writes without holding the GIL
        writing: Future[None] = background.submit(writer.add_key_value_metadata, metadata)
        for group in itertools.chain([first], groups):
            writing.result()
            writing = background.submit(writer.write_table, group, row_group_size=2 * ROW_GROUP)
        writing.result()


def _batches(blocks: Iterable[Columns], types: dict[str, ColumnType]) -> Iterator[Any]:
    import pyarrow

    previous: Columns = {}
    arrays: dict[str, Any] = {}
    for block in blocks:
        for name, column in block.items():
            if column is not previous.get(name):
                arrays[name] = _array(column, types[name])
        previous = block
        yield pyarrow.record_batch(arrays)


def _row_groups(batches: Iterator[Any]) -> Iterator[Any]:
    import pyarrow

    for batch in batches:
        gathered, rows = [batch], len(batch)
        while rows < ROW_GROUP and (following := next(batches, None)) is not None:
            gathered.append(following)
            rows += len(following)
        yield pyarrow.Table.from_batches(gathered)


def _array(column: Column, kind: ColumnType) -> Any:
    import pyarrow

    if kind in ("text", "binary"):
        values, positions = factorise(column)
        array = to_arrow(values, nulls(values), binary=kind == "binary")
        return array if len(values) == len(column) else array.take(to_arrow(positions))
    array = to_arrow(np.ma.getdata(column), nulls(column))
    return array.cast(pyarrow.timestamp("us", "UTC")) if kind == "datetime" else array


def _is_noise(array: Any) -> bool:
    """Whether most values need all their digits, and few repeat."""
    sample = np.clip(from_arrow(array[:_SAMPLE].drop_null(), "float64"), -1e15, 1e15)
    return 2 * len(np.unique(sample[sample != np.round(sample, 9)])) > len(sample)


def _wkb(shapes: Column) -> Column:
    import shapely

    from stdb_formats.shapes import without_measures

    return shapely.to_wkb(without_measures(shapes), flavor="iso")


def _geo(shapes: Column, crs: str | None) -> dict[str, Any]:
    import pyproj
    import shapely

    from stdb_formats.shapes import TYPE_NAMES

    kinds, raised = shapely.get_type_id(shapes), shapely.has_z(shapes)
    names = {TYPE_NAMES[kind] for kind in np.unique(kinds[~raised]) if kind >= 0}
    names |= {f"{TYPE_NAMES[kind]} Z" for kind in np.unique(kinds[raised])}
    about = {
        "encoding": "WKB",
        "geometry_types": sorted(names),
        "crs": crs and pyproj.CRS.from_user_input(crs).to_json_dict(),
    }
    return {"version": "1.1.0", "primary_column": GEOMETRY, "columns": {GEOMETRY: about}}
