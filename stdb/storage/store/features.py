"""Points, regions and tables as GeoPackage layers, which another GIS may have edited since."""

import sqlite3
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from stdb.geometry.arrays import Shapes
from stdb.geometry.ragged import owners_of
from stdb.relations.base import Relation, Table
from stdb.relations.frame import Frame, crs_text
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation, TimeTable, VoronoiRelation
from stdb.relations.roles import Roles
from stdb.storage.store.catalogue import Entry, record
from stdb_formats.columns import Column, Columns, column_type, renamed, take, to_text, unique_name
from stdb_formats.geopackage.layers import Rows, read_layer, write_layer
from stdb_formats.geopackage.sql import has_table, object_names
from stdb_formats.notes import counted, note
from stdb_formats.records import Layer

_CARRIED = ("x", "y", "height", "measure")  # roles that a point's geometry holds


def save(connection: sqlite3.Connection, relation: Table | PointRelation | RegionRelation) -> int:
    """Write a relation's layers and its entry."""
    shapes = None if isinstance(relation, Table) else relation.shapes
    is_points = isinstance(relation, PointRelation)
    columns = relation.properties if isinstance(relation, PointRelation) else relation.columns
    layer = Layer(relation.name, columns, shapes, relation.crs)
    written = write_layer(connection, layer, "POINT" if is_points else "GEOMETRY")
    layout: dict[str, Any] = {"columns": list(relation.columns), **written._asdict()}
    if isinstance(relation, VoronoiRelation):
        layout["order"] = relation.order
    if isinstance(relation, RegionRelation) and relation.table is not None:
        layout["table"] = _save_table(connection, relation, relation.table)
    return record(connection, relation, layout)


def _save_table(
    connection: sqlite3.Connection, regions: RegionRelation, table: TimeTable
) -> dict[str, Any]:
    """Link by the regions' own id where it can, since that outlives a renumbering of features."""
    key = regions.roles.id if _is_key(regions.columns.get(regions.roles.id or "")) else None
    link = unique_name(key or "region_fid", table.columns)
    links = regions.columns[key][table.region] if key else table.region + 1
    name = unique_name(f"{regions.name}_times", object_names(connection))
    written = write_layer(connection, Layer(name, {link: links, **table.columns}))
    return {"name": name, "key": key, "link": link, "renamed": written.renamed}


def _is_key(column: Column | None) -> bool:
    return column is not None and len(set(to_text(column)) - {None}) == len(column)


def load(connection: sqlite3.Connection, entry: Entry) -> Relation | None:
    """Read a relation; None if its layer has been replaced by one of another kind."""
    rows = _read(connection, entry.name, entry.layout)
    layer = rows.layer
    if (layer.shapes is None) != (entry.kind == "table"):
        return None
    crs = entry.frame.crs if layer.crs == entry.layout["crs"] else crs_text(layer.crs)
    table = _load_table(connection, entry, rows)
    roles, frame = _still_valid(entry, layer.columns | (table.columns if table else {}), crs)
    common: dict[str, Any] = {"name": entry.name, "roles": roles, "frame": frame}

    relation: Relation
    if layer.shapes is None:
        relation = Table(columns=layer.columns, **common)
    elif entry.kind == "points":
        if not _all_points(layer.shapes):
            return None
        points = PointRelation.from_shapes(layer.shapes, layer.columns, **common)
        order = [name for name in entry.layout["columns"] if name in points.columns]
        relation = points.replace(columns=dict.fromkeys(order) | points.columns)
    else:
        common |= {"shapes": layer.shapes, "columns": layer.columns, "table": table}
        if entry.kind == "voronoi":
            relation = VoronoiRelation(order=entry.layout["order"], **common)
        else:
            relation = RegionRelation(**common)
    return relation.replace(origin=entry.origin)


def _read(connection: sqlite3.Connection, name: str, layout: dict[str, Any]) -> Rows:
    rows = read_layer(connection, name, demote=layout.get("promoted", False))
    columns = renamed(rows.layer.columns, layout["renamed"])
    return rows._replace(layer=replace(rows.layer, columns=columns))


def _load_table(connection: sqlite3.Connection, entry: Entry, regions: Rows) -> TimeTable | None:
    if (layout := entry.layout.get("table")) is None:
        return None
    name = layout["name"]
    columns = _read(connection, name, layout).layer.columns if has_table(connection, name) else {}
    keys = regions.layer.columns.get(layout["key"]) if layout["key"] else regions.keys
    links = columns.pop(layout["link"], None)
    if keys is None or links is None or entry.roles.t not in columns:
        note(f"{entry.name} is read without times: {name}, or a column it needs, has been removed")
        return None

    # An edit may have split a region into several with one id, and each then has its history.
    positions: dict[str | None, list[int]] = {}
    for position, key in enumerate(to_text(keys)):
        positions.setdefault(key, []).append(position)
    matches = [positions.get(link, ()) for link in to_text(links)]
    if orphans := matches.count(()):
        note(f"left out {counted(orphans, 'row')} of {name} with no region in {entry.name}")
    region = np.array([position for match in matches for position in match], dtype=np.intp)
    taken = regions.layer.columns
    free = {column: unique_name(column, taken) for column in columns if column in taken}
    return TimeTable(region, take(renamed(columns, free), owners_of(matches)))


def _still_valid(entry: Entry, columns: Columns, crs: str | None) -> tuple[Roles, Frame]:
    """Drop the roles whose columns are gone, and follow a time column that changed its type."""
    carried = _CARRIED if entry.kind == "points" else ()
    given = asdict(entry.roles)
    roles = Roles(**{r: name for r, name in given.items() if name in columns or r in carried})
    if roles.t is None:
        return roles, Frame(crs, None if entry.roles.t else entry.frame.time)
    numeric = column_type(columns[roles.t]) in ("integer", "real")
    return roles, Frame(crs, "numeric" if numeric else "calendar")


def _all_points(shapes: Shapes) -> bool:
    import shapely

    return bool((shapely.get_type_id(shapes) <= shapely.GeometryType.POINT).all())
