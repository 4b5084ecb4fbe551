"""Between constraint tuples and blocks."""

from collections.abc import Collection, Iterable, Sequence
from fractions import Fraction

import numpy as np

from stdb.constraints.row_tuples import fixing, joined
from stdb.constraints.tuples import Conjunction
from stdb.queries.engine.blocks import Block, concatenated, layout, merged
from stdb.queries.engine.conditions import Meets
from stdb.queries.engine.tuple_pool import TuplePool, mentioned
from stdb.queries.values.expressions import hidden
from stdb.queries.values.vectors import Value, Vector

_POSITION = hidden("tuple", "position")
_TRUE = Conjunction()


def tuple_blocks(
    rows: Block, tuples: Iterable[Conjunction], variables: Collection[str], *, tidy: bool
) -> list[Block]:
    """Give each row its tuple. What a tuple fixes becomes a column, and the rest a `Meets`."""
    groups: dict[object, list[tuple[int, dict[str, Value], Conjunction]]] = {}
    for row, conjunction in enumerate(tuples):
        values, rest = _parted(conjunction, variables)
        pattern = frozenset([(name, type(value) is str) for name, value in values.items()])
        groups.setdefault((pattern, rest == _TRUE), []).append((row, values, rest))
    blocks = []
    for group in groups.values():
        positions, fixed, rests = zip(*group, strict=True)
        block = rows.take(np.array(positions))
        for name in fixed[0]:
            block = block.binding(name, Vector.from_values([values[name] for values in fixed]))
        blocks.append(block if rests[0] == _TRUE else _meeting(block, rests, variables, tidy))
    return blocks


def _parted(
    conjunction: Conjunction, variables: Collection[str]
) -> tuple[dict[str, Value], Conjunction]:
    values: dict[str, Value] = {n: text for n, text in conjunction.labels if n in variables}
    rest = []
    for constraint in conjunction.linear:
        terms, operator, bound = constraint
        name = terms[0][0] if operator == "=" and len(terms) == 1 else None
        if name is not None and name in variables and name not in values:
            values[name] = bound if terms[0][1] == 1 else Fraction(bound, terms[0][1])
        else:
            rest.append(constraint)
    return values, Conjunction(tuple(rest), (), conjunction.curved)


def _meeting(
    block: Block, tuples: Sequence[Conjunction], variables: Collection[str], tidy: bool
) -> Block:
    places: dict[Conjunction, int] = {}
    positions = [places.setdefault(each, len(places)) for each in tuples]
    names = sorted(mentioned(places).intersection(variables))
    condition = Meets((_POSITION, *names), TuplePool(names, list(places), tidy=tidy))
    return block.binding(_POSITION, Vector.from_positions(positions)).adding(condition)


def block_tuples(block: Block, variables: Collection[str]) -> list[Conjunction]:
    """Undo `tuple_blocks`: make a tuple over some variables of each row."""
    parts = [
        [fixing(name, value) for value in block.columns[name].values()]
        for name in variables
        if name in block.columns
    ]
    for condition in block.conditions:
        assert isinstance(condition, Meets) and condition.names[1:] == condition.pool.variables
        parts.append(condition.pool.take(block.columns[condition.names[0]].positions))
    return [joined(*row) for row in zip(*parts, strict=True)] if parts else [_TRUE] * block.size


def consolidated(blocks: Iterable[Block]) -> list[Block]:
    """Merge like blocks, and also those whose only difference is the pool of their tuples."""
    others: list[Block] = []
    alike: dict[object, list[tuple[Block, Meets]]] = {}
    for block in merged(blocks):
        match block.conditions:
            case (Meets(names, pool) as condition,) if not pool.tuples.lazy:
                key = layout(block.given(())), names, pool.variables
                alike.setdefault(key, []).append((block, condition))
            case _:
                others.append(block)
    return [*others, *map(_pooled, alike.values())]


def _pooled(group: list[tuple[Block, Meets]]) -> Block:
    if len(group) == 1:
        return group[0][0]
    names, blocks, start = group[0][1].names, [], 0
    for block, condition in group:
        blocks.append(block.binding(names[0], Vector(block.columns[names[0]].data + start)))
        start += len(condition.pool.tuples)
    pool = TuplePool.joined([condition.pool for _, condition in group])
    return concatenated(blocks, blocks[0].columns).adding(Meets(names, pool))
