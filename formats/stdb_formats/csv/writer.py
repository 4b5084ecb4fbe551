"""Writing delimited text in UTF-8, so that every value reads back as it was."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from stdb_formats.atomic import replacing
from stdb_formats.columns import Column, Columns, column_type, row_count, take
from stdb_formats.compression import compressing, plain_suffix
from stdb_formats.csv.lines import Lines, quickest_lines, spell_name
from stdb_formats.notes import Tally, counted, lose
from stdb_formats.records import Layer
from stdb_formats.wkt import columns_with_wkt

_BLOCK = 2**17  # rows
_FORMULA = re.compile(r"[=@]|[+-].*[(!]")


def write(layer: Layer, path: Path) -> None:
    """Write a layer, with tabs if the extension is .tsv and its shapes as a column of WKT."""
    write_batches([layer], path)


def write_batches(layers: Iterable[Layer], path: Path) -> None:
    """Write layers that have the same columns as one table."""
    losses = Tally()

    def blocks() -> Iterator[Columns]:
        for layer in layers:
            with losses.listening():
                columns = columns_with_wkt(layer)
                report_losses(columns)
            for start in range(0, max(1, row_count(columns)), _BLOCK):
                yield take(columns, slice(start, start + _BLOCK))

    with replacing(path) as draft, draft.open("wb") as file, compressing(file, path) as stream:
        write_blocks(blocks(), stream, delimiter="\t" if plain_suffix(path) == ".tsv" else ",")
    losses.announce()


def write_blocks(blocks: Iterable[Columns], stream: BinaryIO, *, delimiter: str = ",") -> None:
    """Write a header, then blocks of rows that have the same columns.

    Leading columns that are the very arrays of the block before are not spelled again.
    """
    lines: Lines | None = None
    previous: list[Column] = []
    spelled: list[Any] = []
    merged = 1  # how many columns the first of `spelled` stands for
    count = 0
    for block in blocks:
        if lines is None:
            stream.write(f"{delimiter.join(map(spell_name, block))}\n".encode(errors="replace"))
        count += row_count(block)
        if lines is None or lines != quickest_lines(count, delimiter):
            lines, previous = quickest_lines(count, delimiter), []
        columns = list(block.values())
        pairs = zip(columns, previous, strict=False)
        kept = next((n for n, (new, old) in enumerate(pairs) if new is not old), len(previous))
        if kept < merged:
            spelled, kept, merged = [], 0, 1
        else:
            spelled, merged = [lines.joined(spelled[: kept - merged + 1])], kept
        spelled += map(lines.cells, columns[kept:])
        previous = columns
        if row_count(block):
            stream.write(lines.encoded(spelled, blank=delimiter * (len(columns) - 1)))


def report_losses(columns: Columns) -> None:
    """Say what text cannot hold of these columns."""
    for name, column in columns.items():
        if (kind := column_type(column)) == "binary":
            lose(f"the bytes of {name!r} are written as hexadecimal text")
        elif kind == "text":
            texts = Counter(filter(None, column.tolist()))
            if any("\0" in text for text in texts):
                lose(f"NUL characters in {name!r} are replaced")
            if formulas := sum(count for text, count in texts.items() if _FORMULA.match(text)):
                lose(
                    f"a spreadsheet program would take {counted(formulas, 'text')} in {name!r} "
                    "for a formula",
                    kept_by="Excel (.xlsx)",
                )
