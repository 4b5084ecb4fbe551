"""SQL's functions of shapes and fields. A shape is a value in WKB."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sqlglot import exp

from stdb.analysis.measure import ellipsoid_of
from stdb.constraints.expressions import variables
from stdb.interpolation.fields import interpolate
from stdb.queries.aggregation.measures import drawing
from stdb.queries.answers import answer
from stdb.queries.bodies import Literal, Use
from stdb.queries.distance_predicates import plane_columns
from stdb.queries.engine.blocks import Block, concatenated, merged
from stdb.queries.engine.selection import settle
from stdb.queries.predicates import GEOMETRY, Predicate
from stdb.queries.sources.kinds import as_predicate
from stdb.queries.sql.calls import giving
from stdb.queries.sql.scopes import Entry, Lookup, Select
from stdb.queries.values import scalars
from stdb.queries.values.functions import Applied, Function
from stdb.queries.values.vectors import Vector, row_ranks
from stdb.queries.variable_types import Sort, sort_of, unified
from stdb.relations.frame import Frame
from stdb_formats.errors import StdbError
from stdb_formats.mlpq.syntax import Call, Comparison, Expression, Number, Variable

TAKING_A_RELATION = ("distance", "buffer", "stdb_value")


def lookup(
    select: Select, name: str, predicate: Predicate, operands: tuple[Expression, ...]
) -> Expression:
    """Read ``distance(R, x, y)``, ``buffer(R, d, x, y)`` and ``stdb_value(R, x, y[, z][, t])``."""
    if name == "buffer" and len(operands) == 3:
        return Call("<=", (lookup(select, "distance", predicate, operands[1:]), operands[0]))
    if name == "distance" and len(operands) == 2:
        return Lookup(name, operands, *giving(Sort("real")), predicate=predicate)
    if name != "stdb_value":
        raise StdbError("write distance(relation, x, y) or buffer(relation, radius, x, y)")
    roles = {sort.role: column for column, sort in reversed([*predicate.sorts.items()])}
    axes = [roles[axis] for axis in "xyzt" if axis in roles]
    if "value" not in roles or len(axes) != len(operands):
        raise StdbError(f"stdb_value needs a relation with a value, and its {', '.join(axes)}")
    columns = (*axes, roles["value"])
    if "x" in roles and all(roles["x"] in block.columns for block in predicate.blocks(columns)):
        if predicate not in select.made:
            points = answer(replace(predicate, forms=[columns]))
            select.made[predicate] = as_predicate(predicate.name, interpolate(points))
        predicate = select.made[predicate]
        columns = predicate.columns
    fields = giving(predicate.sorts[columns[-1]])
    return Lookup("value", operands, *fields, predicate=predicate, columns=columns)


def geometry(select: Select, node: exp.Column) -> Expression | None:
    """Read the column ``geometry``: the shape of a region, or what a row's x and y draw."""
    entries: list[Entry] = []

    def anchor(entry: Entry) -> str | None:
        plane = plane_columns(entry.predicate)
        entries.extend([entry] * bool(plane))
        if GEOMETRY in entry.predicate.sorts:
            return GEOMETRY
        if plane is None:
            return None
        is_plain = {*entry.predicate.columns} == {*plane}  # unlike a field, which has no one shape
        return next(iter(_keys(entry.predicate, plane)), plane[0] if is_plain else None)

    if (found := select.find(node, anchor)) is None or GEOMETRY in entries[0].predicate.sorts:
        return found
    entry, predicate = entries[0], entries[0].predicate
    plane = plane_columns(predicate) or ("", "")
    keys = _keys(predicate, plane)
    values = [select.find(node, lambda e, key=key: key if e is entry else None) for key in keys]  # type: ignore[misc]
    operands = tuple(filter(None, values))
    if keys == list(plane):
        return called(select, "st_point", operands)
    rows, shapes = drawing(merged(map(settle, predicate.blocks([*keys, *plane]))), keys, *plane)
    sort = Sort("binary", "geometry", predicate.sorts[plane[0]].crs)
    sorts = {key: predicate.sorts[key] for key in keys} | {GEOMETRY: sort}
    drawn = Predicate.of("geometry", sorts, [rows.binding(GEOMETRY, _vector(shapes, "shape"))])
    drawn = select.made.setdefault(entry, drawn)
    return Lookup("value", operands, *giving(sort), predicate=drawn, columns=drawn.columns)


def _keys(predicate: Predicate, plane: tuple[str, str]) -> list[str]:
    """Name the columns that decide a shape: those of a point, or else all that have values."""
    names = [*predicate.identity, *predicate.columns]
    for wanted in (list(plane), names):
        blocks = predicate.blocks(wanted)
        bound = [name for name in wanted if all(name in block.columns for block in blocks)]
        if bound == list(plane):
            break
    return bound


