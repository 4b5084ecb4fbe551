"""Plain linear tuples held as columns, and their corners found in bulk."""

import functools
import operator
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, Self

import numpy as np

from stdb.constraints.pieces import LazyPieces, Piece, Pieces, as_piece, rounded
from stdb.constraints.sources import TupleSource
from stdb.constraints.tuple_columns import column_tuples
from stdb.constraints.tuples import Conjunction
from stdb.geometry.arrays import Booleans, Floats, Integers
from stdb.geometry.double_double import DoubleDouble, rounded_corners
from stdb.geometry.polytopes import Exact, cofactors, simplex_corners
from stdb.geometry.ragged import spread
from stdb_formats.mlpq.decimals import LIMB_DIGITS, Decimals
from stdb_formats.mlpq.linear_columns import BELOW, EQUAL, LinearColumns

_BLOCK = 4096  # tuples whose arrays stay in the processor's cache


class LinearTuples(TupleSource):
    """Tuples with no label, no curve and no auxiliary variable."""

    curved = False

    def __init__(self, variables: Sequence[str], columns: LinearColumns) -> None:
        self.variables, self.columns = tuple(variables), columns
        self._made: list[list[Conjunction]] = []  # the blocks that have been iterated over

    def __len__(self) -> int:
        return len(self.columns)

    def __iter__(self) -> Iterator[Conjunction]:
        for block, start in enumerate(range(0, len(self), _BLOCK)):
            if block == len(self._made):
                self._made.append(self[start : start + _BLOCK])
            yield from self._made[block]

    def take(self, positions: Sequence[int]) -> list[Conjunction]:
        columns = self.columns.select(np.array(positions, np.intp))
        return list(map(Conjunction, column_tuples(self.variables, columns)))

    def as_columns(self, variables: Sequence[str], positions: range) -> LinearColumns | None:
        columns = self.columns.select(np.array(positions, np.intp))
        involved = np.any([each.signs for each in columns.numbers[:-1]], axis=0)
        return columns if tuple(variables) == self.variables and involved.all() else None

    def pieces(self, axes: Sequence[str]) -> Pieces:
        if len(axes) > 1:
            found, corners = self.simplices(axes)
            if len(found) == len(self):
                pieces = SimplexPieces(self, tuple(axes), found, corners)
                return Pieces(pieces, corners.min(axis=1), corners.max(axis=1))
        return super().pieces(axes)

    def simplices(self, axes: Sequence[str]) -> tuple[Integers, Floats]:
        """Find the tuples that are simplices along the axes, and the floats nearest their corners.

        Such a tuple has nothing else but equalities that give another variable each.
        """
        size = len(axes) + 1
        positions, rows = self._with_sides(axes, size, equalities=0)
        corners, found = np.empty((len(rows), size, size - 1)), np.empty(len(rows), bool)
        for start in range(0, len(rows), _BLOCK):
            block = slice(start, start + _BLOCK)
            faces = [self.approximate(axes, side) for side in rows[block].T]
            corners[block], found[block] = rounded_corners(faces)
            if (doubtful := start + np.flatnonzero(~found[block])).size:
                exact, found[doubtful] = simplex_corners(self._exact(axes, rows[doubtful]))
                corners[doubtful[found[doubtful]]] = rounded(exact[found[doubtful]])
        return positions[found], corners[found]

    def segments(self, x: str, y: str) -> tuple[Integers, Floats]:
        """Do as `simplices` does, for tuples that are a line and a bound on each end."""
        positions, rows = self._with_sides((x, y), 3, equalities=1)
        line_first = np.argsort(self.columns.operators[rows], axis=1, kind="stable")
        faces = self._exact((x, y), np.take_along_axis(rows, line_first, axis=1))
        ends = cofactors(faces)[:, 1:]
        heights = (faces[:, 1] * ends[:, 0]).sum(axis=1)  # of each end over the other's bound
        found = (ends[..., -1] * heights[:, None] < 0).all(axis=1)
        return positions[found], rounded(ends[found])

    def constants(self, name: str) -> tuple[list[Fraction], Integers]:
        """List the values of a variable, and say which each tuple fixes it to; -1 if to none.

        Only a tuple that says nothing else of the variable counts.
        """
        column, columns = self.variables.index(name), self.columns
        alone = (self._involved.sum(axis=0) == 1) & (columns.operators == EQUAL)
        positions, rows = self.only_mentions(name)
        positions, rows = positions[alone[rows]], rows[alone[rows]]
        changed = columns.numbers[column][rows].changes() | columns.numbers[-1][rows].changes()
        which = np.full(len(self), -1)
        which[positions] = np.cumsum(changed) - 1
        return [Fraction(row[-1], row[column]) for row in columns.integers(rows[changed])], which

    def with_each_equality(self) -> list[Conjunction]:
        """Return a tuple for each set of variables that some equality has."""
        rows = np.flatnonzero(self.columns.operators == EQUAL)
        sets = 2 ** np.arange(len(self.variables)) @ self._involved[:, rows]
        return self.take(self._owners[rows[np.unique(sets, return_index=True)[1]]].tolist())

    def only_mentions(self, name: str) -> tuple[Integers, Integers]:
        """Find the tuples in which just one constraint has a variable, and those constraints."""
        mentions = self._involved[self.variables.index(name)]
        once = self._count(mentions) == 1
        return np.flatnonzero(once), np.flatnonzero(mentions & once[self._owners])

    def sides(self, axes: Sequence[str]) -> Booleans:
        """Mark the constraints that have no variable but the axes."""
        return np.asarray(~self._of_others(axes).any(axis=0))

    def approximate(self, names: Sequence[str], rows: Integers) -> list[DoubleDouble]:
        """Return the coefficients of some variables in some constraints, then minus the bounds."""
        numbers = [self.columns.numbers[self.variables.index(name)] for name in names]
        bounds = _approximate(self.columns.numbers[-1][rows])
        return [*(_approximate(each[rows]) for each in numbers), -bounds]

    def _exact(self, axes: Sequence[str], rows: Integers) -> Exact:
        faces = self.columns.integers(rows.ravel())[:, [*map(self.variables.index, axes), -1]]
        faces[:, -1] *= -1
        return faces.reshape(*rows.shape, len(axes) + 1)

    def _with_sides(
        self, axes: Sequence[str], count: int, equalities: int
    ) -> tuple[Integers, Integers]:
        """Find the tuples with so many constraints on the axes, and a row of those for each."""
        others, sides = self._of_others(axes), self.sides(axes)
        equal = self.columns.operators == EQUAL
        plain = (self._count(sides) == count) & (self._count(sides & equal) == equalities)
        plain &= self._count(~sides & ~(equal & (others.sum(axis=0) == 1))) == 0
        for mentions in others:
            plain &= self._count(mentions) <= 1
        return np.flatnonzero(plain), np.flatnonzero(sides & plain[self._owners]).reshape(-1, count)

    def _of_others(self, axes: Sequence[str]) -> Booleans:
        return self._involved[[name not in axes for name in self.variables]]

    def _count(self, marked: Booleans) -> Integers:
        return np.bincount(self._owners[marked], minlength=len(self))

    @functools.cached_property
    def _involved(self) -> Booleans:
        """Whether each variable is in each constraint."""
        return np.array([each.signs != 0 for each in self.columns.numbers[:-1]])

    @functools.cached_property
    def _owners(self) -> Integers:
        return spread(np.diff(self.columns.starts))[0]


