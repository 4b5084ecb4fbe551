"""A few rows that stand for a whole source when the meaning of its columns is settled.

Reading asks whether all or any of a column's values are of some sort: numbers, dates with the day
first, places on the Earth. The answer turns on the extremes, and on the ways in which the values
are spelled. So a batch that is read together with such rows is read as the whole would be.
"""

import re
from collections.abc import Hashable, Iterator
from dataclasses import replace
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from stdb.geometry.arrays import Integers
from stdb_formats.batching import NeedsWhole
from stdb_formats.columns import (
    LARGEST_EXACT_INTEGER,
    Column,
    ColumnType,
    as_column,
    column_type,
    concatenate,
    null_column,
    nulls,
    take,
    to_floats,
    to_text,
)
from stdb_formats.records import Layer

ORDINARY = 16  # rows of each batch, evenly spread, so that the extremes do not prevail

_MOST_SPELLINGS = 200  # of one column; one with more is prose
_LONGEST_SPELLING = 40  # characters, past those of any date or number
_ANY_DIGIT = str.maketrans("012345678\0", "999999999?")
# The type of a column whose batches are of these.
_WIDER: dict[frozenset[str], ColumnType] = {
    frozenset({"integer", "real"}): "real",
    frozenset({"integer", "text"}): "text",
    frozenset({"date", "datetime"}): "datetime",
}


class Witnesses(NamedTuple):
    """Rows, with the columns, types and CRS of their whole source."""

    layer: Layer
    rows: Integers  # their positions in the source
    types: dict[str, ColumnType]

    def after(self, batch: Layer) -> Layer:
        """Return the rows of a batch, in the types of the whole, and then these."""
        return _stacked([batch, self.layer], self.types)

    def including(self, batch: Layer, rows: Integers) -> "Witnesses":
        """Add the rows of a batch, which has these positions in the source."""
        positions, order = np.unique(np.append(rows, self.rows), return_index=True)
        return self._replace(layer=selected(self.after(batch), order), rows=positions)


class Survey:
    """Gathers witnesses from the batches of a source."""

    def __init__(self) -> None:
        self._count = 0
        self._layers: list[Layer] = []
        self._rows: list[Integers] = []
        self._types: dict[str, set[ColumnType]] = {}
        self._records: dict[Hashable, Any] = {}  # the greatest of each trait so far
        self._spellings: dict[str, set[str]] = {}

    def add(self, batch: Layer) -> None:
        picks = set(np.linspace(0, len(batch) - 1, min(ORDINARY, len(batch))).astype(int).tolist())
        for name, column in batch.columns.items():
            missing, types = nulls(column), self._types.setdefault(name, set())
            if not missing.all():
                types.add(column_type(column))
            traits = [*_firsts(missing), *self._traits(name, column, np.flatnonzero(~missing))]
            picks |= self._unseen((name, column_type(column)), traits)
        if batch.shapes is not None:
            picks |= self._unseen(None, list(_shape_traits(batch.shapes)))
        rows = np.array(sorted(picks), dtype=np.int64)
        self._layers.append(selected(batch, rows))
        self._rows.append(self._count + rows)
        self._count += len(batch)

    def witnesses(self) -> Witnesses:
        first = self._layers[0].columns
        types = {
            name: _widest(name, self._types[name] or {column_type(first[name])}) for name in first
        }
        return Witnesses(_stacked(self._layers, types), np.concatenate(self._rows), types)

    def _unseen(self, subject: Hashable, traits: list[tuple[Hashable, Any, int]]) -> set[int]:
        """Choose the rows that have a trait for the first time, or more of it than any before."""
        rows = set()
        for trait, amount, row in traits:
            if (key := (subject, trait)) not in self._records or amount > self._records[key]:
                self._records[key] = amount
                rows.add(row)
        return rows

    def _traits(
        self, name: str, column: Column, rows: Integers
    ) -> Iterator[tuple[Hashable, Any, int]]:
        if not rows.size or column_type(column) == "binary":
            return
        if column.dtype == object:
            first_rows = dict(zip(column[rows[::-1]].tolist(), rows[::-1].tolist(), strict=True))
            yield from _text_traits(first_rows, self._spellings.setdefault(name, set()))
            return
        values = to_floats(column)
        yield from _extremes("value", values)
        yield from _firsts(np.where(values == np.floor(values), "whole", "fraction"))


