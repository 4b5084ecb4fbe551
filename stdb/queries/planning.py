"""The order in which the predicates of a body are joined."""

from collections.abc import Collection, Mapping, Sequence

from stdb.queries.bodies import Body, Use
from stdb.queries.engine.blocks import Absent, Block, merged, names_in
from stdb.queries.engine.conditions import Compare
from stdb.queries.engine.joins import join
from stdb.queries.engine.projection import reduced
from stdb.queries.engine.selection import settle


def solved(body: Body, wanted: Sequence[str], identity: Collection[str]) -> list[Block]:
    """Join the predicates of a body, dropping each variable as soon as nothing needs it.

    The variables of the ``identity`` stay wherever they have values.
    """
    given = [(use, names) for use, names in body.uses if not use.negated]
    negations = [_absent(use, names) for use, names in body.uses if use.negated]
    tests = [each for each in body.conditions if not (isinstance(each, Compare) and each.defines)]
    own = [[each for each in tests if {*each.names} <= {*names.values()}] for _, names in given]
    shared = [each for each in body.conditions if not any(each in listed for listed in own)]
    lasting = {*wanted, *names_in(negations)}

    def trimmed(blocks: list[Block], keep: set[str]) -> list[Block]:
        return merged(
            reduced(block, keep | block.columns.keys() & identity) for block in blocks if block.size
        )

    waiting = []
    for (use, names), conditions in zip(given, own, strict=True):
        blocks = use.predicate.blocks([*names, *use.ignored])
        blocks = [settle(block.renamed(names).adding(*conditions)) for block in blocks]
        elsewhere = {n for _, others in given if others is not names for n in others.values()}
        blocks = trimmed(blocks, lasting | elsewhere | {*names_in(shared)})
        waiting.append((blocks, {*names.values()}))

    null_safe = body.null_safe
    blocks = merged([settle(Block(conditions=tuple(shared)))])
    while waiting and blocks:
        turns = [_urgency(blocks, *each) for each in waiting]
        blocks = join(blocks, waiting.pop(turns.index(min(turns)))[0], null_safe)
        if waiting or negations:
            blocks = trimmed(blocks, lasting.union(*(names for _, names in waiting)))
    return trimmed([block.adding(*negations) for block in blocks], {*wanted})


def _urgency(done: list[Block], blocks: list[Block], names: set[str]) -> tuple[int, bool, int]:
    """Join first what shares values with the rows so far, then what shares any variable."""
    size, has_conditions = sum(b.size for b in blocks), any(b.conditions for b in blocks)
    if not size or any(not names.isdisjoint(block.columns) for block in done):
        return 0, False, size
    is_linked = any(not names.isdisjoint(block.names) for block in done if block.size > 1)
    return 2 - is_linked, has_conditions, size


def _absent(use: Use, names: Mapping[str, str]) -> Absent:
    blocks = use.predicate.blocks([*names, *use.ignored])
    blocks = merged(reduced(settle(block), names) for block in blocks)
    return Absent(tuple(names.values()), tuple(names), tuple(blocks), tuple(use.null_safe))
