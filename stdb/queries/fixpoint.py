"""What a recursion has derived so far, and which of the next rows are new."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np

from formats.limits import check_limit
from stdb.queries.blocks import Block, layout, merged
from stdb.queries.conditions import Absent, Inside
from stdb.queries.expressions import hidden
from stdb.queries.projection import reduced, resolved
from stdb.queries.rules import BLOCK_WEIGHT
from stdb.queries.tuple_blocks import consolidated


class Closure:
    """The growing extent of one recursive predicate."""

    def __init__(self, name: str, columns: Sequence[str]) -> None:
        self._name, self._columns = name, tuple(columns)
        self._listed: list[Block] = []  # rows of values, each perhaps with a shape
        self._seen: dict[object, set[object]] = {}
        self._tuples: list[Block] = []
        self._weight = 0

    @property
    def blocks(self) -> list[Block]:
        """Everything derived so far."""
        self._listed = merged(self._listed)
        return [*self._listed, *self._tuples]

    def add(self, blocks: Iterable[Block]) -> list[Block]:
        """Take in what a round has derived, and return the part of it that is new."""
        solved = [
            part
            for block in blocks
            for part in ([block] if self._is_listed(block) else resolved(block, self._columns))
        ]
        new = []
        for block in consolidated(solved):
            is_listed = self._is_listed(block)
            block = self._uncovered(self._unseen(block) if is_listed else block.distinct())
            self._weight += block.size * (1 if is_listed else BLOCK_WEIGHT)
            check_limit("tuples", self._weight, f"the recursion of {self._name}")
            if is_listed:
                self._listed.append(block)
            else:
                self._tuples = consolidated([*self._tuples, block])
            new.append(block)
        return merged(new)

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
        return block.take(outside(block, self._tuples, self._columns))


def outside(block: Block, others: Sequence[Block], columns: Collection[str]) -> np.ndarray:
    """Mark the rows of a block that hold something which some other blocks do not."""
    row = hidden("row")
    probe = block.numbered(row).adding(Absent(tuple(columns), tuple(columns), tuple(others)))
    return np.isin(np.arange(block.size), reduced(probe, [row]).columns[row].positions)
