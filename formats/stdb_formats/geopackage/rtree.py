"""The R-tree of a feature table, and the triggers that keep it true when the table is edited."""

import math
import sqlite3
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from stdb_formats.geopackage.sql import has_table, insert, literal, quoted

EXTENSION = "http://www.geopackage.org/spec120/#extension_rtree"

# A cell of a node, as SQLite's rtree module stores it. A node starts with its depth and count.
_CELL = np.dtype([("id", ">i8"), ("box", ">f4", 4)])
_NODE_HEADER = 4
_ROOT = 1
_PACKED_AT_ONCE = 2**19  # rows, which bounds the memory; each such run is tiled by itself
_ROUNDING = 2.0**-20  # more than a box's side is moved on its way to 32 bits, as a share of it
_SIDES = ("minx", "maxx", "miny", "maxy")

_HAS_SHAPE = "(NEW.{geom} NOT NULL AND NOT ST_IsEmpty(NEW.{geom}))"
_NO_SHAPE = "(NEW.{geom} IS NULL OR ST_IsEmpty(NEW.{geom}))"
_HAD_SHAPE, _HAD_NONE = (" AND " + each.replace("NEW", "OLD") for each in (_HAS_SHAPE, _NO_SHAPE))
_ENTRY = (
    "INTO {index} VALUES (NEW.{key}, ST_MinX(NEW.{geom}), "
    "ST_MaxX(NEW.{geom}), ST_MinY(NEW.{geom}), ST_MaxY(NEW.{geom}));"
)
_ADD = "INSERT OR REPLACE " + _ENTRY
_MOVE = (
    "UPDATE {index} SET minx = ST_MinX(NEW.{geom}), maxx = ST_MaxX(NEW.{geom}), "
    "miny = ST_MinY(NEW.{geom}), maxy = ST_MaxY(NEW.{geom}) WHERE id = NEW.{key};"
)
_REMOVE = "DELETE FROM {index} WHERE id = OLD.{key};"
_REMOVE_BOTH = "DELETE FROM {index} WHERE id IN (OLD.{key}, NEW.{key});"
_SAME_KEY, _NEW_KEY = "OLD.{key} = NEW.{key} AND ", "OLD.{key} != NEW.{key} AND "
_TRIGGERS = {  # as the standard names them: event, condition, action
    "insert": ("INSERT", _HAS_SHAPE, _ADD),
    "update1": ("UPDATE OF {geom}", _SAME_KEY + _HAS_SHAPE, _ADD),
    "update2": ("UPDATE OF {geom}", _SAME_KEY + _NO_SHAPE, _REMOVE),
    "update3": ("UPDATE", _NEW_KEY + _HAS_SHAPE, _REMOVE + _ADD),
    "update4": ("UPDATE", _NEW_KEY + _NO_SHAPE, _REMOVE_BOTH),
    "update5": ("UPDATE", _NEW_KEY + _HAS_SHAPE, _REMOVE + _ADD),
    "update6": ("UPDATE OF {geom}", _SAME_KEY + _HAS_SHAPE + _HAD_SHAPE, _MOVE),
    "update7": ("UPDATE OF {geom}", _SAME_KEY + _HAS_SHAPE + _HAD_NONE, "INSERT " + _ENTRY),
    "delete": ("DELETE", "OLD.{geom} NOT NULL", _REMOVE),
}
# Version 1.4 replaced two triggers by three, since an upsert broke the old ones.
_VERSION_1_4 = 10400
_ONLY_BEFORE, _ONLY_SINCE = ("update1", "update3"), ("update5", "update6", "update7")


def index_name(table: str, geometry: str) -> str:
    """Name the R-tree of a geometry column."""
    return f"rtree_{table}_{geometry}"


def kept_index(connection: sqlite3.Connection, table: str, geometry: str) -> str | None:
    """Name a column's R-tree, unless it has none, or lacks the triggers that follow edits."""
    index = index_name(table, geometry)
    triggers = connection.execute(
        "SELECT lower(substr(name, ?)) FROM sqlite_master "
        "WHERE type = 'trigger' AND tbl_name = ? COLLATE NOCASE",
        (len(index) + 2, table),
    )
    present = {suffix for (suffix,) in triggers}
    kept = {"insert", "delete"} <= present and not present.isdisjoint(("update1", "update6"))
    return index if kept and has_table(connection, index) else None


def ids_meeting(index: str, boxes: Iterable[Sequence[float]]) -> str:
    """Spell a query for the rows whose envelopes may meet some boxes, each W, S, E and N."""
    tests = ("maxx >=", "maxy >=", "minx <=", "miny <=")
    return " UNION ALL ".join(
        f"SELECT id FROM {quoted(index)} WHERE "
        + " AND ".join(
            f"{test} {literal(float(side))}" for test, side in zip(tests, box, strict=True)
        )
        for box in boxes
    )


def outermost_ids(connection: sqlite3.Connection, index: str) -> set[int] | None:
    """Find rows among which are those that reach farthest on each side; None if it cannot."""
    query = f"SELECT data FROM {quoted(f'{index}_node')} WHERE nodeno = {_ROOT}"
    (root,) = connection.execute(query).fetchone()
    boxes = np.frombuffer(root, _CELL, int.from_bytes(root[2:4], "big"), _NODE_HEADER)["box"]
    ids: set[int] = set()
    for side, sign, ends in zip(_SIDES, (1, -1, 1, -1), boxes.T, strict=True):
        end = float((sign * ends).min(initial=np.inf))
        limit = sign * (end + abs(end) * _ROUNDING + float(np.finfo(np.float32).tiny))
        query = f"SELECT id FROM {quoted(index)} WHERE {side} {'<=' if sign > 0 else '>='} ?"
        found = connection.execute(query, (limit,)).fetchall()
        # Shapes are found up to one rounding further in, so the root's side must be that tight.
        tight = connection.execute(f"{query} LIMIT 1", ((limit + sign * end) / 2,)).fetchall()
        if not tight:
            return None
        ids.update(row for (row,) in found)
    return ids