class SimplexPieces(LazyPieces):
    """The pieces of tuples that are all simplices, whose faces and values come in bulk."""

    def __init__(
        self, source: LinearTuples, axes: tuple[str, ...], positions: Integers, corners: Floats
    ) -> None:
        self._source, self._axes, self._positions, self.corners = source, axes, positions, corners

    def __len__(self) -> int:
        return len(self._positions)

    def __getitem__(self, index: Any) -> Any:
        return self._made[index]

    def select(self, rows: Integers) -> Self:
        return type(self)(self._source, self._axes, self._positions[rows], self.corners[rows])

    def __iter__(self) -> Iterator[Piece]:
        return iter(self._made)

    @functools.cached_property
    def _made(self) -> list[Any]:
        starts = range(0, len(self), _BLOCK)
        blocks = (self._source.take(self._positions[i : i + _BLOCK].tolist()) for i in starts)
        return [as_piece(each, self._axes) for block in blocks for each in block]

    def giving(self, name: str) -> Booleans:
        """Mark the pieces that give a variable a value."""
        return np.isin(self._positions, self._source.only_mentions(name)[0])

    def faces(self) -> tuple[Floats, Booleans]:
        """Return the faces of all the pieces end to end, and whether each is strict."""
        source = self._source
        every = np.flatnonzero(source.sides(self._axes)).reshape(len(source), -1)
        rows = every[self._positions].ravel()
        blocks = np.array_split(rows, len(rows) // _BLOCK + 1)
        faces = [[each.high for each in source.approximate(self._axes, block)] for block in blocks]
        return np.concatenate(faces, axis=1).T.copy(), source.columns.operators[rows] == BELOW

    @np.errstate(all="ignore")
    def planes(self, name: str) -> Floats:
        """Return the slopes and the constant of a variable that every piece gives."""
        positions, rows = self._source.only_mentions(name)
        rows = rows[np.searchsorted(positions, self._positions)]
        own, *others = self._source.approximate([name, *self._axes], rows)
        return np.column_stack([each.over(-own)[0] for each in others])


def _approximate(numbers: Decimals) -> DoubleDouble:
    limbs = (
        DoubleDouble.of(limb * numbers.signs, LIMB_DIGITS * k - numbers.places)
        for k, limb in enumerate(numbers.limbs)
        if not k or limb.any()
    )
    return functools.reduce(operator.add, limbs)
