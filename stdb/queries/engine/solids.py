"""The bulk path in space and time: the cells of a mesh, clipped as arrays in floating point."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from stdb.constraints.expressions import difference, is_linear, parts, variables
from stdb.constraints.linear_forms import CONSTANT, Affine, NotAffine, affine
from stdb.geometry.arrays import Booleans, Floats, Integers
from stdb.geometry.ragged import grouped
from stdb.geometry.tolerances import ESTIMATE
from stdb.queries.engine.blocks import Block, Condition, names_in
from stdb.queries.engine.conditions import Compare, Inside, Sample
from stdb.queries.engine.extents import extents
from stdb.queries.values.expressions import solved_for
from stdb.relations.mesh_field import MeshField
from stdb_formats.errors import StdbError
from stdb_formats.mlpq.syntax import Call
from stdb_formats.notes import progress


class Part(NamedTuple):
    """What the comparisons of some rows leave of a mesh."""

    rows: Integers
    simplices: Floats  # with a channel for each of the solid's names


class Solid(NamedTuple):
    """A mesh whose x, y and value are free, and perhaps its last axis, under linear comparisons."""

    mesh: MeshField
    sample: Sample
    names: list[str]  # the free variables: axes, the value, and those that equalities define
    definitions: list[Compare]
    cuts: list[Compare]

    @property
    def sweep(self) -> str | None:
        """The last axis, if it is a third free one."""
        last = self.sample.names[-2]
        return last if last in self.names[2:] else None

    def parts(self, rows: Block) -> Iterator[Part]:
        """Clip the mesh once for all the rows that ask the same of it."""
        asked = _asked(rows, [self.sample, *self.definitions, *self.cuts])
        alike = grouped(asked.ranks(asked.columns))
        # A null fails a test, but only makes null what a head computes from it.
        tests: list[Condition] = [self.sample, *self.cuts]
        tests += [each for each in self.definitions if not each.defines]
        computed = {each.names[0] for each in self.definitions if each.defines}
        if not computed.isdisjoint(names_in(tests)):
            tests += self.definitions
        failed = null_rows(rows, tests)
        for own in progress(alike, "clipping a surface", len(alike)):
            if not failed[own[0]]:
                yield Part(own, self._clipped(asked.take(own[:1])))

    def _clipped(self, row: Block) -> Floats:
        cells = self._cells(row)
        for each in self.definitions:
            form = _form(each, row)
            rate = float(form.pop(self.names[cells.shape[2]]))
            cells = np.dstack([cells, -self._heights(cells, form) / rate])
        for each in self.cuts:
            operator = each.comparison.operator
            heights = self._heights(cells, _form(each, row))
            cells = _below(cells, -heights if ">" in operator else heights, "=" in operator)
        return cells

    def _cells(self, row: Block) -> Floats:
        axes = self.sample.names[2:-1]
        fixed = [float(row.columns[a].numeric().data[0]) for a in axes if a != self.sweep]
        if self.sweep is None:
            return self.mesh.exact_slice(fixed)
        start, end = self.mesh.domain.lower[-1], self.mesh.domain.upper[-1]
        if (ends := extents(row.given(self.cuts), self.sweep)) is not None:
            start, end = max(start, ends[0, 0]), min(end, ends[0, 1])
        if start < end:
            return self.mesh.exact_slice(fixed, during=(start, end))
        instant = self.mesh.exact_slice([*fixed, start]) if start == end else np.empty((0, 3, 3))
        return np.insert(instant, 2, start, axis=2)

    def _heights(self, cells: Floats, form: Affine) -> Floats:
        """Evaluate a form at each corner. What is zero but for rounding is zero."""
        slopes = np.array([float(form.get(name, 0)) for name in self.names[: cells.shape[2]]])
        constant = float(form.get(CONSTANT, 0))
        heights = cells @ slopes + constant
        heights[np.abs(heights) <= ESTIMATE * (np.abs(cells) @ np.abs(slopes))] = 0.0
        return heights


def solid_of(block: Block) -> Solid | None:
    """Read the conditions of a block as a solid, leaving out shapes in its plane; None if not."""
    samples = [each for each in block.conditions if isinstance(each, Sample)]
    if len(samples) != 1 or len(samples[0].names) != len(samples[0].field.domain.axes) + 1:
        return None
    (sample,) = samples
    x, y, *others, value = sample.names
    names = block.free([sample])
    if names not in ([x, y, value], [x, y, *others[-1:], value]):
        return None
    cuts = []
    for each in block.without(sample).conditions:
        if isinstance(each, Compare) and is_linear(each.comparison, block.free([each])):
            cuts.append(each)
        elif not (isinstance(each, Inside) and each.names[1:] == (x, y)):
            return None
    definitions = []
    while definition := next((each for each in cuts if _defines(block, each, names)), None):
        names += [name for name in block.free([definition]) if name not in names]
        definitions.append(definition)
        cuts.remove(definition)
    is_cut = all(each.comparison.operator[0] in "<>" for each in cuts)
    if not (is_cut and {*block.free(cuts)} <= {*names} and _is_affine(block, cuts + definitions)):
        return None
    mesh = MeshField.of(sample.field)
    return None if mesh is None else Solid(mesh, sample, names, definitions, cuts)


def refuse_calendar_parts(block: Block) -> None:
    """Say what to write for ``month(t) = 7`` on a range of time, before a long join fails on it."""
    calls = {
        each: part
        for each in block.conditions
        if isinstance(each, Compare)
        for part in parts(each.comparison)
        if isinstance(part, Call) and part.function in ("year", "month", "day", "strftime", "date")
    }
    solid = solid_of(block.without(*calls)) if calls else None
    if solid and solid.sweep and not solid.definitions:
        timed = [call for call in calls.values() if solid.sweep in variables(call)]
        if timed:
            raise StdbError(
                f"{timed[0].function} needs single times, and a surface has a range of them: write "
                "t >= '1987-07-01' and t < '1987-08-01', or join a table of such starts and ends"
            )


def _defines(block: Block, condition: Compare, known: list[str]) -> bool:
    """Whether an equality has a new variable alone on one side, and known ones on the other."""
    new = [name for name in block.free([condition]) if name not in known]
    is_equality = len(new) == 1 and condition.comparison.operator == "="
    return is_equality and solved_for(condition.comparison, new[0]) is not None


def _is_affine(block: Block, comparisons: list[Compare]) -> bool:
    """Whether comparisons are sums of multiples in every row, with no call or division by zero."""
    for each in comparisons:
        asked = _asked(block, [each]).distinct()
        for row in map(asked.take, np.arange(asked.size)[:, None]):
            try:
                _form(each, row)
            except (NotAffine, StdbError):
                return False
    return True


def null_rows(block: Block, conditions: Iterable[Condition]) -> Booleans:
    """Mark the rows that give some conditions a null for a number."""
    nulls = [vector.numeric().null for vector in _asked(block, conditions).columns.values()]
    return np.any([np.zeros(block.size, bool), *nulls], axis=0)


def _asked(block: Block, conditions: Iterable[Condition]) -> Block:
    return block.given(()).narrowed(names_in(conditions))


def _form(condition: Compare, row: Block) -> Affine:
    values = {name: vector.numeric().values()[0] for name, vector in row.columns.items()}
    # A row with a null has no part or no value, so any number can stand in for that.
    known = {name: 1 if value is None else value for name, value in values.items()}
    return affine(difference(condition.comparison), known)  # type: ignore[arg-type]


def _below(cells: Floats, heights: Floats, closed: bool) -> Floats:
    """Keep where the heights are negative, or if ``closed`` zero too.

    A face, an edge or a corner that only touches zero is kept as a simplex with repeated corners.
    """
    from stdb.geometry.clipping import beyond

    lowest, highest = heights.min(axis=1), heights.max(axis=1)
    crossing = (lowest < 0) & (highest > 0)
    marked = np.dstack([cells[crossing], heights[crossing]])
    kept = [cells[(lowest < 0) & ~crossing], beyond(marked, cells.shape[2], 0.0, -1)[0][..., :-1]]
    if closed:
        touching, heights = cells[lowest == 0], heights[lowest == 0]
        contact = touching[np.arange(len(touching)), heights.argmin(axis=1)]
        kept.append(np.where(heights[..., None] == 0, touching, contact[:, None]))
    return np.concatenate(kept)
