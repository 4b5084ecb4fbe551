"""Constraint relations in the store: a mesh or a rule as its arrays, else a row per tuple."""

import json
import sqlite3
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stdb.constraints.tuples import Conjunction, Linear
from stdb.relations.constraints import ConstraintRelation
from stdb.relations.field import Domain
from stdb.storage.store.catalogue import Entry, record
from stdb.storage.store.ingredients import packed, unpacked
from stdb_formats.mlpq.parser import parse_comparison
from stdb_formats.mlpq.printer import spell

_PART_BYTES = 2**26  # SQLite refuses a value over 1 GB
_DOMAIN_ARRAYS = ("lower", "upper", "times")


def save(connection: sqlite3.Connection, relation: ConstraintRelation) -> int:
    """Write a relation's tuples and its entry."""
    layout: dict[str, Any] = {"variables": relation.variables, "types": dict(relation.types)}
    if (surface := relation.surface) is not None:
        domain = surface.domain
        arrays = {f"domain.{name}": getattr(domain, name) for name in _DOMAIN_ARRAYS}
        mesh = {"value": domain.name, "axes": domain.axes, "settings": surface.settings}
        return _save_arrays(
            connection, relation, layout, "mesh", mesh, arrays | surface.to_arrays()
        )
    if relation.derived is not None:
        return _save_arrays(connection, relation, layout, "derived", *packed(relation.derived))
    number = record(connection, relation, layout | {"count": len(relation)})
    connection.executemany(
        "INSERT INTO stdb_tuples VALUES (?, ?, ?)",
        ((number, position, _encode(each)) for position, each in enumerate(relation.tuples)),
    )
    return number


def _save_arrays(
    connection: sqlite3.Connection,
    relation: ConstraintRelation,
    layout: dict[str, Any],
    key: str,
    described: dict[str, Any],
    arrays: dict[str, NDArray[Any]],
) -> int:
    arrays = {name: a.astype(a.dtype.newbyteorder("<"), copy=False) for name, a in arrays.items()}
    forms = {name: [array.dtype.str, array.shape] for name, array in arrays.items()}
    number = record(connection, relation, layout | {key: described | {"arrays": forms}})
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
    common: dict[str, Any] = {
        "name": entry.name,
        "frame": entry.frame,
        "roles": entry.roles,
        "origin": entry.origin,
        "variables": tuple(entry.layout["variables"]),
        "types": entry.layout["types"],
    }
    if "mesh" in entry.layout:
        return _load_mesh(connection, entry).replace(**common)
    if (derived := entry.layout.get("derived")) is not None:
        arrays = _arrays(connection, entry, derived)
        return ConstraintRelation(tuples=unpacked(derived, arrays, entry.frame), **common)
    rows = connection.execute(
        "SELECT tuple FROM stdb_tuples WHERE relation = ? ORDER BY position", (entry.id,)
    )
    tuples = [_decode(text) for (text,) in rows]
    if len(tuples) != entry.layout["count"]:
        raise ValueError(f"it has {len(tuples):,} of its {entry.layout['count']:,} tuples")
    return ConstraintRelation(tuples=tuples, **common)


def _load_mesh(connection: sqlite3.Connection, entry: Entry) -> ConstraintRelation:
    from stdb.relations.mesh_field import MeshField, surface_relation

    mesh = entry.layout["mesh"]
    arrays = _arrays(connection, entry, mesh)
    extent = [arrays.pop(f"domain.{name}") for name in _DOMAIN_ARRAYS]
    domain = Domain(mesh["value"], entry.frame, tuple(mesh["axes"]), *extent)
    field = MeshField.from_arrays(domain, arrays, mesh["settings"])
    return surface_relation(field, name=entry.name, roles=entry.roles)


def _arrays(
    connection: sqlite3.Connection, entry: Entry, described: dict[str, Any]
) -> dict[str, NDArray[Any]]:
    return {
        name: _array(connection, entry, name, *form) for name, form in described["arrays"].items()
    }


def _array(
    connection: sqlite3.Connection, entry: Entry, name: str, dtype: str, shape: list[int]
) -> NDArray[Any]:
    parts = connection.execute(
        "SELECT data FROM stdb_arrays WHERE relation = ? AND name = ? ORDER BY part",
        (entry.id, name),
    )
    array = np.frombuffer(bytearray().join(data for (data,) in parts), dtype).reshape(shape)
    return array.astype(array.dtype.newbyteorder("="), copy=False)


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
