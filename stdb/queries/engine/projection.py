"""Projection and negation, by whichever path suits the conditions of a block."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from stdb.constraints.expressions import is_linear
from stdb.constraints.tuples import exact
from stdb.geometry.arrays import Booleans
from stdb.queries.engine.blocks import (
    Absent,
    Block,
    Condition,
    absent_blocks,
    names_in,
    unused_definitions,
)
from stdb.queries.engine.conditions import Compare, Distance, Inside, Meets
from stdb.queries.engine.distance_bounds import without_distances
from stdb.queries.engine.grounding import ground
from stdb.queries.engine.joins import ruled_out
from stdb.queries.engine.polygon_conditions import Patches, patches, plane_of, shadows, with_shapes
from stdb.queries.values.expressions import hidden, number
from stdb.queries.values.vectors import Vector
from stdb_formats.mlpq.syntax import Comparison, Variable

EXACT_VERTICES = 120  # shapes with more than this in all are overlaid in floating point


def reduced(block: Block, keep: Collection[str]) -> Block:
    """Decide the conditions that no kept variable depends on, and drop what is then unused."""
    while unused := unused_definitions(block, keep):
        block = block.without(*unused)
    for component in block.components():
        if block.size and not any(name in keep for name in block.free(component)):
            rest = block.without(*component)
            block = rest.take(_inhabited(block.given(component), rest.narrowed(keep)))
    return block.narrowed(keep)


def resolved(block: Block, keep: Collection[str]) -> list[Block]:
    """Project a block all the way, to columns and constraint tuples."""
    block = reduced(block, keep)
    if not block.conditions:
        return [block]
    # An overlay gives closed shapes, so the strict inequalities are applied to those again.
    strict = [each for each in block.conditions if _is_side(block, each, keep) and _is_strict(each)]
    solved = []
    for part in _flattened(block, keep):
        solved += ground(part.adding(*(c for c in strict if {*c.names} <= {*part.names})), keep)
    return solved


def _is_side(block: Block, condition: Condition, keep: Collection[str]) -> bool:
    free = block.free([condition])
    is_kept = all(name in keep for name in free)
    return isinstance(condition, Compare) and is_kept and is_linear(condition.comparison, free)


def _is_strict(condition: Condition) -> bool:
    """Whether what meets a condition may lack some of its boundary."""
    match condition:
        case Compare(comparison):
            return comparison.operator in ("<", ">", "!=")
        case Meets(_, pool):
            return pool.plain and "<" in pool.faces.operators
    return isinstance(condition, Absent)


def _inhabited(block: Block, rest: Block) -> Booleans:
    """Mark the rows whose conditions can be met. Rows that are alike in ``rest`` count as one."""
    group = hidden("group")
    match block.conditions:
        case (Inside(),) if len(block.free(block.conditions)) == 2:
            return np.ones(block.size, bool)
        case (Absent() as condition,) if not block.free([condition]):
            probe = block.given(()).narrowed(condition.names).numbered(group)
            met = ruled_out(probe, condition)
            return ~_marked([reduced(part, [group]) for part in met], group, block.size)
    groups = rest.ranks(rest.columns)
    block = block.binding(group, Vector.from_positions(groups)).narrowed([group])
    found: list[Block] = []
    for part in _flattened(block, [group]):
        is_shape = len(part.conditions) == 1 and isinstance(part.conditions[0], Inside)
        found += [part] if is_shape and plane_of(part, part.conditions) else ground(part, [group])
    return _marked(found, group, block.size)[groups]


def _marked(blocks: Sequence[Block], name: str, size: int) -> Booleans:
    marks = np.zeros(size, bool)
    for block in blocks:
        marks[block.columns[name].positions] = True
    return marks


def _flattened(block: Block, keep: Collection[str]) -> Iterator[Block]:
    """Replace each overlay of large shapes by its outcome."""
    for part in without_distances(block, keep):
        for component in part.components():
            if (found := _overlaid(part, component, keep)) is not None:
                yield from (flat for each in found for flat in _flattened(each, keep))
                break
        else:
            yield part


def _overlaid(
    block: Block, component: list[Condition], keep: Collection[str]
) -> list[Block] | None:
    if len(component) == 1 and isinstance(component[0], Inside):
        return None
    plane = shapes_plane(block, component)
    if plane is None or vertex_count(block, component) <= EXACT_VERTICES:
        return None
    if any(name in keep and name not in plane for name in block.free(component)):
        return None
    others = block.without(*component).conditions
    if (
        found := outlines(block.given(component), *plane, keep=(*keep, *names_in(others)))
    ) is not None:
        return [each.as_block(*plane, overlaid=component).adding(*others) for each in found]
    return None if plane_of(block, component) else _framed(block, component, *plane)


def shapes_plane(block: Block, conditions: Sequence[Condition]) -> tuple[str, str] | None:
    """Name the free x and y of some shape among the conditions, or among what they rule out."""
    planes = [plane_of(block, conditions)]
    for condition in conditions:
        if isinstance(condition, Distance):
            planes.append((condition.names[0], condition.names[1]))
        elif isinstance(condition, Absent):
            planes += [shapes_plane(b, b.conditions) for b in absent_blocks(condition)]
    free = set(block.free(conditions))
    return next((plane for plane in planes if plane and free.issuperset(plane)), None)


def vertex_count(block: Block, conditions: Sequence[Condition]) -> int:
    """Count the vertices of the shapes in some conditions, over all the rows."""
    count = 0
    for condition in conditions:
        if isinstance(condition, Inside):
            count += int(condition.pool.sizes[block.columns[condition.names[0]].positions].sum())
        elif isinstance(condition, Absent):
            count += sum(vertex_count(other, other.conditions) for other in condition.blocks)
        elif isinstance(condition, Distance):
            count += EXACT_VERTICES + 1
    return count


def _framed(block: Block, component: list[Condition], x: str, y: str) -> list[Block] | None:
    """Split rows without end into a box round the shapes that they rule out, and the rest."""
    import shapely

    from stdb.queries.engine.overlays import padded

    negations = [each for each in component if isinstance(each, Absent)]
    shapes = []
    for other in (other for condition in negations for other in absent_blocks(condition)):
        if (found := outlines(reduced(other, [x, y]), x, y)) is None:
            return None
        shapes += [shape for each in found for shape in each.shapes]
    if not shapes:
        return [block.without(*negations)]
    (box,) = padded(np.array([shapely.box(*shapely.total_bounds(shapes))]))
    west, south, east, north = (number(exact(side)) for side in box.bounds)
    across, up = Variable(x), Variable(y)
    band = [Comparison(across, ">=", west), Comparison(across, "<=", east)]
    outside = [
        [Comparison(across, "<", west)],
        [Comparison(across, ">", east)],
        [*band, Comparison(up, "<", south)],
        [*band, Comparison(up, ">", north)],
    ]
    beyond = [block.without(*negations).adding(*map(Compare, each)) for each in outside]
    return [with_shapes(block, np.full(block.size, box), x, y), *beyond]


def outlines(
    block: Block, x: str, y: str, *, keep: Collection[str] = (), discs: bool = False
) -> list[Patches] | None:
    """Draw a block in the plane of two free variables, negations and buffers included.

    None means that this needs the exact path. With ``discs``, circles become polygons.
    """
    drawn = []
    for part in without_distances(block, {*keep, x, y}, plane=(x, y) if discs else None):
        negations = [each for each in part.conditions if isinstance(each, Absent)]
        if not {x, y}.issuperset(part.free(negations)):
            return None
        if (found := _patches(part.without(*negations), x, y, keep, bool(negations))) is None:
            return None
        for each in found:
            left: Patches | None = each
            for condition in negations:
                left = left and _less(left, condition, x, y, discs)
            if left is None:
                return None
            drawn.append(left)
    return drawn


def _patches(
    block: Block, x: str, y: str, keep: Collection[str], has_holes: bool
) -> list[Patches] | None:
    """Draw a block, if need be after solving its constraints for x and y alone."""
    if (found := patches(block, x, y) or shadows(block, x, y, keep)) is not None:
        return [found]
    shapes = [each for each in block.conditions if isinstance(each, Inside)]
    rest = block.without(*shapes)
    others = set(rest.free(rest.conditions)) - {x, y}
    is_plain = all(isinstance(each, Compare | Meets) for each in rest.conditions)
    if not (is_plain and others.isdisjoint(keep) and (shapes or has_holes)):
        return None
    solved = [part.adding(*shapes) for part in ground(rest, [x, y, *rest.columns])]
    drawn = [None if {x, y} & part.columns.keys() else patches(part, x, y) for part in solved]
    return None if any(each is None for each in drawn) else list(filter(None, drawn))


def _less(found: Patches, condition: Absent, x: str, y: str, discs: bool) -> Patches | None:
    import shapely

    from stdb.queries.engine.overlays import differences, padded, united

    row = hidden("row")
    probe = found.rows.narrowed(condition.names).numbered(row)
    guide = with_shapes(probe, found.shapes, x, y)
    holes: list[Patches] = []
    closed = [] if found.holes is None else [(np.arange(probe.size), found.holes)]
    for part in ruled_out(probe, condition, guide=guide):
        part = reduced(part, [row, x, y])
        shapes = found.shapes[part.columns[row].positions]
        if x in part.columns or y in part.columns:  # too thin to take anything from an area
            if (shapely.get_dimensions(shapes) < 2).any():
                return None
            continue
        drawn = outlines(part, x, y, discs=discs)
        if drawn is None:
            drawn = outlines(with_shapes(part, padded(shapes), x, y), x, y, discs=discs)
        if drawn is None:
            return None
        holes += drawn
        if not any(map(_is_strict, part.conditions)):
            closed += [(each.rows.columns[row].positions, each.shapes) for each in drawn]
    if not holes:
        return found
    rows = np.concatenate([each.rows.columns[row].positions for each in holes])
    taken = united(np.concatenate([each.shapes for each in holes]), rows, probe.size)
    if closed:
        rows, shapes = map(np.concatenate, zip(*closed, strict=True))
        order, each = np.argsort(rows, kind="stable"), np.full(probe.size, None)
        shapely.geometrycollections(shapes[order], indices=rows[order], out=each)
        found = found._replace(holes=each)
    rows, shapes = differences(found.shapes, taken)
    return found.take(rows).reshaped(shapes)
