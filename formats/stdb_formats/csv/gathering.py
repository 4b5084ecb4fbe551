"""Typing a table that comes in blocks, exactly as if it had come whole.

A column's type depends only on the set of its cells. So plain numbers, which cannot change it, are
parsed at once, and of the other cells only the distinct ones are kept and typed.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from stdb_formats.columns import Column, Columns, nulls, with_nulls
from stdb_formats.csv.blocks import Blocks
from stdb_formats.csv.cells import Cells, Offsets, packed
from stdb_formats.csv.digests import Digest, digest, has_arrow
from stdb_formats.csv.values import plain_type, typed_columns
from stdb_formats.errors import StdbError
from stdb_formats.notes import quietly
from stdb_formats.records import Decoding

_GROWTH = 3
_MERGE_AT = 2**18  # kept cells, at which those that several blocks share are merged
_MOST_EVIDENCE = 2**15  # cells of a column that are kept to type batches, unless more would matter


class Evidence(NamedTuple):
    """Cells that settle a column's type, and the first row that has each."""

    cells: Cells
    rows: Offsets


class _Growing:
    """An array that is added to. Its spare room is never touched, and so takes no memory."""

    def __init__(self, dtype: str) -> None:
        self._room = self.items = np.empty(0, dtype)

    def extend(self, more: Column) -> None:
        start, end = len(self.items), len(self.items) + len(more)
        if end > len(self._room):
            self._room = np.empty(max(end, _GROWTH * start), self._room.dtype)
            self._room[:start] = self.items
        self._room[start:end] = more
        self.items = self._room[:end]


class Gathering:
    """The cells of one column, added block by block."""

    def __init__(self, known: Evidence, plain: str | None) -> None:
        self.plain = plain  # the dtype of the numbers that are parsed at once
        self._parts = [known]
        self._kept = self._merged = len(known.cells)
        self._numbers, self._odd = _Growing(plain or "float64"), _Growing("bool")
        self._positions = _Growing("uint32")  # of each odd row's cell among those kept

    def add(self, block: Digest, first_row: int) -> None:
        """Add the cells of a block."""
        if block.numbers is not None:
            self._numbers.extend(block.numbers)
            self._odd.extend(block.odd)
        if len(block.cells):
            self._positions.extend(block.positions + self._kept)
            self._parts.append(Evidence(block.cells, block.rows + first_row))
            self._kept += len(block.cells)

    @property
    def crowded(self) -> bool:
        """Whether enough cells have come since the last merge to be worth another."""
        return self._kept > max(_MERGE_AT, 4 * self._merged)

    def merge(self) -> None:
        """Keep one of each cell."""
        cells, rows = self.evidence()
        kept = digest(cells, None)
        held = self._positions.items
        held[:] = kept.positions.astype(np.uint32).take(held)
        self._parts = [Evidence(kept.cells, rows[kept.rows])]
        self._kept = self._merged = len(kept.cells)

    def evidence(self) -> Evidence:
        """Return the cells that were known, then those that were kept."""
        if len(self._parts) > 1:
            cells, rows = zip(*self._parts, strict=True)
            self._parts = [Evidence(packed(cells), np.concatenate(rows))]
        return self._parts[0]

    def column(self, typed: Column) -> Column:
        """Make the column of all that was added, given the values of the evidence."""
        values = typed[self._positions.items]
        if not self.plain:
            return values
        numbers = self._numbers.items.astype(typed.dtype, copy=False)
        odd = self._odd.items
        numbers[odd] = np.ma.getdata(values)
        if typed.dtype.kind == "f":
            return numbers
        odd[np.flatnonzero(odd)] = nulls(values)
        return with_nulls(numbers, odd)