class Packer:
    """Builds a new table's R-tree in the index's own tables, many times faster than inserts."""

    def __init__(self, connection: sqlite3.Connection, table: str, geometry: str) -> None:
        self._connection, self._table, self._geometry = connection, table, geometry
        self._index = index_name(table, geometry)
        self._nodes = f"{self._index}_node"
        connection.execute(
            f"CREATE VIRTUAL TABLE {quoted(self._index)} USING rtree(id, {', '.join(_SIDES)})"
        )
        query = f"SELECT length(data) FROM {quoted(self._nodes)}"
        (self._node_size,) = connection.execute(query).fetchone()
        self._capacity = (self._node_size - _NODE_HEADER) // _CELL.itemsize
        self._waiting = [np.empty(0, _CELL)]  # rows that are in no leaf yet
        self._leaves: list[NDArray[np.void]] = []
        self._next_node = _ROOT + 1
        try:
            connection.execute(f"UPDATE {quoted(self._nodes)} SET data = data")
            self._guarded = False
        except sqlite3.OperationalError:  # SQLite in defensive mode guards those tables
            self._guarded = True

    def add(self, ids: NDArray[np.int64], boxes: NDArray[np.float64]) -> None:
        """Take rows with their min x, max x, min y and max y, which are NaN for no shape."""
        placed = ~np.isnan(boxes).any(axis=1)
        ids, boxes = ids[placed], boxes[placed]
        if self._guarded:
            insert(self._connection, self._index, [ids.tolist(), *boxes.T.tolist()])
            return
        cells = np.empty(len(ids), _CELL)
        with np.errstate(over="ignore"):  # round outwards, so that each box still holds its shape
            outwards = np.array([-np.inf, np.inf] * 2, dtype=np.float32)
            cells["id"], cells["box"] = ids, np.nextafter(boxes.astype(np.float32), outwards)
        if sum(map(len, self._waiting)) >= _PACKED_AT_ONCE:
            self._leaves.append(self._pack(_joined(self._waiting), 0))
            self._waiting = []
        self._waiting.append(cells)

    def finish(self, key: str) -> None:
        """Write the rest of the tree, and the triggers of the file's version."""
        execute = self._connection.execute
        cells, depth = _joined(self._waiting), 0
        if self._leaves:
            cells, depth = _joined([*self._leaves, self._pack(cells, 0)]), 1
        while len(cells) > self._capacity:
            cells, depth = self._pack(cells, depth), depth + 1
        if len(cells):
            root = _node(depth, cells, self._node_size)
            execute(f"UPDATE {quoted(self._nodes)} SET data = ? WHERE nodeno = ?", (root, _ROOT))
            self._link(cells["id"], np.full(len(cells), _ROOT), depth)

        (version,) = execute("PRAGMA user_version").fetchone()
        names = {"index": quoted(self._index), "key": quoted(key), "geom": quoted(self._geometry)}
        for suffix, parts in _TRIGGERS.items():
            if suffix not in (_ONLY_BEFORE if version >= _VERSION_1_4 else _ONLY_SINCE):
                event, condition, action = (part.format(**names) for part in parts)
                execute(
                    f"CREATE TRIGGER {quoted(f'{self._index}_{suffix}')} AFTER {event} "
                    f"ON {quoted(self._table)} WHEN {condition} BEGIN {action} END"
                )
        execute(
            "INSERT INTO gpkg_extensions VALUES (?, ?, 'gpkg_rtree_index', ?, 'write-only')",
            (self._table, self._geometry, EXTENSION),
        )

    def _pack(self, cells: NDArray[np.void], depth: int) -> NDArray[np.void]:
        """Write cells into nodes by sort-tile-recursive, and return a cell for each node."""
        count = math.ceil(len(cells) / self._capacity)
        if not count:
            return cells
        cells = cells[np.argsort(cells["box"][:, 0], kind="stable")]
        strip = np.arange(len(cells)) // (self._capacity * math.ceil(math.sqrt(count)))
        cells = cells[np.lexsort((cells["box"][:, 2], strip))]
        starts, numbers = np.arange(count) * self._capacity, np.arange(count) + self._next_node
        self._next_node += count
        data = (_node(0, group, self._node_size) for group in np.split(cells, starts[1:]))
        insert(self._connection, self._nodes, [numbers.tolist(), data])
        self._link(cells["id"], numbers.repeat(self._capacity)[: len(cells)], depth)
        above = np.empty(count, _CELL)
        above["id"] = numbers
        above["box"][:, 0::2] = np.minimum.reduceat(cells["box"][:, 0::2], starts)
        above["box"][:, 1::2] = np.maximum.reduceat(cells["box"][:, 1::2], starts)
        return above

    def _link(self, children: NDArray[np.int64], nodes: NDArray[np.intp], depth: int) -> None:
        order = np.argsort(children)
        links = [each[order].astype(np.int64).data for each in (children, nodes)]
        insert(self._connection, f"{self._index}_{'parent' if depth else 'rowid'}", links)


def _joined(parts: list[NDArray[np.void]]) -> NDArray[np.void]:
    return np.concatenate(parts, dtype=_CELL)  # which would otherwise lose its byte order


def _node(depth: int, cells: NDArray[np.void], size: int) -> bytes:
    """Encode a node. Only the root records its depth."""
    header = depth.to_bytes(2, "big") + len(cells).to_bytes(2, "big")
    return (header + cells.tobytes()).ljust(size, b"\0")
