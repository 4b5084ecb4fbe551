"""Blocks: what relations, and every step towards an answer, are made of."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from stdb.geometry.arrays import Integers
from stdb.queries.engine.conditions import Compare, Distance, Inside, Meets, Positional, Sample
from stdb.queries.values.expressions import hidden
from stdb.queries.values.vectors import Vector, row_ranks, stacked


@dataclass(frozen=True)
class Absent(Positional):
    """No row of the blocks has the values of the names for its variables `own`."""

    own: tuple[str, ...]
    blocks: tuple["Block", ...]
    null_safe: tuple[str, ...] = ()  # those of `own` in which null meets null


Condition: TypeAlias = Compare | Inside | Meets | Sample | Distance | Absent


@dataclass(frozen=True, eq=False)
class Block:
    """Rows that give values to some variables, and conditions that they share.

    A variable with a column is *bound*, and any other is *free*. A row stands for its values
    together with all values of the free variables that meet the conditions. A table is a block
    with no conditions; regions are a column of positions and the condition `Inside`.
    """

    size: int = 1
    columns: Mapping[str, Vector] = field(default_factory=dict)
    conditions: tuple[Condition, ...] = ()

    @property
    def names(self) -> list[str]:
        """The variables that have a column or are in a condition."""
        return list(dict.fromkeys([*self.columns, *names_in(self.conditions)]))

    def free(self, conditions: Iterable[Condition]) -> list[str]:
        """Name the free variables of some conditions."""
        return [name for name in names_in(conditions) if name not in self.columns]

    def take(self, rows: Any) -> "Block":
        """Select rows by position or by mask."""
        if rows.dtype == bool:
            if rows.all():
                return self
            rows = np.flatnonzero(rows)
        columns = {name: vector[rows] for name, vector in self.columns.items()}
        return Block(len(rows), columns, self.conditions)

    def binding(self, name: str, vector: Vector) -> "Block":
        """Add a column."""
        return Block(self.size, {**self.columns, name: vector.spread(self.size)}, self.conditions)

    def numbered(self, name: str) -> "Block":
        """Add a column of the position of each row."""
        return self.binding(name, Vector.from_positions(np.arange(self.size)))

    def given(self, conditions: Iterable[Condition]) -> "Block":
        """Replace the conditions."""
        return Block(self.size, self.columns, tuple(dict.fromkeys(conditions)))

    def adding(self, *conditions: Condition) -> "Block":
        """Add conditions."""
        return self.given([*self.conditions, *conditions])

    def without(self, *conditions: Condition) -> "Block":
        """Drop conditions."""
        kept = [each for each in self.conditions if not any(each is c for c in conditions)]
        return Block(self.size, self.columns, tuple(kept))

    def narrowed(self, keep: Collection[str]) -> "Block":
        """Drop the columns that are neither kept nor in a condition."""
        used = {*keep, *names_in(self.conditions)}
        columns = {name: vector for name, vector in self.columns.items() if name in used}
        return Block(self.size, columns, self.conditions)

    def ranks(self, names: Iterable[str]) -> Integers:
        """Number the distinct values that some columns have together, in their order."""
        return row_ranks([self.columns[name] for name in names], self.size)

    def distinct(self) -> "Block":
        """Drop the rows that repeat an earlier one."""
        numbers = (vector.data for vector in self.columns.values() if not vector.is_text)
        # Sorting values is several times quicker than ranking them, and often shows enough.
        if self.size < 2 or any((np.diff(np.sort(each)) > 0).all() for each in numbers):
            return self
        first = np.unique(self.ranks(self.columns), return_index=True)[1]
        return self if len(first) == self.size else self.take(np.sort(first))

    def renamed(self, names: Mapping[str, str], *, canonical: bool = False) -> "Block":
        """Rename variables, and hide those that are not named.

        The hidden ones are new, unless ``canonical`` numbers them so that like blocks can merge.
        """
        others = [name for name in [*names_in(self.conditions), *self.columns] if name not in names]
        places = enumerate(dict.fromkeys(others))
        renaming = {name: hidden(name, place if canonical else None) for place, name in places}
        renaming |= names
        columns = {renaming[name]: vector for name, vector in self.columns.items()}
        return Block(self.size, columns, tuple([c.renamed(renaming) for c in self.conditions]))

    def components(self) -> list[list[Condition]]:
        """Part the conditions into groups that share no free variable."""
        groups: list[tuple[set[str], list[Condition]]] = []
        for condition in self.conditions:
            names, members = set(self.free([condition])), []
            for group in [group for group in groups if not names.isdisjoint(group[0])]:
                groups.remove(group)
                names |= group[0]
                members += group[1]
            groups.append((names, [*members, condition]))
        return [members for _, members in groups]


def names_in(conditions: Iterable[Condition]) -> list[str]:
    """Name the variables of some conditions, each once."""
    return list(dict.fromkeys([name for each in conditions for name in each.names]))


def absent_blocks(condition: Absent) -> list[Block]:
    """Return the blocks that a condition rules out, over the variables that it names."""
    names = dict(zip(condition.own, condition.names, strict=True))
    return [block.renamed(names) for block in condition.blocks]


def unused_definitions(block: Block, keep: Collection[str]) -> list[Condition]:
    """Find the conditions that only give a value to a variable that nothing needs."""
    return [
        each
        for each in block.conditions
        if isinstance(each, Compare)
        and each.defines
        and each.names[0] not in (*keep, *block.without(each).names)
    ]


def concatenated(blocks: Sequence[Block], names: Iterable[str]) -> Block:
    """Put some columns of blocks end to end, without the conditions."""
    blocks = [block for block in blocks if block.size]
    columns = {name: stacked([block.columns[name] for block in blocks]) for name in names}
    return Block(sum(block.size for block in blocks), columns)


def merged(blocks: Iterable[Block]) -> list[Block]:
    """Drop the empty blocks, and make one of those that differ only in their rows."""
    filled = [block for block in blocks if block.size]
    if len(filled) < 2:
        return filled
    alike: dict[object, list[Block]] = {}
    for block in filled:
        alike.setdefault(layout(block), []).append(block)
    return [
        concatenated(group, group[0].columns).given(group[0].conditions) for group in alike.values()
    ]


def layout(block: Block) -> object:
    """Return what blocks have in common if only their rows differ."""
    columns = frozenset([(name, vector.is_text) for name, vector in block.columns.items()])
    return columns, frozenset(block.conditions)
