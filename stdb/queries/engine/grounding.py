"""The exact path: conditions become constraint tuples, a row at a time."""

import functools
import itertools
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from stdb.constraints.elimination import substituted
from stdb.constraints.expressions import both_sides, putting, variables
from stdb.constraints.row_tuples import joined
from stdb.constraints.tuples import Conjunction, linear
from stdb.queries.engine import algebra
from stdb.queries.engine.blocks import Absent, Block, Condition
from stdb.queries.engine.conditions import Compare, Distance, Inside, Meets, Sample
from stdb.queries.engine.distance_bounds import without_distances
from stdb.queries.engine.extents import plausible
from stdb.queries.engine.joins import join, ruled_out
from stdb.queries.engine.solids import refuse_calendar_parts
from stdb.queries.engine.tuple_blocks import block_tuples, consolidated, tuple_blocks
from stdb.queries.engine.tuple_pool import TuplePool, mentioned
from stdb.queries.values import scalars
from stdb.queries.values.expressions import hidden, number
from stdb.queries.values.vectors import Vector
from stdb_formats.limits import check_limit
from stdb_formats.mlpq.syntax import Call, Expression, Operation, Variable
from stdb_formats.notes import progress

# Takes the values of a condition's bound variables, and returns the tuples of which one holds.
Cases: TypeAlias = Callable[[tuple[Any, ...]], list[Conjunction]]

_BATCH = 2_000  # rows


def ground(block: Block, keep: Collection[str]) -> list[Block]:
    """Project a block exactly. What is left are columns, and tidy tuples over the other names."""
    found: list[Block] = []
    for part in explicit(block, keep):
        found += _grounded(part, keep)
        check_limit("tuples", sum(each.size for each in found if each.conditions), "an answer")
    return consolidated(found)


def explicit(block: Block, keep: Collection[str]) -> Iterator[Block]:
    """Replace shapes and fields by their tuples, with a row for each that may matter."""
    refuse_calendar_parts(block)
    for part in without_distances(block, keep):
        pending = [each for each in part.conditions if isinstance(each, Inside | Sample | Distance)]
        if not pending:
            yield plausible(part)
            continue
        for expanded in join([part.without(pending[0])], [_cells(part, pending[0])]):
            yield from explicit(expanded, keep)


def _cells(block: Block, condition: Condition) -> Block:
    cell = hidden("cell")
    if isinstance(condition, Inside):
        from stdb.constraints.overlay_tuples import bounded_exactly
        from stdb.constraints.shape_tuples import shape_tuples

        position, x, y = condition.names
        used = np.unique(block.columns[position].positions)
        pieces = shape_tuples(condition.pool.shapes[used])
        if (origins := condition.pool.origins) is not None:
            pieces = list(map(bounded_exactly, pieces, *origins[used].T))
        pool = TuplePool("xy", [Conjunction(each) for shape in pieces for each in shape], tidy=True)
        owners = Vector.from_positions(np.repeat(used, list(map(len, pieces))))
        return Block(len(owners), {position: owners}, (Meets((cell, x, y), pool),)).numbered(cell)
    if (
        isinstance(condition, Sample)
        and len(condition.names) == len(condition.field.domain.axes) + 1
    ):
        pool = condition.cells()
        return Block(len(pool.tuples), {}, (Meets((cell, *condition.names), pool),)).numbered(cell)
    raise algebra.unsolvable(block.free([condition]))


def _grounded(block: Block, keep: Collection[str]) -> Iterator[Block]:
    block = _hoisted(block)
    free = [name for name in block.free(block.conditions) if name in keep]
    outer = block.given(()).narrowed(keep)
    groups = outer.ranks(outer.columns)
    # With no free variable to describe, the first tuple found for a row's values is enough.
    proven = np.zeros(block.size, bool)
    starts = range(0, block.size, _BATCH)
    for start in progress(starts, "eliminating variables", len(starts)):
        rows = np.arange(start, min(start + _BATCH, block.size))
        rows = rows[~proven[groups[rows]]]
        solve = _solver(block.take(rows), free)
        owners, tuples = [], []
        for place, (row, group) in enumerate(
            zip(rows.tolist(), groups[rows].tolist(), strict=True)
        ):
            for conjunction in () if proven[group] else solve(place):
                owners.append(row)
                tuples.append(conjunction)
                if not free:
                    proven[group] = True
                    break
                check_limit("tuples", len(tuples), "an answer")
        yield from tuple_blocks(outer.take(np.array(owners, np.intp)), tuples, free, tidy=True)


def _hoisted(block: Block) -> Block:
    """Compute into columns the parts of comparisons that have no free variable."""
    columns = dict(block.columns)

    def hoist(part: Expression) -> Expression | None:
        if not isinstance(part, Operation | Call) or not variables(part) <= columns.keys():
            return None
        name = hidden("constant")
        columns[name] = scalars.value(part, columns).spread(block.size)
        return Variable(name)

    conditions = [
        replace(each, comparison=both_sides(each.comparison, hoist))
        if isinstance(each, Compare)
        else each
        for each in block.conditions
    ]
    return Block(block.size, columns, tuple(conditions))


