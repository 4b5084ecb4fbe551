"""Keeping part of a relation, by --where and --bbox."""

import numpy as np

from stdb.constraints.elimination import implies, satisfiable
from stdb.constraints.tuples import Conjunction, Linear, exact, linear
from stdb.geometry.arrays import Booleans, Bounds, Floats, Shapes
from stdb.relations.base import Relation, Table
from stdb.relations.constraints import ConstraintRelation
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation, TimeTable
from stdb_formats.columns import take
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.longitudes import TURNS, east_of


def meeting_condition(relation: Relation, text: str, where: object) -> Relation:
    """Keep the rows for which an SQL condition is true. A region stays if any of its rows does."""
    from stdb.reading.where import columns_used, for_tuples, parse_condition, rows_meeting

    condition = parse_condition(text)
    used = set(columns_used(condition, list(relation.attributes), where).values())
    if isinstance(relation, ConstraintRelation):
        from stdb.queries.query import run_query

        query = f"SELECT * FROM source WHERE {for_tuples(condition, relation, where)}"
        answer = run_query(query, {"source": relation}, source="--where")
        return answer.replace(name=relation.name, origin=relation.origin)
    assert isinstance(relation, PointRelation | RegionRelation | Table)
    table = relation.table if isinstance(relation, RegionRelation) else None
    if table is None or used.isdisjoint(table.columns):
        met = rows_meeting(condition, relation.columns, len(relation), where, relation)
        return _selected(relation, met)
    flat = take(relation.columns, table.region) | table.columns
    met = rows_meeting(condition, flat, len(table.region), where, relation)
    fewer = relation.replace(table=TimeTable(table.region[met], take(table.columns, met)))
    return _selected(fewer, np.isin(np.arange(len(relation)), table.region[met]))


def meeting_box(relation: Relation, box: Bounds, where: object) -> Relation:
    """Keep the points, whole shapes and mesh cells that meet a box; other tuples are cut to it."""
    if not isinstance(relation, RegionRelation) and None in (relation.roles.x, relation.roles.y):
        raise StdbError(f"{where} has no geometry for --bbox; --x-col and --y-col give it one")
    boxes = plain_boxes(box, geographic=relation.frame.geographic)
    if isinstance(relation, PointRelation):
        x, y = relation.coordinates("x"), relation.coordinates("y")
        inside = [(w <= x) & (x <= e) & (s <= y) & (y <= n) for w, s, e, n in boxes]
        return _selected(relation, np.logical_or.reduce(inside))
    if isinstance(relation, RegionRelation):
        return relation.select(_meet(relation.shapes, boxes))
    assert isinstance(relation, ConstraintRelation)
    cells = relation.tuple_source.select_cells(lambda corners: _meet(_outlines(corners), boxes))
    return _cut(relation, box) if cells is None else relation.replace(tuples=cells)


def _selected(relation: PointRelation | RegionRelation | Table, rows: Booleans) -> Relation:
    if isinstance(relation, RegionRelation):
        return relation.select(rows)
    fewer = relation.replace(columns=take(relation.columns, rows))
    return fewer.replace(fits={}) if isinstance(relation, PointRelation) else fewer


def plain_boxes(box: Bounds, *, geographic: bool) -> list[Bounds]:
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


def _outlines(corners: Floats) -> Shapes:
    import shapely

    return shapely.convex_hull(shapely.linestrings(corners[..., :2]))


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
