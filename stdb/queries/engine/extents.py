"""The range that a variable can have in each row, which is what joins are indexed by."""

from collections import Counter

import numpy as np

from stdb.constraints.expressions import variables
from stdb.constraints.tuples import exact
from stdb.geometry.arrays import Booleans, Floats
from stdb.geometry.tolerances import ON_BOUNDARY
from stdb.queries.engine.blocks import Block, Condition
from stdb.queries.engine.conditions import Compare, Inside, Meets
from stdb.queries.values.expressions import number
from stdb.queries.values.scalars import threshold
from stdb_formats.mlpq.syntax import Comparison, Number, Operation

_TRIAL_ROWS = 200


def extents(block: Block, name: str) -> Floats | None:
    """Return a least and a greatest value per row; None if nothing bounds the variable.

    Rounding keeps the order of numbers, so ranges that meet also meet as floats. Null is NaN.
    """
    if name in block.columns:
        return np.repeat(block.columns[name].numeric().data[:, None], 2, axis=1)
    return _allowed(block, name)


def plausible(block: Block) -> Block:
    """Drop the rows in which the conditions give a variable ranges that do not meet."""
    uses = Counter([name for each in block.conditions for name in each.names])
    for name, count in uses.items():
        if name in block.columns or count > 1:
            # Finding the ranges of tuples takes time, which is lost unless some rows go.
            trial = block.take(np.arange(0, block.size, block.size // _TRIAL_ROWS + 1))
            if trial.size == block.size or not _possible(trial, name).all():
                block = block.take(_possible(block, name))
    return block


def _possible(block: Block, name: str) -> Booleans:
    if (ends := _allowed(block, name)) is None:
        return np.ones(block.size, bool)
    low, high = ends.T
    inner = block.columns[name].numeric().data if name in block.columns else low
    return (low <= inner) & (inner <= high)


def _allowed(block: Block, name: str) -> Floats | None:
    found = [_bounds(block, each, name) for each in block.conditions if name in each.names]
    known = [ends for ends in found if ends is not None]
    if len(known) < 2:
        return next(iter(known), None)
    ends = np.array(known)
    return np.column_stack([ends[..., 0].max(axis=0), ends[..., 1].min(axis=0)])


def _bounds(block: Block, condition: Condition, name: str) -> Floats | None:
    match condition:
        case Inside((position, x, _), shapes) if name != position:
            return shapes.boxes[block.columns[position].positions, int(name != x) :: 2]
        case Meets((position, *names), pool) if name != position:
            own = pool.variables[names.index(name)]
            return pool.extents(own, block.columns[position].positions)
        case Compare(comparison, False) if name not in block.columns:
            if block.free([condition]) == [name] and (ends := _half_line(block, comparison, name)):
                return np.column_stack(ends)
            return _ball(block, comparison, name)
    return None


def _half_line(block: Block, comparison: Comparison, name: str) -> tuple[Floats, Floats] | None:
    operator = comparison.operator
    solved = None if operator == "!=" else threshold(comparison, name, block.columns)
    if solved is None or solved[0].is_text:
        return None
    end = solved[0].spread(block.size).data
    side = solved[1] * {"<": 1, ">": -1, "=": 0}[operator[0]]  # +1 if that is the top
    return np.where(side > 0, -np.inf, end), np.where(side < 0, np.inf, end)


def _ball(block: Block, comparison: Comparison, name: str) -> Floats | None:
    """Bound a variable by ``|u - x| < r`` or by a distance formula, with or without its root."""
    size, radius = comparison.left, comparison.right
    if comparison.operator[0] == ">":
        size, radius = radius, size
    if comparison.operator == "!=" or not variables(radius) <= block.columns.keys():
        return None
    if isinstance(size, Operation) and size.operator == "sqrt":
        size, radius = size.operands[0], Operation("*", (radius, radius))
    terms = size.operands if isinstance(size, Operation) and size.operator == "+" else (size,)
    legs = []
    for term in terms:
        match term:
            case Operation("abs", (leg,)):
                legs.append((leg, radius))
            case Operation("^", (leg, Number(2))):
                legs.append((leg, Operation("sqrt", (radius,))))
            case _:
                return None
    for leg, reach in legs:
        if variables(leg) - block.columns.keys() == {name}:
            reach = Operation("*", (reach, number(1 + exact(ON_BOUNDARY))))  # a root is rounded
            low, high = (
                _half_line(block, Comparison(leg, "=", end), name)
                for end in (Operation("-", (reach,)), reach)
            )
            return np.sort(np.column_stack([low[0], high[0]]), axis=1) if low and high else None
    return None
