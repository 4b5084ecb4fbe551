"""The R-tree of a feature table, and the triggers that keep it true when the table is edited."""

import math
import sqlite3
from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from stdb_formats.geopackage.sql import insert, quoted

EXTENSION = "http://www.geopackage.org/spec120/#extension_rtree"

# A cell of a node, as SQLite's rtree module stores it. A node starts with its depth and count.
_CELL = np.dtype([("id", ">i8"), ("box", ">f4", 4)])
_NODE_HEADER = 4
_ROOT = 1

_HAS_SHAPE = "(NEW.{geom} NOT NULL AND NOT ST_IsEmpty(NEW.{geom}))"
_NO_SHAPE = "(NEW.{geom} IS NULL OR ST_IsEmpty(NEW.{geom}))"
_ADD = (
    "INSERT OR REPLACE INTO {index} VALUES (NEW.{key}, ST_MinX(NEW.{geom}), "
    "ST_MaxX(NEW.{geom}), ST_MinY(NEW.{geom}), ST_MaxY(NEW.{geom}));"
)
_REMOVE = "DELETE FROM {index} WHERE id = OLD.{key};"
_REMOVE_BOTH = "DELETE FROM {index} WHERE id IN (OLD.{key}, NEW.{key});"
_SAME_KEY, _NEW_KEY = "OLD.{key} = NEW.{key} AND ", "OLD.{key} != NEW.{key} AND "
_TRIGGERS = {  # the six that the standard names: event, condition, action
    "insert": ("INSERT", _HAS_SHAPE, _ADD),
    "update1": ("UPDATE OF {geom}", _SAME_KEY + _HAS_SHAPE, _ADD),
    "update2": ("UPDATE OF {geom}", _SAME_KEY + _NO_SHAPE, _REMOVE),
    "update3": ("UPDATE", _NEW_KEY + _HAS_SHAPE, _REMOVE + _ADD),
    "update4": ("UPDATE", _NEW_KEY + _NO_SHAPE, _REMOVE_BOTH),
    "delete": ("DELETE", "OLD.{geom} NOT NULL", _REMOVE),
}


def index_name(table: str, geometry: str) -> str:
    """Name the R-tree of a geometry column."""
    return f"rtree_{table}_{geometry}"


def add_functions(connection: sqlite3.Connection) -> None:
    """Give a connection the SQL functions that the triggers call."""
    for side, name in enumerate(("ST_MinX", "ST_MinY", "ST_MaxX", "ST_MaxY")):
        connection.create_function(name, 1, partial(_bound, side), deterministic=True)
    connection.create_function("ST_IsEmpty", 1, _is_empty, deterministic=True)


def _bound(side: int, blob: bytes | None) -> float | None:
    from stdb_formats.geopackage.blobs import decode

    return None if blob is None else decode([blob])[0].bounds[side]


def _is_empty(blob: bytes | None) -> bool | None:
    west = _bound(0, blob)
    return None if west is None else math.isnan(west)


def create_index(
    connection: sqlite3.Connection, table: str, key: str, geometry: str, boxes: NDArray[np.float64]
) -> None:
    """Index a table whose keys count from 1, given each row's min x, max x, min y and max y."""
    index = index_name(table, geometry)
    connection.execute(
        f"CREATE VIRTUAL TABLE {quoted(index)} USING rtree(id, minx, maxx, miny, maxy)"
    )
    rows = np.flatnonzero(~np.isnan(boxes).any(axis=1))
    if rows.size:
        _load(connection, index, rows + 1, boxes[rows])
    names = {"index": quoted(index), "key": quoted(key), "geom": quoted(geometry)}
    for suffix, parts in _TRIGGERS.items():
        event, condition, action = (part.format(**names) for part in parts)
        connection.execute(
            f"CREATE TRIGGER {quoted(f'{index}_{suffix}')} AFTER {event} ON {quoted(table)} "
            f"WHEN {condition} BEGIN {action} END"
        )
    connection.execute(
        "INSERT INTO gpkg_extensions VALUES (?, ?, 'gpkg_rtree_index', ?, 'write-only')",
        (table, geometry, EXTENSION),
    )


def _load(
    connection: sqlite3.Connection, index: str, ids: NDArray[np.intp], boxes: NDArray[np.float64]
) -> None:
    """Write a packed tree straight into the index's own tables, many times faster than inserts."""
    nodes, leaves, parents = (f"{index}_{part}" for part in ("node", "rowid", "parent"))
    (node_size,) = connection.execute(f"SELECT length(data) FROM {quoted(nodes)}").fetchone()
    try:
        connection.execute(f"DELETE FROM {quoted(nodes)}")
    except sqlite3.OperationalError:  # SQLite in defensive mode guards those tables
        insert(connection, index, [ids.tolist(), *boxes.T.tolist()])
        return
    cells = np.empty(len(ids), _CELL)
    with np.errstate(over="ignore"):  # round outwards, so that each box still holds its shape
        outwards = np.array([-np.inf, np.inf] * 2, dtype=np.float32)
        cells["id"], cells["box"] = ids, np.nextafter(boxes.astype(np.float32), outwards)
    capacity = (node_size - _NODE_HEADER) // _CELL.itemsize
    for depth, (numbers, groups) in enumerate(_levels(cells, capacity)):
        data = (_node(depth if len(groups) == 1 else 0, group, node_size) for group in groups)
        insert(connection, nodes, [numbers.tolist(), data])
        children = np.concatenate([group["id"] for group in groups])
        owners = np.repeat(numbers, [len(group) for group in groups])
        order = np.argsort(children)
        links = [children[order].tolist(), owners[order].tolist()]
        insert(connection, parents if depth else leaves, links)


def _levels(
    cells: NDArray[np.void], capacity: int
) -> Iterator[tuple[NDArray[np.intp], list[NDArray[np.void]]]]:
    """Yield the numbers and cells of each level's nodes, leaves first (sort-tile-recursive)."""
    first = _ROOT + 1
    while len(cells) > capacity:
        count = math.ceil(len(cells) / capacity)
        cells = cells[np.argsort(cells["box"][:, 0], kind="stable")]
        strip = np.arange(len(cells)) // (capacity * math.ceil(math.sqrt(count)))
        cells = cells[np.lexsort((cells["box"][:, 2], strip))]
        starts, numbers = np.arange(count) * capacity, np.arange(first, first + count)
        yield numbers, np.split(cells, starts[1:])
        boxes, cells = cells["box"], np.empty(count, _CELL)
        cells["id"] = numbers
        cells["box"][:, 0::2] = np.minimum.reduceat(boxes[:, 0::2], starts)
        cells["box"][:, 1::2] = np.maximum.reduceat(boxes[:, 1::2], starts)
        first += count
    yield np.array([_ROOT]), [cells]


def _node(depth: int, cells: NDArray[np.void], size: int) -> bytes:
    """Encode a node. Only the root records its depth."""
    header = depth.to_bytes(2, "big") + len(cells).to_bytes(2, "big")
    return (header + cells.tobytes()).ljust(size, b"\0")
