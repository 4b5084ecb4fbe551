"""The exact constraint tuples of a mesh, made when they are asked for."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, overload

import numpy as np

from stdb.constraints.tuples import Conjunction, Linear, exact, linear
from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.polytopes import cofactors

_BLOCK = 2048
_NOTHING = Conjunction((Linear((), "<", 0),))  # what a flat simplex holds


class SimplexTuples(Sequence[Conjunction]):
    """A tuple per simplex: an inequality for the face opposite each corner, then the value.

    Numbers are read as their shortest decimals, so neighbours share their faces exactly.
    """

    def __init__(
        self, vertices: Floats, values: Floats, simplices: Integers, variables: tuple[str, ...]
    ) -> None:
        self.vertices, self.values = vertices, values
        self.simplices, self.variables = simplices, variables

    def __len__(self) -> int:
        return len(self.simplices)

    @overload
    def __getitem__(self, index: int) -> Conjunction: ...
    @overload
    def __getitem__(self, index: slice) -> list[Conjunction]: ...
    def __getitem__(self, index: int | slice) -> Conjunction | list[Conjunction]:
        tuples = self.take(index if isinstance(index, slice) else [index])
        return tuples if isinstance(index, slice) else tuples[0]

    def __iter__(self) -> Iterator[Conjunction]:
        for start in range(0, len(self), _BLOCK):
            yield from self[start : start + _BLOCK]

    def take(self, cells: Any) -> list[Conjunction]:
        """Make the tuples of many cells at once, which is much quicker than one by one."""
        numbers, units = self._integers
        corners = numbers[self.simplices[cells]]
        planes, volumes = _shape_planes(corners[..., :-1])
        value = (planes * corners[..., -1:]).sum(axis=1)
        # Rows of the coefficients of the variables, then the bound.
        rows = np.zeros((len(corners), planes.shape[1] + 1, planes.shape[2] + 1), object)
        rows[:, :-1, :-2], rows[:, :-1, -1] = -planes[..., :-1], planes[..., -1]
        rows[:, -1, :-2], rows[:, -1, -2], rows[:, -1, -1] = -value[:, :-1], volumes, value[:, -1]
        rows[..., :-1] *= units
        return [self._tuple(faces, equation) for *faces, equation in rows.tolist()]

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
