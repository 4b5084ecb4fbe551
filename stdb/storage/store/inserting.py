"""--append to a layer: its rows are inserted, and all else in the file stays as it is."""

import sqlite3
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from stdb.geometry.arrays import Integers
from stdb.reading.layers import with_usual_roles
from stdb.relations.base import Relation, Table
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation, TimeTable
from stdb.relations.roles import Roles, usual_column
from stdb.storage.appending import flat, in_frame_of, paired_names, region_positions
from stdb.storage.store import catalogue, features
from stdb.storage.store.stored_layer import EVERYTHING, StoredLayer
from stdb.storage.store.time_index import index_times
from stdb_formats.columns import (
    Column,
    Columns,
    as_column,
    column_type,
    concatenate,
    nulls,
    renamed,
    take,
    to_list,
    to_text,
    unique_name,
)
from stdb_formats.dates.imitation import spelled_like
from stdb_formats.errors import StdbError
from stdb_formats.geopackage.sql import literal, quoted
from stdb_formats.geopackage.writing import LayerWriter
from stdb_formats.notes import listed, note, quietly
from stdb_formats.records import Layer


def insert_rows(stored: StoredLayer, batches: Iterable[Relation]) -> None:
    """Insert rows under the layer's names for their columns, and in its CRS."""
    connection, entry = stored.connection, stored.entry
    held, bare = stored.head if not stored.table.is_view else (None, True)
    layout = entry.layout if entry is not None and not bare else None
    writer = _writer(connection, stored.table.name, layout)
    assert held is not None  # the writer has refused a view
    with quietly():
        old = with_usual_roles(held) if bare else held
    has_times = isinstance(old, RegionRelation) and old.table is not None
    for batch in batches:
        if has_times:
            assert layout is not None
            _insert_with_times(stored, writer, layout, batch)
        else:
            writer.add(_as_layer(batch, old, held, writer, bare=bare))
    writer.finish()
    if entry is not None and layout is not None:
        index_times(writer, old)
        changes = {"renamed": writer.renamed, "promoted": writer.promoted}
        if has_times:
            changes["table"] = layout["table"]
        catalogue.amend(connection, entry, changes)


def _writer(
    connection: sqlite3.Connection, name: str, layout: dict[str, Any] | None
) -> LayerWriter:
    if layout is None:
        return LayerWriter(connection, name)
    return LayerWriter(
        connection,
        name,
        own=True,
        renamed=layout["renamed"],
        promoted=layout.get("promoted", False),
        # Ids are text or integers by whether any has a leading zero or a letter.
        codes=lambda column: usual_column("id", [column]),
    )


def _as_layer(
    new: Relation, old: Relation, held: Relation, writer: LayerWriter, *, bare: bool
) -> Layer:
    """Fit rows to a layer, which is ``held`` in the file, and ``old`` once it has roles."""
    table = writer.table
    if isinstance(new, RegionRelation) and new.table is not None:
        new = flat(new)
    if bare:
        old = _as_declared(old, new, writer)
    new = in_frame_of(old, new)
    assert isinstance(new, Table | PointRelation | RegionRelation)
    if isinstance(new, PointRelation) and table.geometry is None:
        new = _without_copied_place(new, old)
    names = paired_names(old, new, [*old.attributes, *writer.in_sql], list(new.columns))
    columns = renamed(new.columns, names)
    shapes = new.shapes if isinstance(new, RegionRelation) else None
    if isinstance(new, PointRelation) and table.geometry is not None:
        carried = {"x": names[str(new.roles.x)], "y": names[str(new.roles.y)]}
        for role, usual, flag in (
            ("height", "z", table.geometry.z),
            ("measure", "m", table.geometry.m),
        ):
            # A template has no row to show that its points have these.
            declared = names.get(getattr(new.roles, role) or usual) if flag else None
            if (name := getattr(old.roles, role) or declared) in columns:
                carried[role] = str(name)
        shapes = new.replace(columns=columns, roles=Roles(**carried)).shapes
        # The layer may have lon and lat as columns too, beside its points.
        in_shapes = {*carried.values()} - writer.in_sql.keys()
        columns = {name: column for name, column in columns.items() if name not in in_shapes}

    # A time that reading puts together from several columns is no column of the layer.
    made = old.attributes.keys() - held.attributes.keys()
    columns = {name: column for name, column in columns.items() if name not in made}
    if bare and (time := old.roles.t) in columns:
        columns[time] = _spelled_alike(columns[time], time, old, held)
    if (key := names.get(new.roles.key or "")) is not None:
        columns = _without_foreign_keys(columns, key, writer)
    _note_differences(writer, columns)
    return Layer(table.name, columns, shapes)


