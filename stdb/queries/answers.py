"""From a predicate to the relation that a user gets."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stdb.constraints.elimination import extent, implies
from stdb.constraints.expressions import both_sides, renaming
from stdb.constraints.tuples import Conjunction, linear
from stdb.queries.aggregation.measures import drawing
from stdb.queries.distance_predicates import plane_columns
from stdb.queries.engine.blocks import Block, concatenated
from stdb.queries.engine.projection import reduced, resolved, shapes_plane
from stdb.queries.engine.selection import settle
from stdb.queries.engine.tuple_blocks import block_tuples
from stdb.queries.engine.tuple_pool import mentioned
from stdb.queries.predicates import ROW, Predicate
from stdb.queries.values.expressions import shown
from stdb.queries.values.vectors import stacked
from stdb.relations.base import Relation, Table
from stdb.relations.constraints import ConstraintRelation
from stdb.relations.frame import Frame
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation
from stdb.relations.roles import Roles, fold, usual_column
from stdb_formats.columns import Columns, ColumnType, as_column, column_type, unique_name

_MOST_PRUNED = 2_000  # tuples, past which one that lies inside another is left in


def solved(predicate: Predicate) -> tuple[list[Block], Block | None]:
    """Return a predicate's blocks with nothing left waiting, and its rows if they are finite."""
    names = [*predicate.columns, *predicate.identity]
    match predicate.blocks(names):
        case [Block(conditions=()) as rows] if _is_numbered(rows, predicate):
            return [rows], rows
    blocks = [part for block in predicate.blocks(names) for part in resolved(settle(block), names)]
    blocks = [block for block in blocks if block.size]
    if any(name not in block.columns for block in blocks for name in predicate.columns):
        return blocks, None
    telling = [name for name in names if all(name in block.columns for block in blocks)]
    rows = concatenated(blocks, telling).distinct()
    # By their identity, rows are in the order of their sources.
    order = rows.ranks(name for name in predicate.identity if name in telling)
    return blocks, rows.take(np.argsort(order, kind="stable")) if order.any() else rows


def _is_numbered(rows: Block, predicate: Predicate) -> bool:
    """Whether rows are known to be distinct and in order, as those of a table are."""
    is_table = predicate.identity == (ROW,) and {ROW, *predicate.columns} <= rows.columns.keys()
    return is_table and rows.size > 0 and bool((np.diff(rows.columns[ROW].data) > 0).all())


def answer(predicate: Predicate, *, shapes: bool = False) -> Relation:
    """Make a table or points of finitely many rows, and constraints of any others.

    With ``shapes``, an answer that is made of shapes and attributes becomes regions.
    """
    if shapes and (regions := _regions(predicate)) is not None:
        return regions
    blocks, rows = solved(predicate)
    if rows is None:
        return _constraints(predicate, blocks)
    if not predicate.columns:
        return Table(name=predicate.name, columns={"holds": as_column([rows.size > 0])})
    columns = _columns(predicate, rows, predicate.columns)
    roles, frame = _roles(predicate, {name: column_type(c) for name, c in columns.items()})
    if drawn := [name for name in columns if predicate.sorts[name].role == "geometry"]:
        import shapely

        first, *others = (shapely.from_wkb(columns.pop(name)) for name in drawn)
        columns |= {n: shapely.to_wkt(each, -1) for n, each in zip(drawn[1:], others, strict=True)}
        return RegionRelation(
            name=predicate.name,
            shapes=first,
            columns=columns,
            roles=Roles(id=roles.id, value=roles.value),
            frame=Frame(predicate.sorts[drawn[0]].crs),
        )
    if roles.x is None or roles.y is None:
        return Table(name=predicate.name, columns=columns, roles=roles, frame=frame)
    columns |= {name: rows.columns[name].data for name in (roles.x, roles.y)}
    return PointRelation.from_columns(columns, roles=roles, frame=frame, name=predicate.name)


def _columns(predicate: Predicate, rows: Block, names: Sequence[str]) -> Columns:
    columns = {}
    for name in names:
        sort, vector = predicate.sorts[name], rows.columns[name]
        columns[name] = (vector.spelled() if sort.is_text else vector).to_column(sort.kind)
    return columns


