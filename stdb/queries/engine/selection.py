"""Applying the conditions whose variables have values, to all the rows of a block at once."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from stdb.geometry.arrays import Floats
from stdb.geometry.tolerances import ESTIMATE
from stdb.queries.engine.blocks import Block, Condition
from stdb.queries.engine.conditions import Compare, Distance, Inside, Meets, Sample
from stdb.queries.values import scalars
from stdb.queries.values.vectors import Vector


def settle(block: Block) -> Block:
    """Filter rows and bind variables for as long as some condition can."""
    while block.size:
        steps = (_step(block, each) for each in _cheapest_first(block))
        if (changed := next((step for step in steps if step is not None), None)) is None:
            break
        block = changed
    return block


def _cheapest_first(block: Block) -> list[Condition]:
    """Comparisons come first, and of those the tests, which leave fewer rows for the rest."""
    return sorted(block.conditions, key=lambda c: (type(c) is not Compare, len(block.free([c]))))


def _step(block: Block, condition: Condition) -> Block | None:
    match condition:
        case Compare():
            return _compare(block, condition)
        case Meets() if not condition.pool.tuples.lazy:
            return _meets(block, condition)
        case Inside((position, x, y), pool) if not block.free([condition]):
            held = pool.hold(block.columns[position].positions, *_coordinates(block, (x, y)))
            return block.without(condition).take(held)
        case Distance((x, y, distance)) if x in block.columns and y in block.columns:
            found = condition.surroundings.distances(*_coordinates(block, (x, y)))
            return _found(block.without(condition), {distance: found})
        case Sample():
            return _sample(block, condition)
    return None


def _compare(block: Block, condition: Compare) -> Block | None:
    comparison, free = condition.comparison, block.free([condition])
    if not free:
        return block.without(condition).take(scalars.holds(comparison, block.columns, block.size))
    if len(free) > 1 or comparison.operator != "=":
        return None
    if (solved := scalars.threshold(comparison, free[0], block.columns)) is None:
        return None
    block = block.without(condition).binding(free[0], solved[0])
    may_be_null = condition.defines and free[0] == condition.names[0]
    return block if may_be_null else block.take(~block.columns[free[0]].null)


def _meets(block: Block, condition: Meets) -> Block | None:
    pool, (position, *names) = condition.pool, condition.names
    given = dict(zip(pool.variables, names, strict=True))
    values = {own: block.columns[n].numeric() for own, n in given.items() if n in block.columns}
    if len(values) == condition.tested:
        return None
    positions = block.columns[position].positions
    rows = np.flatnonzero(pool.admits(positions, values))
    block = block.without(condition).take(rows)
    if len(values) == len(given) and pool.plain:
        return block
    block = block.adding(replace(condition, tested=len(values)))
    values = {own: vector[rows] for own, vector in values.items()}
    for own in [own for own in given if own not in values and rows.size]:
        if (found := pool.solve(positions[rows], values, own)) is not None:
            return block.binding(given[own], found)
    return block


def _sample(block: Block, condition: Sample) -> Block | None:
    field = condition.field
    count = len(field.domain.axes)
    axes, results = condition.names[:count], condition.names[count:]
    if any(name not in block.columns for name in axes):
        return None
    points = np.column_stack(_coordinates(block, axes))
    found = field.evaluate_with_error(points) if len(results) > 1 else (field.evaluate(points),)
    return _found(block.without(condition), dict(zip(results, found, strict=True)))


def _coordinates(block: Block, names: tuple[str, ...]) -> list[Floats]:
    return [block.columns[name].numeric().data for name in names]


def _found(block: Block, results: Mapping[str, Any]) -> Block:
    """Bind variables to what floating point gave for them, or test those that are bound."""
    kept = np.ones(block.size, bool)
    for name, numbers in results.items():
        if name in block.columns:
            kept &= np.isclose(block.columns[name].numeric().data, numbers, ESTIMATE, 0.0)
        else:
            block = block.binding(name, Vector.from_estimates(numbers, ESTIMATE))
            kept &= ~block.columns[name].null
    return block.take(kept)
