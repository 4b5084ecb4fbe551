"""Constraint relations in the store: a mesh or a rule as its arrays, else a row per tuple."""

import json
import sqlite3
from collections.abc import Sequence
from typing import Any

import numpy as np

from stdb.constraints.sources import Packed
from stdb.constraints.tuples import Conjunction, Linear
from stdb.relations.constraints import ConstraintRelation
from stdb.storage.store.catalogue import Entry, record
from stdb_formats.mlpq.parser import parse_comparison
from stdb_formats.mlpq.printer import spell

_PART_BYTES = 2**26  # SQLite refuses a value over 1 GB


def save(connection: sqlite3.Connection, relation: ConstraintRelation) -> int:
    """Write a relation's tuples and its entry."""
    layout: dict[str, Any] = {"variables": relation.variables, "types": dict(relation.types)}
    if (packed := relation.tuple_source.packed()) is None:
        number = record(connection, relation, layout | {"count": len(relation)})
        rows = ((number, position, _encode(each)) for position, each in enumerate(relation.tuples))
        connection.executemany("INSERT INTO stdb_tuples VALUES (?, ?, ?)", rows)
        return number
    kind, described, arrays = packed
    arrays = {name: a.astype(a.dtype.newbyteorder("<"), copy=False) for name, a in arrays.items()}
    forms = {name: [array.dtype.str, array.shape] for name, array in arrays.items()}
    number = record(connection, relation, layout | {kind: described | {"arrays": forms}})
    for name, array in arrays.items():
        data = memoryview(array.tobytes())
        connection.executemany(
            "INSERT INTO stdb_arrays VALUES (?, ?, ?, ?)",
            (
                (number, name, part, data[start : start + _PART_BYTES])
                for part, start in enumerate(range(0, len(data), _PART_BYTES))
            ),
        )
    return number


def load(connection: sqlite3.Connection, entry: Entry) -> ConstraintRelation:
    """Read a relation."""
    return ConstraintRelation(
        name=entry.name,
        frame=entry.frame,
        roles=entry.roles,
        origin=entry.origin,
        variables=tuple(entry.layout["variables"]),
        types=entry.layout["types"],
        tuples=_load_tuples(connection, entry),
    )


def _load_tuples(connection: sqlite3.Connection, entry: Entry) -> Sequence[Conjunction]:
    if "mesh" in entry.layout:
        from stdb.relations.mesh_field import MeshTuples

        variables = tuple(entry.layout["variables"])
        return MeshTuples.unpacked(_load_arrays(connection, entry, "mesh"), entry.frame, variables)
    if "derived" in entry.layout:
        from stdb.converters.regions_to_constraints import RegionTuples
        from stdb.converters.site_tuples import SiteTuples

        packed = _load_arrays(connection, entry, "derived")
        rules = {each.rule: each.unpacked for each in (RegionTuples, SiteTuples)}
        return rules[packed.described["rule"]](packed, entry.frame)
    rows = connection.execute(
        "SELECT tuple FROM stdb_tuples WHERE relation = ? ORDER BY position", (entry.id,)
    )
    tuples = [_decode(text) for (text,) in rows]
    if len(tuples) != entry.layout["count"]:
        raise ValueError(f"it has {len(tuples):,} of its {entry.layout['count']:,} tuples")
    return tuples


def _load_arrays(connection: sqlite3.Connection, entry: Entry, kind: str) -> Packed:
    arrays = {}
    for name, (dtype, shape) in entry.layout[kind]["arrays"].items():
        parts = connection.execute(
            "SELECT data FROM stdb_arrays WHERE relation = ? AND name = ? ORDER BY part",
            (entry.id, name),
        )
        array = np.frombuffer(bytearray().join(data for (data,) in parts), dtype).reshape(shape)
        arrays[name] = array.astype(array.dtype.newbyteorder("="), copy=False)
    return Packed(kind, entry.layout[kind], arrays)


def _encode(conjunction: Conjunction) -> str:
    parts: dict[str, Any] = {
        "linear": [[dict(terms), operator, bound] for terms, operator, bound in conjunction.linear]
    }
    if conjunction.labels:
        parts["labels"] = dict(conjunction.labels)
    if conjunction.curved:
        parts["curved"] = [spell(comparison) for comparison in conjunction.curved]
    return json.dumps(parts, separators=(",", ":"))


def _decode(text: str) -> Conjunction:
    parts = json.loads(text)
    linear = [Linear(tuple(terms.items()), sign, bound) for terms, sign, bound in parts["linear"]]
    curved = map(parse_comparison, parts.get("curved", ()))
    return Conjunction(tuple(linear), tuple(parts.get("labels", {}).items()), tuple(curved))
