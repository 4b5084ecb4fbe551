"""Constraint tuples that rows refer to by position."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stdb.constraints.elimination import extent
from stdb.constraints.expressions import variables
from stdb.constraints.sources import as_source
from stdb.constraints.tuples import Conjunction
from stdb.geometry.arrays import Booleans, Floats, Integers
from stdb.geometry.ragged import spread
from stdb.geometry.tolerances import ROUNDING
from stdb.queries.values.ratios import Ratios, Whole
from stdb.queries.values.vectors import Vector

_UNDERFLOW = 1e-290


class Faces(NamedTuple):
    """The linear constraints of all the tuples of a pool, end to end."""

    starts: Integers  # of each tuple's, and lastly their end
    exact: Whole  # a column per variable, then the bound, so that a row is <=, < or = 0
    rounded: Floats  # the same, with the largest number of each row scaled to 1
    operators: np.ndarray
    has_auxiliary: Booleans


class TuplePool:
    """Tuples over some variables; any other variable in them is auxiliary.

    A `tidy` pool has no empty tuple and no redundant constraint.
    """

    def __init__(
        self, variables: Sequence[str], tuples: Sequence[Conjunction], *, tidy: bool = False
    ) -> None:
        self.variables, self.tuples = tuple(variables), as_source(tuples).indexed()
        self.tidy = tidy or self.tuples.tidy
        self._extents = {name: self.tuples.extents(name) for name in variables}

    @classmethod
    def joined(cls, pools: Sequence["TuplePool"]) -> "TuplePool":
        """Put pools over the same variables end to end, with what they have worked out."""
        tuples = [each for pool in pools for each in pool.tuples]
        whole = TuplePool(pools[0].variables, tuples, tidy=all(pool.tidy for pool in pools))
        for name in whole.variables:
            whole._extents[name] = np.concatenate([pool._extents[name] for pool in pools])
        return whole

    def take(self, positions: Integers) -> list[Conjunction]:
        """Return the tuples at some positions."""
        return self.tuples.take(positions.tolist())

    def extents(self, name: str, positions: Integers) -> Floats:
        """Return the least and the greatest value of a variable in each of some tuples."""
        known = self._extents[name]
        new = np.unique(positions[np.isnan(known[positions, 0])])
        if new.size:
            known[new] = [extent(each.linear, name) for each in self.take(new)]
        return known[positions]

    @cached_property
    def plain(self) -> bool:
        """Whether every constraint is known to be linear and on the pool's variables alone."""
        return not (self.tuples.lazy or self.faces.has_auxiliary.any() or self.tuples.curved)

    @cached_property
    def faces(self) -> Faces:
        column = {name: place for place, name in enumerate(self.variables)}
        width = len(column)
        rows, operators, starts = [], [], [0]
        for conjunction in self.tuples:
            for terms, operator, bound in conjunction.linear:
                row = [0] * width + [-bound, 0]
                for name, coefficient in terms:
                    row[column.get(name, -1)] = coefficient
                rows.append(row)
                operators.append(operator)
            starts.append(len(rows))
        table = np.array(rows, dtype=object).reshape(-1, width + 2)
        exact = table[:, :-1]
        rounded = exact / np.abs(exact).max(axis=1, initial=1, keepdims=True)
        has_auxiliary = table[:, -1] != 0
        kinds = np.array(operators, dtype="U2")
        return Faces(np.array(starts), exact, rounded.astype(np.float64), kinds, has_auxiliary)

    def admits(self, positions: Integers, values: Mapping[str, Vector]) -> Booleans:
        """Mark the rows whose values meet all the constraints that involve nothing else."""
        faces = self.faces
        rows, face = self._faces_of(positions, self._within(values))
        gaps = faces.rounded[face, -1]
        size = np.abs(gaps)
        with np.errstate(all="ignore"):
            for name, vector in values.items():
                term = faces.rounded[face, self.variables.index(name)] * vector.data[rows]
                gaps += term
                size += np.abs(term)
            doubt = ~(np.abs(gaps) > 2 * len(self.variables) * ROUNDING * size + _UNDERFLOW)
        doubt &= ~np.isin(rows, rows[~doubt & (gaps > 0)])
        if doubt.any():
            gaps[doubt] = self._sums(face[doubt], rows[doubt], values).signs()
        operator = faces.operators[face]
        met = np.where(gaps == 0, operator != "<", (gaps < 0) & (operator != "="))
        return np.bincount(rows[~met], minlength=len(positions)) == 0

    def solve(self, positions: Integers, values: Mapping[str, Vector], name: str) -> Vector | None:
        """Find a variable from the values, if some equality gives it in every row."""
        faces, column = self.faces, self.variables.index(name)
        giving = self._within([*values, name]) & (faces.operators == "=")
        rows, face = self._faces_of(positions, giving & (faces.exact[:, column] != 0))
        rows, first = np.unique(rows, return_index=True)
        if len(rows) < len(positions):
            return None
        slopes = _whole(faces.exact[face[first], column])
        return Vector.from_ratios(-self._sums(face[first], rows, values) / slopes)

    def _within(self, names: Collection[str]) -> Booleans:
        """Mark the faces that have no variable but these."""
        others = [place for place, name in enumerate(self.variables) if name not in names]
        return ~self.faces.has_auxiliary & ~self._involved[:, others].any(axis=1)

    @cached_property
    def _involved(self) -> Booleans:
        return self.faces.exact != 0

    def _faces_of(self, positions: Integers, marked: Booleans) -> tuple[Integers, Integers]:
        """Pair each row with the marked faces of its tuple."""
        chosen = np.flatnonzero(marked)
        starts = np.searchsorted(chosen, self.faces.starts)
        rows, places = spread(np.diff(starts)[positions])
        return rows, chosen[starts[positions[rows]] + places]

    def _sums(self, face: Integers, rows: Integers, values: Mapping[str, Vector]) -> Ratios:
        exact = self.faces.exact
        total = _whole(exact[face, -1])
        for name, vector in values.items():
            total += _whole(exact[face, self.variables.index(name)]) * vector[rows].ratios()
        return total


def mentioned(tuples: Iterable[Conjunction]) -> set[str]:
    """Name the variables of the linear and the curved constraints of some tuples."""
    names: set[str] = set()
    for conjunction in tuples:
        names.update([name for each in conjunction.linear for name, _ in each.terms])
        names.update(*map(variables, conjunction.curved))
    return names


def _whole(numbers: Whole) -> Ratios:
    return Ratios(numbers, np.ones(1, np.int64), np.zeros(len(numbers), bool))
