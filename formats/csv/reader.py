"""Reading delimited text."""

import csv
from pathlib import Path

import numpy as np

from formats.columns import Column, as_column
from formats.records import Decoding, Layer


def read(path: Path, decoding: Decoding) -> list[Layer]:
    """Read the one table of a file."""
    with path.open(encoding=decoding.encoding or "utf-8-sig", newline="") as stream:
        header, *rows = filter(None, csv.reader(stream))
    return [Layer(path.stem, {n: _typed([r[i] for r in rows]) for i, n in enumerate(header)})]


def _typed(cells: list[str]) -> Column:
    if not any(cell[:1] == "0" and cell[1:2].isdigit() for cell in cells):
        for parse in (int, float, np.datetime64):
            try:
                return as_column([parse(cell) if cell else None for cell in cells])
            except ValueError:
                continue
    return as_column([cell or None for cell in cells], "text")
