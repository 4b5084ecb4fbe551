"""Tuples that follow by a rule from far less data, and are spelled out only when asked for.

Ten thousand triangles in forty intervals of time are 400,000 tuples. The shapes and the table that
they come from are a hundredth of the size, and give the same values far sooner.
"""

import bisect
import itertools
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self, overload

from stdb.constraints.tuples import Conjunction
from stdb.geometry.arrays import Bounds, Floats
from stdb.relations.field import Field
from stdb.relations.frame import Frame
from stdb_formats.columns import Columns
from stdb_formats.limits import check_limit


class Blocks(NamedTuple):
    """How many tuples each block has, and what makes those of a block, given its position."""

    sizes: list[int]
    make: Callable[[int], list[Conjunction]]


class Ingredients(NamedTuple):
    """All that a rule needs, in the form that a store keeps."""

    tables: dict[str, Columns]
    settings: dict[str, Any]  # JSON values


class DerivedTuples(Sequence[Conjunction]):
    """The tuples of one rule. A subclass that a store may hold never changes what it derives."""

    rule: ClassVar[str]

    frame: Frame
    axes: dict[str, str]  # the variable of each axis
    bounds: Bounds | None
    times: Floats
    length: int | None = None  # a store knows it, which spares deriving anything to count
    _latest: tuple[int, list[Conjunction]] = (-1, [])

    @abstractmethod
    def blocks(self) -> Blocks:
        """Apply the rule."""

    @abstractmethod
    def field(self, value: str) -> Field | None:
        """Return a field that gives what the tuples do for a variable, if there is a quick one."""

    @abstractmethod
    def ingredients(self) -> Ingredients:
        """Return what `from_ingredients` takes."""

    @classmethod
    @abstractmethod
    def from_ingredients(cls, frame: Frame, ingredients: Ingredients) -> Self:
        """Undo `ingredients`."""

    def __len__(self) -> int:
        return self._starts[-1] if self.length is None else self.length

    @overload
    def __getitem__(self, index: int) -> Conjunction: ...
    @overload
    def __getitem__(self, index: slice) -> list[Conjunction]: ...
    def __getitem__(self, index: int | slice) -> Conjunction | list[Conjunction]:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        index = range(len(self))[index]
        block, latest = bisect.bisect_right(self._starts, index) - 1, self._latest
        if latest[0] != block:
            self._latest = latest = block, self._blocks.make(block)
        return latest[1][index - self._starts[block]]

    def __iter__(self) -> Iterator[Conjunction]:
        check_limit("tuples", len(self), f"spelling out {len(self):,} tuples")
        sizes, make = self._blocks
        return itertools.chain.from_iterable(map(make, range(len(sizes))))

    @cached_property
    def _blocks(self) -> Blocks:
        return self.blocks()

    @cached_property
    def _starts(self) -> list[int]:
        return [0, *itertools.accumulate(self._blocks.sizes)]

    def __getstate__(self) -> dict[str, Any]:
        return {name: each for name, each in vars(self).items() if not name.startswith("_")}
