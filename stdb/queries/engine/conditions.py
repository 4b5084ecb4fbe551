"""What a row can say of variables that have no one value in it.

A condition waits until its variables have values, and then filters the rows or adds a column. So
a polygon stays a polygon and a mesh a mesh through any number of joins. Only what still waits
when an answer is due becomes constraint tuples.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

from stdb.constraints.expressions import both_sides, renaming, variables
from stdb.queries.engine.tuple_pool import TuplePool
from stdb.relations.field import Field
from stdb_formats.mlpq.syntax import Comparison

if TYPE_CHECKING:
    from stdb.queries.engine.buffers import Surroundings
    from stdb.queries.engine.shape_pool import ShapePool


@dataclass(frozen=True)
class Compare:
    """A comparison holds. One that `defines` the variable on its left may make it null."""

    comparison: Comparison
    defines: bool = False

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The variables, of which one that is defined comes first."""
        left = sorted(variables(self.comparison.left))
        return tuple(dict.fromkeys([*left, *sorted(variables(self.comparison.right))]))

    def renamed(self, names: Mapping[str, str]) -> Self:
        """Give variables other names."""
        return replace(self, comparison=both_sides(self.comparison, renaming(names)))


@dataclass(frozen=True)
class Positional:
    """A condition whose variables mean something by their position."""

    names: tuple[str, ...]

    def renamed(self, names: Mapping[str, str]) -> Self:
        """Give variables other names."""
        return replace(self, names=tuple([names.get(name, name) for name in self.names]))


@dataclass(frozen=True)
class Inside(Positional):
    """For the names (position, x, y): the point is in the shape at that position of the pool."""

    pool: "ShapePool"


@dataclass(frozen=True)
class Meets(Positional):
    """The names are a position in the pool, then values for its variables that meet that tuple."""

    pool: TuplePool
    tested: int = 0  # how many of the variables had values when the tuples were last tried


@dataclass(frozen=True)
class Sample(Positional):
    """The names are a point along the field's axes, the value there, and perhaps its error."""

    field: Field
    cells: Callable[[], TuplePool]  # the same as tuples over the axes and the value


@dataclass(frozen=True)
class Distance(Positional):
    """For the names (x, y, d): the point is d away from the nearest of some shapes."""

    surroundings: "Surroundings"
