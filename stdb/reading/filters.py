"""Keeping part of a relation, by --where and --bbox."""

from dataclasses import replace

import numpy as np

from stdb.constraints.elimination import implies, satisfiable
from stdb.constraints.tuples import Conjunction, Linear, exact, linear
from stdb.geometry.arrays import Booleans, Bounds, Shapes
from stdb.relations.base import Relation, Table
from stdb.relations.constraints import ConstraintRelation
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation, TimeTable
from stdb_formats.columns import take
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.longitudes import TURNS, east_of


def meeting_condition(relation: Relation, text: str, where: object) -> Relation:
    """Keep the rows for which an SQL condition is true. A region stays if any of its rows does."""
    from stdb.reading.where import columns_used, parse_condition, rows_meeting

    condition = parse_condition(text)
    used = set(columns_used(condition, list(relation.attributes), where).values())
    if isinstance(relation, ConstraintRelation):
        from stdb.queries.query import run_query

        query = f"SELECT * FROM source WHERE {condition.sql()}"
        answer = run_query(query, {"source": relation}, source="--where")
        return answer.replace(name=relation.name, origin=relation.origin)
    assert isinstance(relation, PointRelation | RegionRelation | Table)
    table = relation.table if isinstance(relation, RegionRelation) else None
    if table is None or used.isdisjoint(table.columns):
        return _selected(relation, rows_meeting(condition, relation.columns, len(relation), where))
    flat = take(relation.columns, table.region) | table.columns
    met = rows_meeting(condition, flat, len(table.region), where)
    fewer = relation.replace(table=TimeTable(table.region[met], take(table.columns, met)))
    return _selected(fewer, np.isin(np.arange(len(relation)), table.region[met]))


def meeting_box(relation: Relation, box: Bounds, where: object) -> Relation:
    """Keep the points, whole shapes and mesh cells that meet a box; other tuples are cut to it."""
    if not isinstance(relation, RegionRelation) and None in (relation.roles.x, relation.roles.y):
        raise StdbError(f"{where} has no geometry for --bbox; --x-col and --y-col give it one")
    boxes = _plain_boxes(box, geographic=relation.frame.geographic)
    if isinstance(relation, PointRelation):
        x, y = relation.coordinates("x"), relation.coordinates("y")
        inside = [(w <= x) & (x <= e) & (s <= y) & (y <= n) for w, s, e, n in boxes]
        return _selected(relation, np.logical_or.reduce(inside))
    if isinstance(relation, RegionRelation):
        return relation.select(_meet(relation.shapes, boxes))
    assert isinstance(relation, ConstraintRelation)
    return _cut(relation, box) if relation.surface is None else _cells_meeting(relation, boxes)


def _selected(relation: PointRelation | RegionRelation | Table, rows: Booleans) -> Relation:
    if isinstance(relation, RegionRelation):
        return relation.select(rows)
    fewer = relation.replace(columns=take(relation.columns, rows))
    return fewer.replace(fits={}) if isinstance(relation, PointRelation) else fewer


def _plain_boxes(box: Bounds, *, geographic: bool) -> list[Bounds]:
    """On the globe a box may cross the 180th meridian, and longitudes may run from 0 to 360."""
    west, south, east, north = box
    if west > east and not geographic:
        raise UsageError(f"--bbox is W,S,E,N, but {west:g} is east of {east:g}")
    turns = TURNS if geographic else (0.0,)
    return [(west + turn, south, east_of(west, east) + turn, north) for turn in turns]


def _meet(shapes: Shapes, boxes: list[Bounds]) -> Booleans:
    import shapely

    # The hull, since a box with no width or height is not a valid polygon.
    windows = shapely.convex_hull(shapely.box(*np.transpose(boxes)))
    shapely.prepare(windows)
    return shapely.intersects(windows[:, None], shapes).any(axis=0)


def _cells_meeting(relation: ConstraintRelation, boxes: list[Bounds]) -> Relation:
    import shapely

    from stdb.relations.mesh_field import MeshField, surface_relation

    surface = relation.surface
    assert surface is not None
    outlines = shapely.convex_hull(shapely.linestrings(surface.vertices[surface.simplices, :2]))
    cells = surface.simplices[_meet(outlines, boxes)]
    if not len(cells):
        return relation.replace(tuples=(), surface=None)
    used, corners = np.unique(cells, return_inverse=True)
    vertices, domain = surface.vertices[used], surface.domain
    times = domain.times[np.isin(domain.times, vertices[:, -1])]
    domain = replace(domain, lower=vertices.min(axis=0), upper=vertices.max(axis=0), times=times)
    part = MeshField.from_simplices(
        domain, vertices, surface.values[used], corners.reshape(cells.shape), surface.settings
    )
    kept = surface_relation(part, name=relation.name, roles=relation.roles)
    return kept.replace(origin=relation.origin)


def _cut(relation: ConstraintRelation, box: Bounds) -> Relation:
    x, y = relation.roles.axes["x"], relation.roles.axes["y"]
    if box[0] > box[2]:
        raise UsageError("--bbox cannot cut constraints across the 180th meridian; let E pass 180")
    sides = zip((x, y, x, y), (">=", ">=", "<=", "<="), box, strict=True)
    window = tuple(linear({name: 1}, operator, exact(side)) for name, operator, side in sides)
    meeting = [each for each in relation.tuples if satisfiable(each.linear + window)]
    return relation.replace(
        tuples=[each._replace(linear=each.linear + _cutting(window, each)) for each in meeting]
    )


def _cutting(window: tuple[Linear, ...], conjunction: Conjunction) -> tuple[Linear, ...]:
    """Keep the sides of a window that a tuple reaches past."""
    return tuple(side for side in window if not implies(conjunction.linear, side))
