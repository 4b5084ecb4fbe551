"""Printing rows: CSV into a pipe or a file, a table on a terminal."""

import itertools
import sys
from collections.abc import Iterable

from stdb.relations.base import Relation
from stdb.relations.constraints import ConstraintRelation
from stdb_formats import csv
from stdb_formats.columns import Column, Columns, column_type, row_count, to_list, to_text

LONGEST_TABLE = 1_000  # rows; a longer result is CSV even on a terminal
_GUTTER = 2  # characters between columns


def emit(
    relation: Relation, output: str | None, *, overwrite: bool, dialect: str = "strict"
) -> None:
    """Write a result to ``output``, or else print it: as rows, or as MLPQ text if infinite."""
    if output is not None:
        from stdb.storage.writing import write

        write(relation, output, overwrite=overwrite, dialect=dialect)
    elif isinstance(relation, ConstraintRelation):
        from stdb.storage.mlpq import mlpq_text

        sys.stdout.writelines(mlpq_text([relation], dialect=dialect))
    else:
        from stdb.reading.layers import to_layer

        print_rows([to_layer(relation, tabular=True).columns])


def print_rows(blocks: Iterable[Columns]) -> None:
    """Print one or more blocks of rows that have the same columns."""
    blocks = iter(blocks)
    if sys.stdout.isatty():
        head = list(itertools.islice(blocks, 2))
        if len(head) == 1 and row_count(head[0]) <= LONGEST_TABLE:
            print_table(head[0])
            return
        blocks = itertools.chain(head, blocks)
    csv.write_blocks(blocks, sys.stdout.buffer)
    sys.stdout.buffer.flush()


def print_table(columns: Columns) -> None:
    """Print rows aligned for reading, in several tables if they are wider than the terminal."""
    from rich import box
    from rich.cells import cell_len
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    console, cells = Console(), {name: _cells(column) for name, column in columns.items()}
    widths = {name: max(map(cell_len, [name, *texts])) + _GUTTER for name, texts in cells.items()}
    for number, names in enumerate(_panels(widths, console.width + _GUTTER)):
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for name in names:
            numeric = column_type(columns[name]) in ("integer", "real")
            table.add_column(Text(name), justify="right" if numeric else "left", overflow="fold")
        for row in zip(*(cells[name] for name in names), strict=True):
            table.add_row(*map(Text, row))  # Text, so that brackets are never taken for markup
        console.line(number > 0)
        console.print(table)


def _panels(widths: dict[str, int], room: int) -> list[list[str]]:
    """Group the columns so that each group fits. Each starts with the first, to name the rows."""
    first, rest = list(widths)[:1], list(widths)[1:]
    panels = [[*first]]
    for name in rest:
        if panels[-1] != first and sum(widths[each] for each in [*panels[-1], name]) > room:
            panels.append([*first])
        panels[-1].append(name)
    return panels


def _cells(column: Column) -> list[str]:
    if column_type(column) == "real":
        return ["" if value is None else f"{value:.10g}" for value in to_list(column)]
    return [text or "" for text in to_text(column)]