def called(select: Select, name: str, operands: tuple[Expression, ...]) -> Expression:
    """Call a function whose name starts with ST_."""
    from stdb.queries.sql.shapes import SHAPE_FUNCTIONS

    if name == "st_dwithin" and len(operands) == 3:
        return Call("<=", (called(select, "st_distance", operands[:2]), operands[2]))
    if (function := SHAPE_FUNCTIONS.get(name[3:])) is None:
        known = ", ".join(sorted([*SHAPE_FUNCTIONS, "dwithin"]))
        raise StdbError(f"there is no {name}; after ST_ come {known}")
    sorts = [sort_of(each, select.context.sorts) for each in operands]
    if [sort.role == "geometry" for sort in sorts] != [each == "shape" for each in function.takes]:
        raise StdbError(
            f"{name} takes ({', '.join(function.takes)}). A shape is the column geometry, or comes "
            "from ST_Point or ST_GeomFromText; area(x, y) measures the union of a group"
        )
    # What is made from numbers or text is in the CRS of the tables.
    placed = [*sorts, *(s for entry in select.entries for s in entry.predicate.sorts.values())]
    crs = next((sort.crs for sort in placed if sort.crs), None)
    for sort in sorts:
        unified(Sort(crs=crs), sort, name)
    apply = functools.partial(function.apply, ellipsoid_of(Frame(crs)))

    def on_rows(*vectors: Vector) -> Vector:
        return _on_distinct_rows(apply, function.takes, function.gives, vectors)

    role = "geometry" if function.gives == "shape" else {"st_x": "x", "st_y": "y"}.get(name)
    kind: Any = "binary" if function.gives == "shape" else function.gives
    return Applied(name, operands, Function(on_rows, range(0), kind), role, crs if role else None)


def _on_distinct_rows(
    apply: Callable[..., Any], takes: Sequence[str], gives: str, vectors: Sequence[Vector]
) -> Vector:
    """Apply a function once to each combination of values. Null gives null."""
    size = next((len(vector) for vector in vectors if len(vector) != 1), 1)
    vectors = [vector.spread(size) for vector in vectors]
    known = np.flatnonzero(~np.any([vector.null for vector in vectors], axis=0))
    ranks = row_ranks([vector[known] for vector in vectors], len(known))
    _, first, same = np.unique(ranks, return_index=True, return_inverse=True)
    operands = [_array(each[known[first]], kind) for each, kind in zip(vectors, takes, strict=True)]
    found = _vector(apply(*operands) if first.size else np.empty(0, object), gives)
    results = np.full(size, None if found.is_text else np.nan)
    results[known] = found.data[same]
    return Vector(results)


def _array(vector: Vector, kind: str) -> Any:
    import shapely

    if kind != "shape":
        return (vector.spelled() if kind == "text" else vector.numeric()).data
    shapes = {each: shapely.from_wkb(each) for each in set(vector.spelled().data)}
    return np.fromiter(map(shapes.get, vector.spelled().data), object, len(vector))


def _vector(results: Any, kind: str) -> Vector:
    import shapely

    if kind in ("shape", "text"):
        return Vector(shapely.to_wkb(results) if kind == "shape" else results.astype(object))
    return Vector(results.astype(np.float64))


def candidates(select: Select, test: Comparison) -> list[Literal]:
    """For a test that only near shapes pass, pair the rows of two tables through an R-tree."""
    match test:
        case Comparison(Applied("st_distance") as call, "<" | "<=", radius) if not variables(
            radius
        ):
            reach = float(np.fmax(scalars.value(radius, {}).numeric().data[0], 0.0))
        case Comparison(Applied(name) as call, "!=", Number(0)) if name.startswith("st_"):
            reach = 0.0
        case _:
            return []
    from stdb.queries.sql.shapes import MEETING, near_pairs

    if call.function[3:] not in MEETING:
        return []
    first, second = call.operands
    left, right = _side(select, first), _side(select, second)
    if left is None or right is None or variables(first) & variables(second):
        return []
    sorts = {name: select.context.sorts[name] for name in variables(call)}
    rows, others = near_pairs(
        ellipsoid_of(Frame(sort_of(first, sorts).crs)),
        _array(scalars.value(first, left.columns), "shape"),
        _array(scalars.value(second, right.columns), "shape"),
        reach,
    )
    block = Block(len(rows), {**left.take(rows).columns, **right.take(others).columns})
    return [Use(Predicate.of(call.function, sorts, [block]), {n: Variable(n) for n in sorts})]


def _side(select: Select, operand: Expression) -> Block | None:
    """List the distinct values of the variables of an expression, if one table has them all."""
    names = variables(operand)
    for entry in [*select.entries, *(entry for entry, _ in select.outer.values())]:
        own = {column: v.name for column, v in entry.arguments.items() if v.name in names}
        if names and len(own) == len(names):
            blocks = entry.predicate.blocks(own)
            if all(own.keys() <= block.columns.keys() for block in blocks):
                return concatenated(blocks, own).renamed(own).distinct()
    return None