def _without_copied_place(new: PointRelation, old: Relation) -> PointRelation:
    """Let columns stand for the points' coordinates, if they are the old ones' and equal them."""
    columns, roles = dict(new.columns), new.roles
    for axis in "xy":
        own, theirs = getattr(roles, axis), getattr(old.roles, axis)
        if (
            own != theirs
            and theirs in columns
            and to_list(columns[own]) == to_list(columns[theirs])
        ):
            del columns[own]
            roles = replace(roles, **{axis: theirs})
    return new.replace(columns=columns, roles=roles)


def _as_declared(old: Relation, new: Relation, writer: LayerWriter) -> Relation:
    """Another program's layer takes what its declaration allows, whatever its rows suggest."""
    frame, geometry = replace(old.frame, time=new.frame.time), writer.table.geometry
    old = old.replace(frame=frame)
    if old.kind == new.kind or new.kind == "constraints":
        return old
    assert isinstance(old, Table | PointRelation | RegionRelation)
    common: dict[str, Any] = {"name": old.name, "roles": old.roles, "frame": frame}
    if geometry is None and isinstance(new, Table):
        return Table(columns=old.columns, **common)
    if isinstance(new, PointRelation) and isinstance(old, Table) and not len(old):
        return PointRelation.from_columns(old.columns, **common)
    if isinstance(new, PointRelation) and isinstance(old, RegionRelation):
        return PointRelation.from_shapes(np.full(len(old), None), old.columns, **common)
    if isinstance(new, RegionRelation) and geometry is not None:
        columns = old.properties if isinstance(old, PointRelation) else old.columns
        return new.replace(shapes=np.full(len(old), None), columns=columns, **common)
    return old


def _spelled_alike(times: Column, name: str, old: Any, held: Any) -> Column:
    """Spell dates as the layer's column of text or integers does, if it is in a known way."""
    if name not in held.columns or held.columns[name].dtype.kind == "M" or times.dtype.kind != "M":
        return times
    if old.columns[name].dtype.kind != "M":
        return times
    texts = spelled_like(times, to_text(held.columns[name]), old.columns[name])
    if texts is None:
        return times
    if column_type(held.columns[name]) == "integer":
        return as_column([text and int(text) for text in texts], "integer")
    return as_column(texts, "text")


def _without_foreign_keys(columns: Columns, key: str, writer: LayerWriter) -> Columns:
    """Keep the keys that rows had in another layer only where this one has room for them."""
    others = {name: column for name, column in columns.items() if name != key}
    if key not in writer.in_sql:
        note(f"the new rows' {key} is left out, since {writer.table.name} gives them its own keys")
        return others
    if writer.in_sql[key] != writer.table.key:
        return columns
    given = ", ".join(map(literal, to_list(columns[key])))
    query = f"SELECT 1 FROM {quoted(writer.table.name)} WHERE {quoted(key)} IN ({given}) LIMIT 1"
    if not writer.connection.execute(query).fetchall():
        return columns
    note(f"the new rows get a new {key}, since {writer.table.name} has some of theirs already")
    return others


def _note_differences(writer: LayerWriter, columns: Columns) -> None:
    fields = {name: writer.table.fields[in_sql] for name, in_sql in writer.in_sql.items()}
    absent = {
        name: field
        for name, field in fields.items()
        if name not in columns and not field.generated and field.name != writer.table.row_id
    }
    if empty := [name for name, field in absent.items() if not field.has_default]:
        note(f"the new rows have no {listed(empty)}, which stays empty in them")
    if filled := [name for name, field in absent.items() if field.has_default]:
        note(f"the new rows have no {listed(filled)}, which gets its default in them")
    if computed := [name for name in columns if name in fields and fields[name].generated]:
        note(f"{writer.table.name} computes {listed(computed)} itself, whatever the new rows say")
    if extra := [name for name in columns if name not in fields]:
        note(f"the old rows have no {listed(extra)}, which stays empty in them")


