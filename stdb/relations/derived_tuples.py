"""Tuples that follow by a rule from far less data, and are spelled out only when asked for.

Ten thousand triangles in forty intervals of time are 400,000 tuples. The shapes and the table that
they come from are a hundredth of the size, and give the same values far sooner.
"""

import bisect
import itertools
import json
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from stdb.constraints.sources import ListedTuples, Packed, TupleSource
from stdb.constraints.tuples import Conjunction
from stdb.relations.frame import Frame
from stdb_formats.columns import (
    Column,
    Columns,
    ColumnType,
    as_column,
    column_type,
    nulls,
    to_text,
    with_nulls,
)
from stdb_formats.limits import check_limit


class Blocks(NamedTuple):
    """How many tuples each block has, and what makes those of a block, given its position."""

    sizes: list[int]
    make: Callable[[int], list[Conjunction]]


class Ingredients(NamedTuple):
    """All that a rule needs, in the form that a store keeps."""

    tables: dict[str, Columns]
    settings: dict[str, Any]  # JSON values


class DerivedTuples(TupleSource):
    """The tuples of one rule. A subclass that a store may hold never changes what it derives."""

    rule: ClassVar[str]
    lazy = True

    frame: Frame
    axes: dict[str, str]  # the variable of each axis
    length: int | None = None  # a store knows it, which spares deriving anything to count

    @abstractmethod
    def blocks(self) -> Blocks:
        """Apply the rule."""

    @abstractmethod
    def ingredients(self) -> Ingredients:
        """Return what `from_ingredients` takes."""

    @classmethod
    @abstractmethod
    def from_ingredients(cls, frame: Frame, ingredients: Ingredients) -> Self:
        """Undo `ingredients`."""

    def __len__(self) -> int:
        return self._starts[-1] if self.length is None else self.length

    def read_as(self, frame: Frame, axes: Mapping[str, str], value: str | None) -> TupleSource:
        return self if (frame, axes) == (self.frame, self.axes) else ListedTuples(self)

    def take(self, positions: Sequence[int]) -> list[Conjunction]:
        blocks = [bisect.bisect_right(self._starts, position) - 1 for position in positions]
        make, starts = self._blocks.make, self._starts
        return [make(b)[i - starts[b]] for b, i in zip(blocks, positions, strict=True)]

    def packed(self) -> Packed:
        tables, settings = self.ingredients()
        arrays: dict[str, np.ndarray] = {}
        for table, columns in tables.items():
            for position, column in enumerate(columns.values()):
                arrays[f"{table}.{position}"] = _data(column)
                if np.ma.is_masked(column):
                    arrays[f"{table}.{position}.nulls"] = nulls(column)
        types = {
            table: [[name, column_type(column)] for name, column in columns.items()]
            for table, columns in tables.items()
        }
        described = {"rule": self.rule, "count": len(self), "types": types, "settings": settings}
        return Packed("derived", described, arrays)

    @classmethod
    def unpacked(cls, packed: Packed, frame: Frame) -> Self:
        """Undo `packed`."""
        _, described, arrays = packed
        tables = {
            table: {
                name: _column(arrays[f"{table}.{i}"], arrays.get(f"{table}.{i}.nulls"), kind)
                for i, (name, kind) in enumerate(types)
            }
            for table, types in described["types"].items()
        }
        tuples = cls.from_ingredients(frame, Ingredients(tables, described["settings"]))
        tuples.length = int(described["count"])
        return tuples

    def check_size(self) -> None:
        check_limit("tuples", len(self), f"spelling out {len(self):,} tuples")

    def __iter__(self) -> Iterator[Conjunction]:
        self.check_size()
        sizes, make = self._blocks
        return itertools.chain.from_iterable(map(make, range(len(sizes))))

    @cached_property
    def _blocks(self) -> Blocks:
        sizes, make = self.blocks()
        return Blocks(sizes, lru_cache(1)(make))

    @cached_property
    def _starts(self) -> list[int]:
        return [0, *itertools.accumulate(self._blocks.sizes)]

    def __getstate__(self) -> dict[str, Any]:
        return {name: each for name, each in vars(self).items() if not name.startswith("_")}


def _data(column: Column) -> np.ndarray:
    """Text, and binary values in hexadecimal, are the bytes of a JSON list."""
    if column.dtype != object:
        return np.ma.getdata(column)
    return np.frombuffer(json.dumps(to_text(column)).encode(), np.uint8)


def _column(data: np.ndarray, missing: np.ndarray | None, kind: ColumnType) -> Column:
    if kind not in ("text", "binary"):
        return data if missing is None else with_nulls(data, missing)
    values = json.loads(data.tobytes())
    if kind == "binary":
        values = [None if each is None else bytes.fromhex(each) for each in values]
    return as_column(values, kind)