def _roles(predicate: Predicate, types: dict[str, ColumnType]) -> tuple[Roles, Frame]:
    """Give each role to the first column that had it in a source, or else has its usual name."""
    sorts = dict(predicate.sorts)
    numeric = [name for name, kind in types.items() if kind not in ("text", "binary")]
    if {"x", "y"} <= {*numeric} and not any(sort.crs for sort in sorts.values()):
        # Off the map, a source's plane may be any two axes, so the head's names say more.
        for name in numeric:
            if name in ("x", "y", "z", "t") or sorts[name].role in ("x", "y"):
                sorts[name] = sorts[name]._replace(
                    role=name if name in ("x", "y", "z", "t") else None
                )
    roles: dict[str, str | None] = {}
    for role in ("x", "y", "t", "z", "id", "value"):
        free = [name for name in (types if role == "id" else numeric) if name not in roles.values()]
        unplaced = [name for name in free if sorts[name].role not in ("x", "y", "z", "t")]
        named = usual_column(role, unplaced) if role in ("x", "y", "t", "id") else None
        if role == "z" and roles["x"] and roles["y"]:
            named = next((name for name in unplaced if fold(name) == "z"), None)
        roles[role] = next((name for name in free if sorts[name].role == role), named)
    if not (roles["x"] and roles["y"]):
        roles |= dict.fromkeys("xyz")
    crs = sorts[roles["x"]].crs if roles["x"] else None
    time = (sorts[roles["t"]].time or "numeric") if roles["t"] else None
    return Roles(**roles), Frame(crs, time)


def _regions(predicate: Predicate) -> RegionRelation | None:
    plane = plane_columns(predicate)
    blocks = [
        reduced(settle(block), predicate.columns) for block in predicate.blocks(predicate.columns)
    ]
    others = [name for name in predicate.columns if name not in (plane or ())]
    if plane is None or not blocks:
        return None
    if not all(
        {*others} <= b.columns.keys() and shapes_plane(b, b.conditions) == plane for b in blocks
    ):
        return None
    rows, shapes = drawing(blocks, others, *plane)
    columns = _columns(predicate, rows, others)
    types = dict.fromkeys(plane, "real") | {name: column_type(c) for name, c in columns.items()}
    roles, frame = _roles(predicate, types)  # type: ignore[arg-type]
    roles = replace(roles, x=None, y=None, z=None)
    return RegionRelation(
        name=predicate.name, shapes=shapes, columns=columns, roles=roles, frame=frame
    )


def _constraints(predicate: Predicate, blocks: Sequence[Block]) -> ConstraintRelation:
    names = predicate.columns
    types = {name: _type(predicate, blocks, name) for name in names}
    roles, frame = _roles(predicate, types)
    for name in (name for name in names if types[name] == "text"):
        blocks = [
            b.binding(name, b.columns[name].spelled()) if name in b.columns else b for b in blocks
        ]
    tuples = [each for block in blocks for each in block_tuples(block, names)]
    distinct = {(frozenset(each.linear), each.labels, each.curved): each for each in tuples}
    return ConstraintRelation(
        name=predicate.name,
        frame=frame,
        roles=roles,
        variables=names,
        types={
            n: kind for n, kind in types.items() if kind != "real" and n not in roles.axes.values()
        },
        tuples=[_presentable(each, names) for each in _pruned([*distinct.values()])],
    )


def _type(predicate: Predicate, blocks: Sequence[Block], name: str) -> ColumnType:
    sort = predicate.sorts[name]
    if sort.is_text:
        return "text"
    if any(name not in block.columns for block in blocks):
        return "datetime" if sort.time == "calendar" else "real"
    return column_type(stacked([block.columns[name] for block in blocks]).to_column(sort.kind))


def _pruned(tuples: list[Conjunction]) -> list[Conjunction]:
    """Drop each tuple that lies inside another."""
    if not 1 < len(tuples) <= _MOST_PRUNED:
        return tuples
    names = sorted(mentioned(tuples))
    boxes = np.array([[extent(each.linear, name) for name in names] for each in tuples])
    low, high = boxes.reshape(len(tuples), len(names), 2).transpose(2, 0, 1)
    kept = np.ones(len(tuples), bool)
    for place, (constraints, labels, _) in reversed(list(enumerate(tuples))):
        kept[place] = False
        around = np.flatnonzero(kept & ((low <= low[place]) & (high[place] <= high)).all(axis=1))
        kept[place] = not any(
            not other.curved
            and {*other.labels} <= {*labels}
            and all(each in constraints or implies(constraints, each) for each in other.linear)
            for other in map(tuples.__getitem__, around)
        )
    return [each for each, is_kept in zip(tuples, kept, strict=True) if is_kept]


def _presentable(conjunction: Conjunction, names: Sequence[str]) -> Conjunction:
    """Give the auxiliary variables of a curved tuple names that can be written."""
    if not conjunction.curved:
        return conjunction
    new: dict[str, str] = {}
    for name in sorted(mentioned([conjunction]).difference(names)):
        new[name] = unique_name(shown(name), [*names, *new.values()])
    constraints = [
        linear({new.get(name, name): a for name, a in terms}, operator, bound)
        for terms, operator, bound in conjunction.linear
    ]
    curved = [both_sides(each, renaming(new)) for each in conjunction.curved]
    return Conjunction(tuple(constraints), conjunction.labels, tuple(curved))