def _insert_with_times(
    stored: StoredLayer, writer: LayerWriter, layout: dict[str, Any], new: Relation
) -> None:
    """Add observations to the regions that have the same shape and id, and the other regions."""
    assert stored.times_table is not None
    link = layout["table"]
    times = _writer(stored.connection, stored.times_table.name, link)
    old, _ = stored.read(EVERYTHING._replace(times="0"))
    new = in_frame_of(old, new)
    assert isinstance(old, RegionRelation) and isinstance(new, RegionRelation)
    if new.table is None:
        new = _with_time_table(new, old)
    assert old.table is not None and new.table is not None
    position = region_positions(old, new)
    added = position >= len(old)
    static = renamed(new.columns, paired_names(old, new, list(old.columns), list(new.columns)))
    names = paired_names(old, new, list(old.table.columns), list(new.table.columns))

    query = f"SELECT _rowid_ FROM {quoted(stored.table.name)} ORDER BY 1"
    ids = np.array([row for (row,) in stored.connection.execute(query)], dtype=np.int64)
    links: Column = ids
    if added.any():
        _note_differences(writer, static)
        fresh = writer.add(Layer(old.name, take(static, added), new.shapes[added]))
        ids = links = np.append(ids, fresh)
    if (key := link["key"]) is not None:
        links = old.columns[key]
        if added.any():
            links = concatenate([links, static[key][added]]) if key in static else links[:0]
            if len(links) < len(ids) or not features.is_key(as_column(to_text(links), "text")):
                _link_by_row(times, link, old.columns[key], ids)
                links = ids
    observed = {link["link"]: links[position[new.table.region]]} | renamed(new.table.columns, names)
    with_former = observed | dict.fromkeys(filter(None, [link.get("former_link")]), ids)
    _note_differences(times, with_former)
    times.add(Layer(link["name"], observed))
    times.finish()
    link["renamed"] = times.renamed


def _with_time_table(rows: RegionRelation, old: RegionRelation) -> RegionRelation:
    """Part rows, as a shapefile has them, into regions and their observations."""
    names = paired_names(old, rows, list(old.attributes), list(rows.columns))
    static = {name: column for name, column in rows.columns.items() if names[name] in old.columns}
    observed = {name: column for name, column in rows.columns.items() if name not in static}
    _, firsts, region = np.unique(
        region_positions(rows, rows), return_index=True, return_inverse=True
    )
    for name, column in static.items():
        if to_list(column[firsts][region]) != to_list(column):
            raise StdbError(
                f"cannot append: {name} changes with time in the new rows, but not in {old.name}"
            )
    timed = np.flatnonzero(~nulls(observed[rows.roles.t])) if rows.roles.t else region[:0]
    table = TimeTable(region[timed], take(observed, timed))
    return rows.replace(shapes=rows.shapes[firsts], columns=take(static, firsts), table=table)


def _link_by_row(times: LayerWriter, link: dict[str, Any], keys: Column, ids: Integers) -> None:
    """Link a time table by the regions' rows, since their ids no longer tell them apart."""
    name = unique_name("region_fid", [*times.in_sql, *times.table.fields])
    times.add(Layer(link["name"], {name: ids[:0]}))
    row_of = dict(zip(to_text(keys), ids.tolist(), strict=False))
    if len(row_of) < len(keys):
        raise StdbError(f"cannot append new regions: several old ones have the same {link['key']}")
    times.connection.create_function("stdb_row", 1, lambda key: row_of.get(str(key)))
    times.connection.execute(
        f"UPDATE {quoted(link['name'])} "
        f"SET {quoted(name)} = stdb_row({quoted(times.in_sql[link['link']])})"
    )
    link.update(former_link=link["link"], link=name, key=None)
