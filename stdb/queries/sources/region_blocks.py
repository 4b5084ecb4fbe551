"""Regions as blocks: a row per shape, or per shape and stretch between two observations."""

from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from stdb.constraints.pieces import planar_corners
from stdb.geometry.arrays import Integers
from stdb.geometry.triangulation import assemble
from stdb.queries.engine.blocks import Block
from stdb.queries.engine.conditions import Compare, Inside, Meets
from stdb.queries.engine.shape_pool import ShapePool
from stdb.queries.predicates import GEOMETRY, ROW
from stdb.queries.values import scalars
from stdb.queries.values.expressions import equality, hidden
from stdb.queries.values.vectors import Vector, stacked
from stdb.relations.histories import Histories, gather_histories, tabled
from stdb.relations.regions import RegionRelation
from stdb_formats.columns import Columns, codes
from stdb_formats.mlpq.syntax import Comparison, Expression, Operation, Variable

_SHAPE, _START, _END = (hidden(name, "region") for name in ("shape", "start", "end"))


class RegionBlocks:
    """Makes the blocks of regions, with their shapes and time table only if those are used."""

    def __init__(self, regions: RegionRelation, x: str, y: str, tiling: bool) -> None:
        self._regions = regions if regions.table is None else tabled(regions)
        self._plane, self._tiling = (x, y), tiling

    def __call__(self, used: Collection[str]) -> list[Block]:
        table = self._regions.table
        if table is None or table.columns.keys().isdisjoint(used):
            each = np.arange(len(self._regions))
            return [self._placed(Block(len(each)).numbered(ROW), each, used)]
        histories = self._histories
        region = histories.region[histories.history]
        return [self._placed(block, region[rows], used) for block, rows in self._stretches(used)]

    def _placed(self, block: Block, region: Integers, used: Collection[str]) -> Block:
        """Add the attributes and the shape of each row's region."""
        block = _with_columns(block, self._regions.columns, region, used)
        if GEOMETRY in used:
            block = block.binding(GEOMETRY, Vector(shapely.to_wkb(self._pool.shapes))[region])
        if not any(axis in used for axis in self._plane):
            return block
        block = block.binding(_SHAPE, Vector.from_positions(region))
        return block.adding(Inside((_SHAPE, *self._plane), self._pool)).take(
            self._pool.sizes[region] > 0
        )

    @cached_property
    def _pool(self) -> ShapePool:
        regions = self._regions
        shapes = regions.shapes.copy()
        has_more = shapely.has_z(shapes) | shapely.has_m(shapes)
        shapes[has_more] = shapely.force_2d(shapes[has_more])
        broken = ~shapely.is_valid(shapes) & np.isfinite(shapely.length(shapes))
        shapes[broken] = shapely.make_valid(shapes[broken], method="structure")
        shapes[~np.isfinite(shapely.length(shapes))] = None
        diagrams = regions.columns.get("diagram", np.zeros(len(shapes)))
        return ShapePool(shapes, codes(diagrams) if self._tiling else None)

    @cached_property
    def _histories(self) -> Histories:
        return gather_histories(self._regions)

    def _stretches(self, used: Collection[str]) -> list[tuple[Block, Integers]]:
        """Return the observations, and the open stretches between them, each with its rows."""
        histories, t = self._histories, str(self._regions.roles.t)
        rows = np.arange(len(histories.times))
        observed = _with_columns(Block(len(rows)), histories.columns, rows, used)
        observed = observed.binding(ROW, Vector.from_positions(histories.history))
        assert self._regions.table is not None
        # As floats of days, the histories' own times may have lost microseconds.
        times = Vector.from_column(self._regions.table.columns[t]).numeric()[histories.order]
        measures = [name for name in histories.measures if name in used]
        for name in measures:
            observed = observed.binding(name, _bridged(histories, name, times))
        first = np.flatnonzero(np.diff(histories.history) == 0)

        between = observed.take(first).narrowed(observed.columns.keys() - measures)
        between = between.binding(_START, times[first]).binding(_END, times[first + 1])
        between = between.adding(
            Compare(Comparison(Variable(t), ">", Variable(_START))),
            Compare(Comparison(Variable(t), "<", Variable(_END))),
        )
        for name in measures:
            ends = hidden(name, "start"), hidden(name, "end")
            values = observed.columns[name]
            between = between.binding(ends[0], values[first]).binding(ends[1], values[first + 1])
            between = between.adding(Compare(equality(name, _line(t, *ends)), defines=True))
        return [(observed.binding(t, times), rows), (between, first)]


def reassembled(blocks: list[Block], x: str, y: str) -> list[Block]:
    """Put the triangles that regions were cut into together again, if they have no time.

    The vertices come back exactly. Strict sides mean that the regions were a tiling.
    """
    match blocks:
        case [Block(conditions=(Meets((position, *plane), pool),)) as block] if {*plane} == {x, y}:
            if any(each.curved for each in pool.tuples):
                return blocks
        case _:
            return blocks
    rows = block.given(()).narrowed(block.columns.keys() - {position})
    owners = rows.ranks(rows.columns)
    cells: list[list[Any]] = [[] for _ in range(owners.max() + 1)]
    for owner, each in zip(owners, pool.take(block.columns[position].positions), strict=True):
        cells[owner].append(planar_corners(each.linear, x, y))
    is_tiling = any(face.operator == "<" for each in pool.tuples for face in each.linear)
    shapes = ShapePool(
        np.array([*map(assemble, cells)], object), np.zeros(len(cells), int) if is_tiling else None
    )
    first = np.sort(np.unique(owners, return_index=True)[1])
    rows = rows.binding(_SHAPE, Vector.from_positions(owners)).take(first)
    return [rows.adding(Inside((_SHAPE, x, y), shapes)).take(shapes.sizes[owners[first]] > 0)]


def _with_columns(block: Block, columns: Columns, rows: Integers, used: Collection[str]) -> Block:
    for name in used:
        if name in columns:
            block = block.binding(name, Vector.from_column(columns[name])[rows])
    return block


def _line(t: str, first: str, last: str) -> Expression:
    """The value at ``t`` on the line between two observations."""

    def less(a: str, b: str) -> Expression:
        return Operation("-", (Variable(a), Variable(b)))

    slope = Operation("/", (less(last, first), less(_END, _START)))
    return Operation("+", (Variable(first), Operation("*", (slope, less(t, _START)))))


def _bridged(histories: Histories, name: str, times: Vector) -> Vector:
    """Return a measure's values, with each gap inside a history filled from its two sides."""
    values = Vector.from_column(histories.columns[name])
    rows = np.arange(len(values))
    series = histories.measures[name]
    segments = series.segments()
    gaps = np.flatnonzero(~np.isfinite(series.values) & (segments[:, 0] >= 0))
    before, after = segments[gaps].T
    sides = {_START: times[before], _END: times[after], "a": values[before], "b": values[after]}
    filled = scalars.value(_line("t", "a", "b"), sides | {"t": times[gaps]})
    rows[gaps] = len(values) + np.arange(len(gaps))
    return stacked([values, filled])[rows]
