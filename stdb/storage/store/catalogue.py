"""What the store records about each relation: its entry, its names and its fitted settings."""

import json
import sqlite3
from collections import UserDict
from collections.abc import Mapping
from contextlib import closing
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from stdb.relations.base import Relation
from stdb.relations.clock import Clock
from stdb.relations.frame import Frame
from stdb.relations.roles import Roles
from stdb.storage.origins import recorded_origin
from stdb.storage.store import schema
from stdb.storage.store.database import Database
from stdb.storage.store.schema import CATALOGUE
from stdb_formats.errors import StdbError
from stdb_formats.geopackage.layers import drop_layer, layer_names, unregistered_names
from stdb_formats.geopackage.sql import has_table
from stdb_formats.notes import note

_RESERVED = ("gpkg_", "rtree_", "sqlite_", "_sqlite_", "stdb_")
_MOMENT = 0.5  # seconds for which a fit waits for a lock; an answer must not wait for it
_ORIGIN = ("source", "method", "options")


@dataclass(frozen=True)
class Entry:
    """A row of the catalogue."""

    id: int
    name: str
    kind: str
    frame: Frame
    roles: Roles
    origin: dict[str, Any]
    layout: dict[str, Any]  # whatever the module that wrote the relation needs to read it

    @property
    def time_table(self) -> str | None:
        return self.layout.get("table", {}).get("name")


def entries(connection: sqlite3.Connection) -> dict[str, Entry | None]:
    """Map each relation's name to its entry, or to None for a layer of another program.

    An entry whose layer another program has deleted is left out.
    """
    layers = [name for name in layer_names(connection) if name != CATALOGUE]
    layers += unregistered_names(connection)
    found: dict[str, Entry | None] = {}
    for entry in _recorded(connection):
        if entry.kind == "constraints" or entry.name in layers:
            found[entry.name] = entry
    owned = {entry.time_table for entry in found.values() if entry}
    return found | {name: None for name in layers if name not in found and name not in owned}


def _recorded(connection: sqlite3.Connection) -> list[Entry]:
    if not schema.applied(connection):
        return []
    rows = connection.execute(
        f"SELECT id, name, kind, crs, time, source, method, options, layout FROM {CATALOGUE} "
        "ORDER BY id"
    )
    return [_entry(*row) for row in rows]


def _entry(number: int, name: str, kind: str, crs: Any, time: Any, *rest: Any) -> Entry:
    source, method, options, layout = rest
    layout = json.loads(layout)
    recorded = zip(_ORIGIN, (source, method, options and json.loads(options)), strict=True)
    origin = {key: value for key, value in recorded if value is not None}
    frame = Frame(crs, time, Clock(**layout.get("clock", {})))
    return Entry(number, name, kind, frame, Roles(**layout.pop("roles")), origin, layout)


def record(connection: sqlite3.Connection, relation: Relation, layout: dict[str, Any]) -> int:
    """Add a relation's entry, and return its id."""
    roles = {role: name for role, name in asdict(relation.roles).items() if name is not None}
    source, method, options = map(recorded_origin(relation).get, _ORIGIN)
    if (clock := relation.frame.clock) != Clock():
        layout = layout | {"clock": asdict(clock)}
    number = connection.execute(
        f"INSERT INTO {CATALOGUE} VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)",
        (
            relation.name,
            relation.kind,
            relation.frame.crs,
            relation.frame.time,
            source and str(source).encode(errors="replace").decode(),
            method,
            None if options is None else json.dumps(options, default=_plain),
            json.dumps({"roles": roles, **layout}, default=_plain),
        ),
    ).lastrowid
    assert number is not None
    return number


def amend(connection: sqlite3.Connection, entry: Entry, changes: dict[str, Any]) -> None:
    """Record that a relation has gained rows: its layout may change, and its fits are void."""
    query = f"SELECT layout FROM {CATALOGUE} WHERE id = ?"
    (recorded,) = connection.execute(query, (entry.id,)).fetchone()
    layout = json.dumps(json.loads(recorded) | changes)
    connection.execute(f"UPDATE {CATALOGUE} SET layout = ? WHERE id = ?", (layout, entry.id))
    connection.execute("DELETE FROM stdb_fits WHERE relation = ?", (entry.id,))


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def remove(connection: sqlite3.Connection, name: str) -> None:
    """Delete whatever belongs to a relation, also if another program has deleted its layer."""
    live = entries(connection)
    for entry in _recorded(connection):
        if same_name(entry.name, name):
            if entry.time_table and entry.name in live:
                drop_layer(connection, entry.time_table)
            for table in ("stdb_tuples", "stdb_arrays", "stdb_fits"):
                connection.execute(f"DELETE FROM {table} WHERE relation = ?", (entry.id,))
            connection.execute(f"DELETE FROM {CATALOGUE} WHERE id = ?", (entry.id,))
    drop_layer(connection, name)


def same_name(first: str, second: str) -> bool:
    """Whether SQLite takes two names for one: it ignores the case of ASCII letters."""
    return first.encode(errors="replace").lower() == second.encode(errors="replace").lower()


def check_new_name(connection: sqlite3.Connection, name: str, path: object) -> None:
    """Refuse a name that is not a relation's and cannot become one."""
    remedy = f"choose another, as in {path}:NAME"
    if not name.strip() or not name.isprintable():
        raise StdbError(f"{name!r} cannot name a relation; {remedy}")
    if prefixes := [prefix for prefix in _RESERVED if name.lower().startswith(prefix)]:
        raise StdbError(f"a store keeps names that start with {prefixes[0]} for itself; {remedy}")
    if has_table(connection, name):
        raise StdbError(f"{path} uses the name {name!r} for another table; {remedy}")


def save_fits(connection: sqlite3.Connection, relation: int, fits: Mapping[str, str]) -> None:
    """Add fits to a relation, unless it has been dropped meanwhile."""
    connection.executemany(
        f"INSERT OR REPLACE INTO stdb_fits SELECT id, ?, ? FROM {CATALOGUE} WHERE id = ?",
        [(key, fit, relation) for key, fit in fits.items()],
    )


class StoredFits(UserDict[str, str]):
    """The fits of one relation. A new one is written through, also after the store is closed."""

    def __init__(self, connection: sqlite3.Connection, path: Path, relation: int) -> None:
        query = "SELECT key, fit FROM stdb_fits WHERE relation = ?"
        self.data = dict(connection.execute(query, (relation,)))
        self._path, self._relation = path.absolute(), relation

    def __setitem__(self, key: str, fit: str) -> None:
        self.data[key] = fit
        if not self._path.exists():
            return
        try:
            database = Database(self._path, patience=_MOMENT)
            with closing(database), database.writing() as connection:
                save_fits(connection, self._relation, {key: fit})
        except StdbError as error:
            note(f"the fitted choice is not kept for next time: {error}")
