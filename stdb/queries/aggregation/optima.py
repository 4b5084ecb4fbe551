"""The least or greatest value of a variable in each group."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from stdb.constraints.tuples import Conjunction
from stdb.geometry.arrays import Floats
from stdb.geometry.tolerances import ESTIMATE, SLIVER
from stdb.queries.engine.algebra import unsolvable
from stdb.queries.engine.blocks import Block, concatenated
from stdb.queries.engine.conditions import Compare
from stdb.queries.engine.extents import extents
from stdb.queries.engine.grounding import explicit, ground
from stdb.queries.engine.projection import outlines, reduced, shapes_plane
from stdb.queries.engine.tuple_blocks import block_tuples
from stdb.queries.engine.tuple_pool import mentioned
from stdb.queries.values.expressions import hidden, shown
from stdb.queries.values.vectors import Value, Vector
from stdb_formats.errors import StdbError
from stdb_formats.mlpq.syntax import Comparison, Variable


def optima(
    blocks: Sequence[Block], groups: Sequence[str], name: str, sign: int
) -> tuple[Block, Vector]:
    """Return the groups and their maxima (``sign`` 1) or minima (-1), even if only approached."""
    names = list(dict.fromkeys([*groups, name]))
    found = [
        rows for block in blocks for rows in _candidates(reduced(block, names), groups, name, sign)
    ]
    rows = concatenated(found, names)
    ranks, values = rows.ranks(groups), rows.columns[name]
    order = np.lexsort((-sign * values.ranks(), values.null, ranks))
    best = order[np.flatnonzero(np.diff(ranks[order], prepend=-1))]
    return rows.narrowed(groups).take(best), values[best]


def _candidates(block: Block, groups: Sequence[str], name: str, sign: int) -> Iterator[Block]:
    """Yield rows with values of the variable, among which are the best of their groups."""
    if not block.size:
        return
    if name in block.columns:
        yield block
        return
    plane = shapes_plane(block, block.conditions)
    drawn = outlines(block, *plane, keep=[name]) if plane else None
    if drawn is None or not all(name in each.planes for each in drawn):
        for part in explicit(block, [*groups, name]):
            yield from _exact_candidates(part, groups, name, sign)
        return
    from stdb.queries.engine.overlays import heights

    for each in drawn:
        _, values, owners = heights(each.shapes, each.planes[name])
        is_axis = plane is not None and name in plane
        yield each.rows.take(owners).binding(
            name, Vector.from_estimates(values, 2 * SLIVER if is_axis else ESTIMATE)
        )


def _exact_candidates(block: Block, groups: Sequence[str], name: str, sign: int) -> Iterator[Block]:
    """Solve the most promising rows of each group first, and none that cannot beat them."""
    ends, group = extents(block, name), hidden("group")
    hope = np.full(block.size, np.inf) if ends is None else sign * ends[:, int(sign > 0)]
    ranks = block.ranks(groups)
    block = block.binding(group, Vector.from_positions(ranks))
    order = np.lexsort((-hope, ranks))
    turn = np.empty(block.size, np.intp)
    turn[order] = np.arange(block.size) - np.searchsorted(ranks[order], ranks[order])
    best, start = np.full(block.size, -np.inf), 0
    while (waiting := (turn >= start) & ~(hope < best[ranks])).any():
        stop = 2 * start + 1
        tried = waiting & (turn < stop)
        rows = _beating(block.take(tried), name, sign, best[ranks[tried]])
        for found in ground(rows, [*groups, group, name]):
            if name not in found.columns:
                values = [_end(each, name, sign) for each in block_tuples(found, [name])]
                found = found.given(()).binding(name, Vector.from_values(values))
            np.fmax.at(
                best, found.columns[group].positions, sign * found.columns[name].numeric().data
            )
            yield found
        start = stop


def _beating(block: Block, name: str, sign: int, best: Floats) -> Block:
    """Ask for the best value so far or better: to refute that is quicker than to solve a row."""
    if not np.isfinite(best).all():
        return block
    mark = hidden("best")
    bound = Comparison(Variable(name), ">=" if sign > 0 else "<=", Variable(mark))
    return block.binding(mark, Vector(sign * np.nextafter(best, -np.inf))).adding(Compare(bound))


def _end(conjunction: Conjunction, name: str, sign: int) -> Value:
    """Read an end off a tidy tuple in one variable."""
    if conjunction.curved:
        raise unsolvable(mentioned([conjunction]))
    for ((_, coefficient),), _, bound in conjunction.linear:
        if coefficient * sign > 0:
            return Fraction(bound, coefficient)
    extreme = "maximum" if sign > 0 else "minimum"
    raise StdbError(f"{shown(name)} is unbounded, so it has no {extreme}")