class Typing:
    """Gives types to the columns of a table in blocks."""

    def __init__(self, blocks: Blocks, decoding: Decoding, where: object) -> None:
        self._blocks, self._decoding, self._where = blocks, decoding, where
        self._head = {
            name: Evidence((kept := digest(cells, None)).cells, kept.rows)
            for name, cells in blocks.head.items()
        }
        self._plain = {
            name: plain_type(name, each.cells, decoding) if has_arrow() else None
            for name, each in self._head.items()
        }

    def whole(self) -> Columns:
        """Read all the rows."""
        while not self._stays_plain(evidence := _evidence(gatherings := self._gathered())):
            gatherings.clear()
        self._blocks.note_layout()
        typed = self._typed(evidence)
        return {name: gatherings.pop(name).column(typed.pop(name)) for name in self._head}

    def batches(self) -> tuple[Columns, Iterator[Columns]]:
        """Read the table once to settle its types. Return values of each, and a second reading."""
        while not self._stays_plain(evidence := self._survey(self._head)):
            pass
        self._blocks.note_layout()
        typed = self._typed(evidence)
        return typed, (
            self._batch(block, evidence, typed) for block in self._blocks.digests(self._plain)
        )

    def _gathered(self) -> dict[str, Gathering]:
        gatherings, row = self._started(self._head), 0
        for block in self._blocks.digests(self._plain):
            row += _add(gatherings, block, row)
            for each in gatherings.values():
                if each.crowded:
                    each.merge()
        return gatherings

    def _batch(
        self, block: dict[str, Digest], evidence: dict[str, Evidence], settled: Columns
    ) -> Columns:
        gatherings = self._started(evidence)
        _add(gatherings, block, 0)
        with quietly():
            typed = self._typed(_evidence(gatherings))
        if name := next((n for n in typed if not _starts_with(typed[n], settled[n])), None):
            raise StdbError(f"{self._where}: the cells of {name!r} changed while they were read")
        return {name: each.column(typed[name]) for name, each in gatherings.items()}

    def _survey(self, evidence: dict[str, Evidence]) -> dict[str, Evidence]:
        """Add to the evidence from all the blocks, in bounded memory."""
        row, dropped, stale = 0, False, False
        for block in self._blocks.digests(self._plain):
            gatherings = self._started(evidence)
            row += _add(gatherings, block, row)
            full = [name for name, each in evidence.items() if len(each.cells) > _MOST_EVIDENCE]
            if full and self._retypes(evidence, _evidence(gatherings)):
                stale = dropped  # cells that did not matter then may do so now
            elif full:
                gatherings = {name: each for name, each in gatherings.items() if name not in full}
                dropped = True
            for each in gatherings.values():
                each.merge()
            evidence = evidence | _evidence(gatherings)
        return self._survey(evidence) if stale else evidence

    def _started(self, known: Mapping[str, Evidence]) -> dict[str, Gathering]:
        return {name: Gathering(each, self._plain[name]) for name, each in known.items()}

    def _typed(self, evidence: Mapping[str, Evidence]) -> Columns:
        cells = {name: each.cells for name, each in evidence.items()}
        rows = {name: each.rows for name, each in evidence.items()}
        return typed_columns(cells, self._blocks.delimiter, self._decoding, self._where, rows)

    def _retypes(self, known: Mapping[str, Evidence], more: Mapping[str, Evidence]) -> bool:
        """Whether more cells give other values to those that are known."""
        before, after = self._tried(known), self._tried(more)
        if before is None or after is None:
            return before is not after
        return not all(_starts_with(after[name], before[name]) for name in before)

    def _tried(self, evidence: Mapping[str, Evidence]) -> Columns | None:
        with suppress(StdbError), quietly():
            return self._typed(evidence)
        return None

    def _stays_plain(self, evidence: Mapping[str, Evidence]) -> bool:
        """Whether the cells that were taken for numbers are so. If not, they must be read again."""
        mistaken = [
            name
            for name, plain in self._plain.items()
            if plain
            and plain_type(name, evidence[name].cells, self._decoding) not in (plain, "float64")
        ]
        self._plain |= dict.fromkeys(mistaken)
        return not mistaken


def _add(gatherings: Mapping[str, Gathering], block: Mapping[str, Digest], first_row: int) -> int:
    """Add a block to each column, and count its rows."""
    for name, each in block.items():
        gatherings[name].add(each, first_row)
    return each.size


def _evidence(gatherings: Mapping[str, Gathering]) -> dict[str, Evidence]:
    return {name: each.evidence() for name, each in gatherings.items()}


def _starts_with(column: Column, start: Column) -> bool:
    if column.dtype != start.dtype:
        return False
    same = np.ma.getdata(column)[: len(start)] == np.ma.getdata(start)
    return bool(same.all() or (nulls(column[: len(start)][~same]) & nulls(start[~same])).all())
