"""Writing Parquet, and GeoParquet 1.1."""

import itertools
import json
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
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
from stdb_formats.notes import Tally
from stdb_formats.records import Layer
from stdb_formats.repeats import factorise

GEOMETRY = "geometry"
ROW_GROUP = 2**19  # rows, unless they reach `_GROUP_BYTES` first
_GROUP_BYTES = 2**25

_SAMPLE = 2**12  # values that show whether a column repeats itself


def write(layer: Layer, path: Path) -> None:
    """Write a layer, with its shapes as WKB in a last column."""
    write_batches([layer], path)


def write_batches(layers: Iterable[Layer], path: Path) -> None:
    """Write one or more layers that have the same columns, of the types that the first has."""
    require("pyarrow", extra="tables", purpose="writing Parquet")
    losses, metadata = Tally(), dict[str, str]()
    types: dict[str, ColumnType] = {}

    def blocks() -> Iterator[Columns]:
        kinds: set[str] = set()
        for layer in layers:
            columns = layer.columns
            if layer.shapes is not None:
                with losses.listening():
                    columns = make_room(columns, [GEOMETRY]) | {GEOMETRY: wkb_of(layer.shapes)}
                kinds |= geometry_types(layer.shapes)
                types[GEOMETRY] = "binary"  # even if every shape is null
            for name, column in columns.items():
                types.setdefault(name, column_type(column))
            for start in range(0, max(1, row_count(columns)), ROW_GROUP):
                yield take(columns, slice(start, start + ROW_GROUP))
        if layer.shapes is not None:
            metadata["geo"] = json.dumps(describe(kinds, layer.crs))

    with replacing(path) as draft, draft.open("wb") as stream:
        _write(blocks(), types, metadata, stream)
    losses.announce()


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
    """Write blocks. ``types`` is read after the first, and ``metadata`` after the last."""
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
        writing = background.submit(writer.write_table, first, row_group_size=2 * ROW_GROUP)
        del first
        for group in groups:
            writing.result()
            writing = background.submit(writer.write_table, group, row_group_size=2 * ROW_GROUP)
        writing.result()
        writer.add_key_value_metadata(metadata)


def _batches(blocks: Iterable[Columns], types: dict[str, ColumnType]) -> Iterator[Any]:
    import pyarrow

    previous: Columns = {}
    arrays: dict[str, Any] = {}
    for block in blocks:
        for name, column in block.items():
            if column is not previous.get(name):
                arrays[name] = as_array(column, types[name])
        previous = block
        yield pyarrow.record_batch(arrays)


def _row_groups(batches: Iterator[Any]) -> Iterator[Any]:
    import pyarrow

    for batch in batches:
        gathered, rows, size = [batch], len(batch), batch.get_total_buffer_size()
        while rows < ROW_GROUP and size < _GROUP_BYTES:
            if (following := next(batches, None)) is None:
                break
            gathered.append(following)
            rows, size = rows + len(following), size + following.get_total_buffer_size()
        yield pyarrow.Table.from_batches(gathered)


def as_array(column: Column, kind: ColumnType) -> Any:
    """Make an Arrow array of a column."""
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


def wkb_of(shapes: Column) -> Column:
    """Spell shapes as GeoParquet has them."""
    import shapely

    from stdb_formats.shapes import without_measures

    return shapely.to_wkb(without_measures(shapes), flavor="iso")


def geometry_types(shapes: Column) -> set[str]:
    """Name the types of some shapes as GeoParquet does."""
    import shapely

    from stdb_formats.shapes import TYPE_NAMES

    kinds, raised = shapely.get_type_id(shapes), shapely.has_z(shapes)
    names = {TYPE_NAMES[kind] for kind in np.unique(kinds[~raised]) if kind >= 0}
    return names | {f"{TYPE_NAMES[kind]} Z" for kind in np.unique(kinds[raised])}


def describe(names: set[str], crs: str | None) -> dict[str, Any]:
    """Return the metadata of shapes of these types."""
    import pyproj

    about = {
        "encoding": "WKB",
        "geometry_types": sorted(names),
        "crs": crs and pyproj.CRS.from_user_input(crs).to_json_dict(),
    }
    return {"version": "1.1.0", "primary_column": GEOMETRY, "columns": {GEOMETRY: about}}
