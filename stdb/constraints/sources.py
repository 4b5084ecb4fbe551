"""Where the tuples of a relation come from: a list, columns, the arrays of a mesh, or a rule.

Whoever needs something of a relation's tuples asks their source. The defaults here know nothing
but the tuples; a source that has arrays overrides what it can answer without spelling them out.
Frames, fields and regions belong to the layer above, and only pass through.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, overload

import numpy as np

from stdb.constraints.pieces import Pieces, tuple_pieces
from stdb.constraints.tuple_columns import tuple_columns
from stdb.constraints.tuples import Conjunction
from stdb.geometry.arrays import Booleans, Bounds, Floats
from stdb_formats.mlpq.linear_columns import LinearColumns

_BLOCK = 2048  # tuples made at a time


class Packed(NamedTuple):
    """A source as a store keeps it."""

    kind: str
    described: dict[str, Any]  # JSON values
    arrays: dict[str, np.ndarray]


class TupleSource(Sequence[Conjunction]):
    """A sequence of tuples. A subclass gives `__len__` and `take`; None means not known."""

    lazy: ClassVar[bool] = False  # tuples are made on demand, so looking at all of them is slow
    tidy: ClassVar[bool] = False  # no tuple is empty, and no constraint redundant

    bounds: Bounds | None = None
    times: Floats | None = None
    sample_points: Floats | None = None  # if the tuples are the cells of an interpolation
    terraced: bool = False  # whether each of those cells has one value at a time
    regions: Any = None  # the region relation that the tuples are the pieces of
    tiling: bool = False  # whether those regions have no point in common

    @abstractmethod
    def take(self, positions: Sequence[int]) -> list[Conjunction]:
        """Return the tuples at some positions, none of them negative."""

    @property
    def curved(self) -> bool:
        """Whether any constraint is not linear."""
        return any(each.curved for each in self)

    def read_as(self, frame: Any, axes: Mapping[str, str], value: str | None) -> "TupleSource":
        """Return the source under a frame and roles, less what it knows only under its own."""
        return self

    def indexed(self) -> "TupleSource":
        """Return the same tuples in a form that is quick to `take` from in any order."""
        return ListedTuples(list(self))

    def extents(self, name: str) -> Floats:
        """Return the least and greatest value of a variable in each tuple; NaN if not known."""
        return np.full((len(self), 2), np.nan)

    def check_size(self) -> None:
        """Refuse to spell out more tuples than the limit, if they follow from far less."""

    def pieces(self, axes: Sequence[str]) -> Pieces:
        """Project the tuples onto some variables."""
        return tuple_pieces(self, axes)

    def as_columns(self, variables: Sequence[str], positions: range) -> LinearColumns | None:
        """Return some tuples as columns, if each has only constraints on the variables."""
        return tuple_columns(variables, self.take(positions))

    def apart(self, x: str, y: str) -> "TupleSource | None":
        """Return the same tuples as `JoinedTuples`, if they were made as such."""
        return None

    def field(self, value: str) -> Any:
        """Return a field that gives what the tuples do for a variable, if there is a quick one."""
        return None

    def select_cells(self, wanted: Callable[[Floats], Booleans]) -> "TupleSource | None":
        """Keep the cells of a mesh that are wanted, given an array (cells, corners, axes)."""
        return None

    def packed(self) -> Packed | None:
        """Return the arrays that the tuples follow from."""
        return None

    @overload
    def __getitem__(self, index: int) -> Conjunction: ...
    @overload
    def __getitem__(self, index: slice) -> list[Conjunction]: ...
    def __getitem__(self, index: int | slice) -> Conjunction | list[Conjunction]:
        positions = range(len(self))[index]
        return self.take(positions) if isinstance(positions, range) else self.take([positions])[0]

    def __iter__(self) -> Iterator[Conjunction]:
        for start in range(0, len(self), _BLOCK):
            yield from self[start : start + _BLOCK]


class ListedTuples(TupleSource):
    """Tuples of which nothing else is known."""

    def __init__(self, tuples: Sequence[Conjunction]) -> None:
        self._tuples = tuples

    def __len__(self) -> int:
        return len(self._tuples)

    def __iter__(self) -> Iterator[Conjunction]:
        return iter(self._tuples)

    def take(self, positions: Sequence[int]) -> list[Conjunction]:
        return [self._tuples[position] for position in positions]


def as_source(tuples: Sequence[Conjunction]) -> TupleSource:
    """Wrap a plain sequence."""
    return tuples if isinstance(tuples, TupleSource) else ListedTuples(tuples)
