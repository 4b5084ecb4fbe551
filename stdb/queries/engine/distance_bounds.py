"""Bounds on a distance, as buffers where the point has no one value."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from stdb.constraints.expressions import variables
from stdb.geometry.arrays import Floats, Shapes
from stdb.geometry.tolerances import CHORD, ESTIMATE
from stdb.queries.engine.blocks import Absent, Block
from stdb.queries.engine.conditions import Compare, Distance
from stdb.queries.engine.joins import join
from stdb.queries.engine.polygon_conditions import patches, plane_of, with_shapes
from stdb.queries.engine.selection import settle
from stdb.queries.values import scalars
from stdb.queries.values.expressions import TURNED, hidden, number, solved_for
from stdb.queries.values.vectors import Vector
from stdb_formats.mlpq.syntax import Comparison, Expression, Number, Operation, Variable
from stdb_formats.notes import note


class _Leg(NamedTuple):
    """The difference of two free variables, or of one and a ``centre`` that has a value."""

    free: tuple[str, ...]
    centre: Expression


class _Circle(NamedTuple):
    """Pythagoras's formula for a distance, compared with a radius."""

    legs: tuple[_Leg, _Leg]
    operator: str
    radius: Expression


def without_distances(
    block: Block, keep: Collection[str], *, plane: tuple[str, str] | None = None
) -> Iterator[Block]:
    """Turn the bounds on distances that still wait into shapes, as far as that can be done.

    A circle is exact as a polynomial, and so becomes a polygon only in a ``plane`` to be measured.
    """
    for condition in block.conditions:
        found = None
        if isinstance(condition, Distance) and condition.names[2] not in keep:
            found = _buffered(block, condition)
        elif isinstance(condition, Compare) and (circle := _circle(block, condition.comparison)):
            rest = block.without(condition)
            found = _near_shapes(rest, circle, keep)
            if found is None and plane is not None:
                found = _discs(rest, circle, plane)
        if found is not None:
            for each in found:
                yield from without_distances(each, keep, plane=plane)
            return
    if block.size:
        yield block


def _buffered(block: Block, condition: Distance) -> list[Block] | None:
    x, y, distance = condition.names
    bounds = [each for each in block.without(condition).conditions if distance in each.names]
    limits = []
    for each in bounds:
        solved = solved_for(each.comparison, distance) if isinstance(each, Compare) else None
        if solved is None or solved[0] in ("=", "!=") or block.free([each]) != [distance]:
            return None
        limits.append(solved)
    if distance in block.columns:
        return None
    blocks = [block.without(condition, *bounds)]
    for operator, radius in limits:
        name = hidden("radius")
        blocks = [b.binding(name, scalars.value(radius, b.columns).numeric()) for b in blocks]
        radii = np.unique([r for b in blocks for r in np.unique(b.columns[name].data) if r >= 0])
        buffers = [condition.surroundings.buffers(radius) for radius in radii.tolist()]
        column = Vector(np.repeat(radii, list(map(len, buffers))))
        shapes = np.concatenate([np.empty(0, object), *buffers])
        zones = with_shapes(Block(len(column), {name: column}), shapes, x, y)
        blocks = _within(blocks, zones, (name, x, y), operator)
    return blocks


def _within(
    blocks: list[Block], zones: Block, names: tuple[str, ...], operator: str
) -> list[Block]:
    if operator[0] == "<":
        return join(blocks, [zones])
    return [block.adding(Absent(names, names, (zones,))) for block in blocks]


def _circle(block: Block, comparison: Comparison) -> _Circle | None:
    left, operator, right = comparison.left, comparison.operator, comparison.right
    for side, sign, radius in ((left, operator, right), (right, TURNED[operator], left)):
        if isinstance(side, Operation) and side.operator == "sqrt":
            (side,) = side.operands
        else:
            radius = Operation("sqrt", (radius,))
        match side:
            case Operation("+", (Operation("^", (p, Number(2))), Operation("^", (q, Number(2))))):
                first, second = _leg(block, p), _leg(block, q)
                is_bound = sign[0] in "<>" and variables(radius) <= block.columns.keys()
                if first and second and is_bound and len({*first.free, *second.free}) in (2, 4):
                    return _Circle((first, second), sign, radius)
    return None


def _leg(block: Block, expression: Expression) -> _Leg | None:
    ends: list[Expression]
    match expression:
        case Variable():
            ends = [expression, number(0)]
        case Operation("-", (first, second)) | Operation("+", (first, Operation("-", (second,)))):
            ends = [first, second]
        case Operation("+", (first, Number(constant))):
            ends = [first, number(-constant)]
        case _:
            return None
    bound = [end for end in ends if variables(end) <= block.columns.keys()]
    free = tuple([end.name for end in ends if isinstance(end, Variable) and end not in bound])
    return _Leg(free, [*bound, number(0)][0]) if free and len(free) + len(bound) == 2 else None


def _near_shapes(block: Block, circle: _Circle, keep: Collection[str]) -> list[Block] | None:
    """Handle "some point of a shape is within the radius"."""
    import shapely

    from stdb.queries.engine.buffers import flat_buffers

    first, second = circle.legs
    for component in block.components() if circle.operator[0] == "<" else ():
        free = block.free(component)
        ends = [[name for name in leg.free if name in free] for leg in circle.legs]
        if list(map(len, ends)) != [1, 1] or any(name in keep for name in free):
            continue
        a, b = plane_of(block, component) or (ends[0][0], ends[1][0])
        legs = (first, second) if a in first.free else (second, first)
        if {a, b} != {*ends[0], *ends[1]} or (
            found := patches(block.given(component), a, b)
        ) is None:
            continue
        rows = found.rows.given(block.without(*component).conditions)
        others = [name for leg in legs for name in leg.free if name not in (a, b)]
        if others:
            _announce()
            found = found._replace(rows=rows)
            found = found.reshaped(flat_buffers(found.shapes, _numbers(rows, circle.radius)))
            return [found.as_block(*others)]
        gaps = shapely.distance(found.shapes, _centres(rows, legs))
        name = hidden("distance")
        test = Compare(Comparison(Variable(name), circle.operator, circle.radius))  # type: ignore[arg-type]
        return [settle(rows.binding(name, Vector.from_estimates(gaps, ESTIMATE)).adding(test))]
    return None


def _discs(block: Block, circle: _Circle, plane: tuple[str, str]) -> list[Block] | None:
    import shapely

    from stdb.queries.engine.buffers import flat_buffers

    legs = circle.legs if circle.legs[0].free == plane[:1] else circle.legs[::-1]
    if (*legs[0].free, *legs[1].free) != plane:
        return None
    _announce()
    discs = flat_buffers(_centres(block, legs), _numbers(block, circle.radius))
    name, drawn = hidden("disc"), shapely.get_num_coordinates(discs) > 0
    zones = with_shapes(Block(block.size).numbered(name).take(drawn), discs[drawn], *plane)
    return _within([block.numbered(name)], zones, (name, *plane), circle.operator)


def _numbers(block: Block, expression: Expression) -> Floats:
    return scalars.value(expression, block.columns).numeric().spread(block.size).data


def _centres(block: Block, legs: tuple[_Leg, ...]) -> Shapes:
    import shapely

    x, y = (_numbers(block, leg.centre) for leg in legs)
    return np.where(np.isnan(x + y), np.array(None), shapely.points(x, y))


def _announce() -> None:
    note(f"a bound on a distance is drawn as a polygon, true to {CHORD:.2%} of that distance")
