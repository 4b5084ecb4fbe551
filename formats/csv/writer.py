"""Writing delimited text."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

from formats.atomic import replacing
from formats.columns import Columns, to_text
from formats.records import Layer


def write(layer: Layer, path: Path) -> None:
    """Write a layer as UTF-8."""
    with replacing(path) as draft, draft.open("wb") as stream:
        write_blocks([layer.columns], stream)


def write_blocks(blocks: Iterable[Columns], stream: BinaryIO) -> None:
    """Write a header, then blocks of rows that have the same columns."""
    for number, block in enumerate(blocks):
        text = io.StringIO()
        rows = csv.writer(text, lineterminator="\n")
        if number == 0:
            rows.writerow(block)
        rows.writerows(zip(*map(to_text, block.values()), strict=True))
        stream.write(text.getvalue().encode())
