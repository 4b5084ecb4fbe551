"""The exact constraint tuples of a mesh, made when they are asked for."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np

from stdb.constraints.sources import TupleSource
from stdb.constraints.tuple_columns import decimal_numbers
from stdb.constraints.tuples import Conjunction, Linear, exact, linear
from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.polytopes import Exact, cofactors
from stdb_formats.mlpq.linear_columns import AT_MOST, EQUAL, LinearColumns

_NOTHING = Conjunction((Linear((), "<", 0),))  # what a flat simplex holds


class SimplexTuples(TupleSource):
    """A tuple per simplex: an inequality for the face opposite each corner, then the value.

    Numbers are read as their shortest decimals, so neighbours share their faces exactly.
    """

    lazy = tidy = True
    curved = False

    def __init__(
        self, vertices: Floats, values: Floats, simplices: Integers, variables: tuple[str, ...]
    ) -> None:
        self.vertices, self.values = vertices, values
        self.simplices, self.variables = simplices, variables

    def __len__(self) -> int:
        return len(self.simplices)

    def indexed(self) -> Self:
        return self

    def extents(self, name: str) -> Floats:
        corners = (*self.vertices.T, self.values)[self.variables.index(name)][self.simplices]
        return np.column_stack([corners.min(axis=1), corners.max(axis=1)])

    def take(self, positions: Sequence[int]) -> list[Conjunction]:
        return [self._tuple(faces, equation) for *faces, equation in self._rows(positions).tolist()]

    def as_columns(self, variables: Sequence[str], positions: range) -> LinearColumns | None:
        if tuple(variables) != self.variables:
            return None
        rows = self._rows(positions)
        if not rows[:, -1, -2].all():  # some simplex is flat
            return None
        operators = [AT_MOST] * (rows.shape[1] - 1) + [EQUAL]
        rows = rows.reshape(-1, rows.shape[2])
        numbers = decimal_numbers(rows // np.gcd.reduce(rows, axis=1, keepdims=True))
        return LinearColumns.uniform(operators, numbers)

    def _rows(self, positions: Sequence[int]) -> Exact:
        numbers, units = self._integers
        corners = numbers[self.simplices.take(np.array(positions, np.intp), axis=0)]
        planes, volumes = _shape_planes(corners[..., :-1])
        value = (planes * corners[..., -1:]).sum(axis=1)
        # Rows of the coefficients of the variables, then the bound.
        rows = np.zeros((len(corners), planes.shape[1] + 1, planes.shape[2] + 1), object)
        rows[:, :-1, :-2], rows[:, :-1, -1] = -planes[..., :-1], planes[..., -1]
        rows[:, -1, :-2], rows[:, -1, -2], rows[:, -1, -1] = -value[:, :-1], volumes, value[:, -1]
        rows[..., :-1] *= units
        return rows

    def _tuple(self, faces: list[list[int]], equation: list[int]) -> Conjunction:
        if not equation[-2]:  # the value's coefficient, which is the volume
            return _NOTHING
        sides = [self._linear(face, "<=") for face in faces]
        return Conjunction((*sides, self._linear(equation, "=")))

    def _linear(self, row: list[int], operator: str) -> Linear:
        return linear(dict(zip(self.variables, row, strict=False)), operator, row[-1])

    @cached_property
    def _integers(self) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates and values as Python integers, and what each column was multiplied by."""
        columns, units = [], []
        for column in (*self.vertices.T, self.values):
            distinct, positions = np.unique(column, return_inverse=True)
            numbers = [exact(number) for number in distinct.tolist()]
            unit = math.lcm(*{number.denominator for number in numbers})
            scaled = [number.numerator * (unit // number.denominator) for number in numbers]
            columns.append(np.array(scaled, object)[positions])
            units.append(unit)
        return np.column_stack(columns), np.array(units, object)


def _shape_planes(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each corner's shape function as (gradient, constant), and their common divisor."""
    count, size = len(corners), corners.shape[2]
    edges = corners[:, 1:] - corners[:, :1]

    planes = np.zeros((count, size + 1, size + 1), object)
    planes[:, 1:, :-1] = cofactors(edges)
    volumes = (planes[:, 1, :-1] * edges[:, 0]).sum(axis=1)
    planes[:, 0] = -planes[:, 1:].sum(axis=1)
    planes[..., -1] = -(planes[..., :-1] * corners[:, :1]).sum(axis=2)
    planes[:, 0, -1] += volumes
    planes[volumes < 0] *= -1
    return planes, abs(volumes)
