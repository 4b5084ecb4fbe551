"""Points, regions and tables as GeoPackage layers, which another GIS may have edited since."""

import sqlite3
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any, TypeAlias

import numpy as np

from stdb.geometry.arrays import Shapes
from stdb.geometry.ragged import owners_of
from stdb.relations.base import Relation, Table
from stdb.relations.frame import Frame
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation, TimeTable, VoronoiRelation
from stdb.relations.roles import Roles
from stdb.storage.store.catalogue import Entry, record
from stdb.storage.store.time_index import index_times
from stdb_formats.columns import Column, Columns, column_type, renamed, take, to_text, unique_name
from stdb_formats.geopackage.core import read_crs
from stdb_formats.geopackage.sql import object_names
from stdb_formats.geopackage.writing import LayerWriter
from stdb_formats.notes import counted, note
from stdb_formats.records import Layer

Finite: TypeAlias = Table | PointRelation | RegionRelation

_CARRIED = ("x", "y", "height", "measure")  # roles that a point's geometry holds


def save(connection: sqlite3.Connection, relation: Finite, more: Iterable[Relation] = ()) -> int:
    """Write a relation's layers and its entry. ``more`` are further batches of its rows."""
    layer = layer_of(relation)
    bare_type = "POINT" if isinstance(relation, PointRelation) else "GEOMETRY"
    writer = LayerWriter.create(connection, layer, bare_type)
    writer.add(layer)
    del layer
    for batch in more:
        writer.add(layer_of(batch))
    writer.finish()
    index_times(writer, relation)
    geometry = writer.table.geometry
    layout: dict[str, Any] = {
        "columns": list(relation.columns),
        "renamed": writer.renamed,
        "promoted": writer.promoted,
        "crs": geometry and read_crs(connection, geometry.srs_id),  # as it will be read back
    }
    if isinstance(relation, VoronoiRelation):
        layout["order"] = relation.order
    if isinstance(relation, RegionRelation) and relation.table is not None:
        layout["table"] = _save_table(connection, relation, relation.table)
    return record(connection, relation, layout)


def layer_of(relation: Relation) -> Layer:
    """Return the rows of a relation's own table: without its time table."""
    if isinstance(relation, PointRelation):
        return Layer(relation.name, relation.properties, relation.shapes, relation.crs)
    if isinstance(relation, RegionRelation):
        return Layer(relation.name, relation.columns, relation.shapes, relation.crs)
    assert isinstance(relation, Table)
    return Layer(relation.name, relation.columns)


def _save_table(
    connection: sqlite3.Connection, regions: RegionRelation, table: TimeTable
) -> dict[str, Any]:
    """Link by the regions' own id where it can, since that outlives a renumbering of features."""
    key = regions.roles.id if is_key(regions.columns.get(regions.roles.id or "")) else None
    link = unique_name(key or "region_fid", table.columns)
    links = regions.columns[key][table.region] if key else table.region + 1
    name = unique_name(f"{regions.name}_times", object_names(connection))
    layer = Layer(name, {link: links, **table.columns})
    writer = LayerWriter.create(connection, layer)
    writer.add(layer)
    writer.finish()
    return {"name": name, "key": key, "link": link, "renamed": writer.renamed}


def is_key(column: Column | None) -> bool:
    """Whether a column tells all its rows apart."""
    return column is not None and len(set(to_text(column)) - {None}) == len(column)


def as_recorded(entry: Entry, layer: Layer, table: TimeTable | None) -> Relation | None:
    """Make a relation of its layer; None if that has been replaced by one of another kind."""
    observed = table.columns if table else {}
    roles, frame = _still_valid(entry, layer.columns | observed, layer.crs)
    common: dict[str, Any] = {"name": entry.name, "roles": roles, "frame": frame}

    relation: Relation
    if layer.shapes is None:
        relation = Table(columns=layer.columns, **common)
    elif entry.kind == "points":
        if not all_points(layer.shapes):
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


def linked(entry: Entry, regions: Layer, row_keys: Column, columns: Columns) -> TimeTable | None:
    """Join the rows of a time table to their regions."""
    layout = entry.layout["table"]
    name = layout["name"]
    keys = regions.columns.get(layout["key"]) if layout["key"] else row_keys
    links = columns.get(layout["link"])
    if keys is None or links is None or entry.roles.t not in columns:
        note(f"{entry.name} is read without times: {name}, or a column it needs, has been removed")
        return None
    linking = (layout["link"], layout.get("former_link"))
    columns = {column: values for column, values in columns.items() if column not in linking}

    # An edit may have split a region into several with one id, and each then has its history.
    positions: dict[str | None, list[int]] = {}
    for position, key in enumerate(to_text(keys)):
        positions.setdefault(key, []).append(position)
    matches = [positions.get(link, ()) for link in to_text(links)]
    if orphans := matches.count(()):
        note(f"left out {counted(orphans, 'row')} of {name} with no region in {entry.name}")
    region = np.array([position for match in matches for position in match], dtype=np.intp)
    taken = regions.columns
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
    return roles, Frame(crs, "numeric" if numeric else "calendar", entry.frame.clock)


def all_points(shapes: Shapes) -> bool:
    """Whether each shape is a point, or missing."""
    import shapely

    return bool((shapely.get_type_id(shapes) <= shapely.GeometryType.POINT).all())
