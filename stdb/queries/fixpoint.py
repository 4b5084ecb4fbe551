"""What a recursion has derived so far, and which of the next rows are new."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np

from stdb.queries.engine.blocks import Absent, Block, layout, merged
from stdb.queries.engine.conditions import Inside
from stdb.queries.engine.projection import reduced, resolved
from stdb.queries.engine.tuple_blocks import consolidated
from stdb.queries.predicates import Predicate
from stdb.queries.rules import BLOCK_WEIGHT
from stdb.queries.values.expressions import hidden
from stdb.queries.variable_types import Sort, unified
from stdb_formats.limits import check_limit

_FRACTION_WEIGHT = 5  # plain rows that cost as much as one with a number that no float holds


class Closure:
    """The growing extent of one recursive predicate."""

    def __init__(self, name: str, sorts: Mapping[str, Sort]) -> None:
        self._sorts, self._columns = dict(sorts), tuple(sorts)
        self._listed: list[Block] = []  # rows of values, each perhaps with a shape
        self._seen: dict[object, set[object]] = {}
        self._tuples: list[Block] = []
        self.weight = 0  # in rows
        self.predicate = Predicate(name, self._sorts, self._blocks, [self._columns])
        self.latest = Predicate.of(name, self._sorts, [])  # what the last round added

    def _blocks(self, _: Collection[str]) -> list[Block]:
        self._listed = merged(self._listed)
        return [*self._listed, *self._tuples]

    def widen(self, sorts: Mapping[str, Sort]) -> None:
        """Allow for the sorts of what a rule derives."""
        self._sorts |= {
            name: unified(sort, sorts[name], name) for name, sort in self._sorts.items()
        }

    def add(self, blocks: Iterable[Block]) -> bool:
        """Take in what a round has derived, and say whether any of it is new."""
        name, new = self.predicate.name, []
        solved = [
            part
            for block in blocks
            for part in ([block] if self._is_listed(block) else resolved(block, self._columns))
        ]
        for block in consolidated(solved):
            is_listed = self._is_listed(block)
            block = self._uncovered(self._unseen(block) if is_listed else block.distinct())
            self.weight += block.size * (_row_weight(block) if is_listed else BLOCK_WEIGHT)
            check_limit("tuples", self.weight, f"the recursion of {name}")
            if is_listed:
                self._listed.append(block)
            else:
                self._tuples = consolidated([*self._tuples, block])
            new.append(block)
        self.latest = Predicate.of(name, self._sorts, merged(new))
        return any(block.size for block in new)

    def _is_listed(self, block: Block) -> bool:
        """Whether rows can be told from earlier ones by their values alone."""
        match block.conditions:
            case ():
                return all(name in block.columns for name in self._columns)
            case (Inside((_, *plane)),):
                return {*self._columns} - block.columns.keys() == {*plane}
        return False

    def _unseen(self, block: Block) -> Block:
        seen = self._seen.setdefault(layout(block), set())
        columns = [block.columns[name].keys() for name in sorted(block.columns)]
        keys = columns[0] if len(columns) == 1 else zip(*columns, strict=True) if columns else [()]
        rows = []
        for row, key in enumerate(keys):
            if key not in seen:
                seen.add(key)
                rows.append(row)
        return block.take(np.array(rows, np.intp))

    def _uncovered(self, block: Block) -> Block:
        """Drop the rows that the constraint tuples so far hold entirely."""
        if not (self._tuples and block.size):
            return block
        row, names = hidden("row"), self._columns
        probe = block.numbered(row).adding(Absent(names, names, tuple(self._tuples)))
        return block.take(np.unique(reduced(probe, [row]).columns[row].positions))


def _row_weight(block: Block) -> int:
    has_fractions = any(vector.exact is not None for vector in block.columns.values())
    return _FRACTION_WEIGHT if has_fractions else 1
