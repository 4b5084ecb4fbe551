"""Reading delimited text."""

import io
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from stdb_formats.columns import Columns
from stdb_formats.compression import plain_name, unpacking
from stdb_formats.csv.aligned import aligned_as_tabs
from stdb_formats.csv.blocks import Blocks, Opener, Untidy
from stdb_formats.csv.cells import Cells, as_cells, packed, split
from stdb_formats.csv.decoding import read_utf8
from stdb_formats.csv.gathering import Typing
from stdb_formats.csv.layout import find_table, with_delimiter
from stdb_formats.csv.preamble import spaces_as_tabs, with_bare_header
from stdb_formats.csv.rdb import as_one_table, is_rdb
from stdb_formats.csv.values import typed_columns
from stdb_formats.records import Decoding, Layer
from stdb_formats.wkt import layer_with_shapes, layers_with_shapes

BLOCK = 2**21  # bytes; less pays more for each call, and more leaves the processor's cache
_WORTH_BLOCKS = 2**22  # bytes; fewer take less time than importing pyarrow
_ROW = 48  # bytes in a usual row


def read(path: Path, decoding: Decoding) -> list[Layer]:
    """Read the one table of a file, whatever its compression, encoding and delimiter."""
    opener, name = partial(unpacking, path), plain_name(path).stem
    if path.is_file():  # a pipe can be read only once
        return [_load(name, opener, decoding, path)]
    return [_whole(name, opener, decoding, path)]


def decode(name: str, data: bytes, decoding: Decoding, where: object) -> Layer:
    """Read the table of a file that is in memory."""
    return _load(name, partial(io.BytesIO, data), decoding, where)


def read_batches(path: Path, decoding: Decoding, rows: int = 2**17) -> Iterator[Layer]:
    """Yield what `read` gives in batches of about so many rows, without holding it all.

    A file that is untidy below its first rows, or not in UTF-8, comes as one batch.
    """
    opener, name, batches = partial(unpacking, path), plain_name(path).stem, None
    if path.is_file():
        with suppress(Untidy):
            blocks = Blocks(opener, decoding, path, max(rows * _ROW, BLOCK))
            batches = Typing(blocks, decoding, path).batches()
    if batches is None:
        yield from read(path, decoding)
    else:
        yield from layers_with_shapes(name, *batches, path)


def _load(name: str, opener: Opener, decoding: Decoding, where: object) -> Layer:
    with opener() as stream:
        large = len(stream.read(_WORTH_BLOCKS)) == _WORTH_BLOCKS
    if large:
        with suppress(Untidy):
            columns = Typing(Blocks(opener, decoding, where, BLOCK), decoding, where).whole()
            return layer_with_shapes(name, columns, where)
    return _whole(name, opener, decoding, where)


def _whole(name: str, opener: Opener, decoding: Decoding, where: object) -> Layer:
    return parse(*_text(opener, decoding, where), decoding, name=name, where=where)


def _text(opener: Opener, decoding: Decoding, where: object) -> tuple[bytes, str]:
    """Return a file's text, and the one character that parts its cells."""
    with opener() as stream:
        text, delimiter = with_delimiter(read_utf8(stream, where, decoding.encoding), decoding)
    if is_rdb(text):
        return as_one_table(text), "\t"
    text = with_bare_header(text, delimiter)
    if delimiter != " ":
        return text, delimiter
    aligned = aligned_as_tabs(text.decode())
    return spaces_as_tabs(text) if aligned is None else aligned.encode(), "\t"


def parse(text: bytes, delimiter: str, decoding: Decoding, *, name: str, where: object) -> Layer:
    """Find the table in UTF-8 text and type its columns. ``where`` starts each message."""
    columns = typed_columns(_cells(text, delimiter, where), delimiter, decoding, where)
    return layer_with_shapes(name, columns, where)


def _cells(text: bytes, delimiter: str, where: object) -> dict[str, Cells]:
    layout = find_table(split(text, delimiter, where), where)
    return layout.columns(layout.body)


def read_together(
    paths: Sequence[Path], decoding: Decoding, where: object, spelled: Callable[[str], str]
) -> Columns:
    """Read files, typed as if their rows were in one. Columns are paired by names so spelled."""
    tables = []
    for path in paths:
        text, delimiter = _text(partial(unpacking, path), decoding, path)
        cells = _cells(text, delimiter, path)
        tables.append({spelled(name): packed([each]) for name, each in cells.items()})
    blanks = [
        as_cells([None] * max(map(len, each.values()), default=0), quoted=False) for each in tables
    ]
    joined = {
        name: packed([table.get(name, blank) for table, blank in zip(tables, blanks, strict=True)])
        for name in dict.fromkeys(name for table in tables for name in table)
    }
    return typed_columns(joined, delimiter, decoding, where)


def typed_texts(
    columns: Columns, decoding: Decoding, where: object, quoted: Collection[str] = ()
) -> Columns:
    """Type columns of text as a file's cells, those named in ``quoted`` being in quotes."""
    cells = {
        name: as_cells(column.tolist(), quoted=name in quoted) for name, column in columns.items()
    }
    return typed_columns(cells, "\t", decoding, where)