def _firsts(sorts: Column) -> Iterator[tuple[Hashable, Any, int]]:
    for sort, row in zip(*np.unique(sorts, return_index=True), strict=True):
        yield sort.item(), 0, int(row)


def _extremes(trait: Hashable, values: Column) -> Iterator[tuple[Hashable, Any, int]]:
    for sign in () if np.isnan(values).all() else (1, -1):
        row = int(np.nanargmax(sign * values))
        yield (trait, sign), sign * values[row], row


def _text_traits(rows: dict[str, int], known: set[str]) -> Iterator[tuple[Hashable, Any, int]]:
    """Group texts that differ only in their digits, and find the extremes of each number."""
    groups: dict[str, list[str]] = {}
    for text in rows:
        groups.setdefault(text[:_LONGEST_SPELLING].translate(_ANY_DIGIT), []).append(text)
    for spelling, texts in groups.items():
        if len(known) < _MOST_SPELLINGS:
            known.add(spelling)
        if spelling not in known:
            continue
        yield (spelling,), 0, min(map(rows.__getitem__, texts))
        for number in re.finditer("9+", spelling):
            digits = itemgetter(slice(*number.span()))
            for sign, extreme in ((1, max), (-1, min)):
                text = extreme(texts, key=digits)
                yield (spelling, number.start(), sign), sign * int(digits(text)), rows[text]


def _shape_traits(shapes: Column) -> Iterator[tuple[Hashable, Any, int]]:
    import shapely

    sorts = shapely.get_type_id(shapes)
    for has in (shapely.has_z, shapely.has_m, shapely.is_empty):
        sorts = 2 * sorts + has(shapes)
    yield from _firsts(sorts)
    for side, values in enumerate(shapely.bounds(shapes).T):
        yield from _extremes(side, values)


def selected(layer: Layer, rows: Any) -> Layer:
    """Keep some rows of a layer, by index or slice."""
    shapes = None if layer.shapes is None else layer.shapes[rows]
    return replace(layer, columns=take(layer.columns, rows), shapes=shapes)


def _widest(name: str, types: set[ColumnType]) -> ColumnType:
    if len(types) > 1 and frozenset(types) not in _WIDER:
        raise NeedsWhole(f"{name!r} mixes values of the types {' and '.join(sorted(types))}")
    return _WIDER.get(frozenset(types)) or next(iter(types))


def _stacked(layers: list[Layer], types: dict[str, ColumnType]) -> Layer:
    placed = [layer for layer in layers if layer.shapes is not None]
    systems = {layer.crs for layer in placed} - {None}
    if len(systems) > 1 or any(list(layer.columns) != list(types) for layer in layers):
        raise NeedsWhole("its columns or its CRS change from one part to the next")
    columns = {
        name: concatenate([_cast(layer.columns[name], kind, name) for layer in layers])
        for name, kind in types.items()
    }
    shapes = [np.full(len(each), None) if each.shapes is None else each.shapes for each in layers]
    return replace(
        layers[0],
        columns=columns,
        shapes=np.concatenate(shapes) if placed else None,
        crs=next(iter(systems), layers[0].crs),
    )


def _cast(column: Column, kind: ColumnType, name: str) -> Column:
    if column_type(column) == kind:
        return column
    if nulls(column).all():
        return null_column(kind, len(column))
    if kind == "text":
        return as_column(to_text(column), "text")
    if kind == "datetime":
        return column  # joining widens it
    if np.any(np.abs(values := to_floats(column)) >= LARGEST_EXACT_INTEGER):
        raise NeedsWhole(f"{name!r} mixes fractions with very long integers")
    return values