def _solver(block: Block, keep: Sequence[str]) -> Callable[[int], Iterator[Conjunction]]:
    """Make the function that yields the tuples of a row."""
    stated = [each for each in block.conditions if isinstance(each, Compare | Meets)]
    absent = [each for each in block.conditions if isinstance(each, Absent)]
    sources = [(functools.cache(_cases(block, each)), _arguments(block, each)) for each in stated]
    holes = _holes(block, absent)
    shared = {*keep, *block.free(absent)}
    is_tidy = _is_tidy(block, keep)
    project = functools.cache(lambda conjunction: algebra.projected(conjunction, keep))

    def solve(row: int) -> Iterator[Conjunction]:
        for choice in itertools.product(*(cases(given[row]) for cases, given in sources)):
            pieces: Any = algebra.straightened(joined(*choice))
            if row in holes:
                wholes = [algebra.projected(piece, shared) for piece in pieces]
                pieces = (p for w in wholes if w for p in algebra.remainder(w, holes[row]))
                pieces = (each for piece in pieces for each in algebra.straightened(piece))
            yield from pieces if is_tidy else filter(None, map(project, pieces))

    return solve


def _is_tidy(block: Block, keep: Sequence[str]) -> bool:
    """Whether the tuples only need other names."""
    match block.conditions:
        case (Meets((_, *names), pool),):
            return pool.tidy and sorted(names) == sorted(keep)
    return False


def _arguments(block: Block, condition: Compare | Meets) -> list[tuple[Any, ...]]:
    bound = [block.columns[name] for name in condition.names if name in block.columns]
    columns = [vector.numeric().values() for vector in bound]
    return list(zip(*columns, strict=True)) if columns else [()] * block.size


def _cases(block: Block, condition: Compare | Meets) -> Cases:
    bound = [name for name in condition.names if name in block.columns]
    if isinstance(condition, Compare):
        return _compare_cases(condition, bound)
    used = np.unique(block.columns[bound[0]].positions)
    tuples = dict(zip(used.tolist(), condition.pool.take(used), strict=True))
    names = dict(zip(condition.pool.variables, condition.names[1:], strict=True))
    names |= {name: hidden("aux") for name in sorted(mentioned(tuples.values()) - names.keys())}

    def cases(given: tuple[Any, ...]) -> list[Conjunction]:
        values = dict(zip(bound, given, strict=True))
        return [] if None in given else [_instance(tuples[given[0]], names, values)]

    return cases


def _compare_cases(condition: Compare, bound: list[str]) -> Cases:
    general = algebra.alternatives(condition.comparison)
    is_linear = not any(each.curved for each in general)

    def cases(given: tuple[Any, ...]) -> list[Conjunction]:
        defined = condition.names[0]
        if None in given:
            is_null = condition.defines and defined not in bound
            return [Conjunction(labels=((defined, None),))] if is_null else []
        values = dict(zip(bound, given, strict=True))
        if is_linear:
            return [each._replace(linear=substituted(each.linear, values)) for each in general]
        constants = putting({name: number(value) for name, value in values.items()})
        return algebra.alternatives(both_sides(condition.comparison, constants))

    return cases


def _instance(
    conjunction: Conjunction, names: Mapping[str, str], values: Mapping[str, Any]
) -> Conjunction:
    """Rename the variables of a tuple, and then put in the values that some of them have."""
    constraints = [
        linear({names[own]: a for own, a in terms}, operator, bound)
        for terms, operator, bound in conjunction.linear
    ]
    curved = conjunction.curved
    if curved:
        terms = {own: number(values[n]) if n in values else Variable(n) for own, n in names.items()}
        curved = tuple([both_sides(each, putting(terms)) for each in curved])
    return Conjunction(substituted(constraints, values), (), curved)


def _holes(block: Block, conditions: Sequence[Absent]) -> dict[int, list[Conjunction]]:
    """Find for each row the tuples that its negations rule out."""
    row = hidden("row")
    guide = block.without(*conditions).numbered(row)
    holes: dict[int, list[Conjunction]] = {}
    for condition in conditions:
        shared = block.free([condition])
        probe = guide.given(()).narrowed([row, *condition.names])
        met = ruled_out(probe, condition, guide=guide)
        for found in (each for part in met for each in ground(part, [row, *shared])):
            rows = found.columns[row].positions.tolist()
            for place, hole in zip(rows, block_tuples(found, shared), strict=True):
                if hole.curved and not mentioned([hole]) <= set(shared):
                    raise algebra.unsolvable(mentioned([hole]))
                if not hole.labels:  # a variable that ranges over numbers is never a text
                    holes.setdefault(place, []).append(hole)
    return holes
