"""Reading delimited text."""

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from stdb_formats.compression import plain_name, unpacking
from stdb_formats.csv.blocks import Blocks, Opener, Untidy
from stdb_formats.csv.cells import split
from stdb_formats.csv.decoding import read_utf8
from stdb_formats.csv.gathering import Typing
from stdb_formats.csv.layout import find_table, with_delimiter
from stdb_formats.csv.values import typed_columns
from stdb_formats.records import Decoding, Layer
from stdb_formats.wkt import layer_with_shapes, layers_with_shapes

BLOCK = 2**20  # bytes, whose arrays stay in the processor's cache
_WORTH_BLOCKS = 2**22  # bytes; fewer take less time than importing pyarrow
_ROW = 48  # bytes in a usual row

_SPACES = re.compile(rb'(?m)("[^"\r\n]*"|^#.*)|(?<=\S)[ \t]+(?=\S)')
_COMMENTED_NAMES = re.compile(rb"(?:#.*\n)*(#)(.*)\n([ \t]*[-+.\d].*)")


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
    with opener() as stream:
        text, delimiter = with_delimiter(read_utf8(stream, where, decoding.encoding), decoding)
    if delimiter == " ":
        text, delimiter = _spaces_as_tabs(text), "\t"
    return parse(text, delimiter, decoding, name=name, where=where)


def _spaces_as_tabs(text: bytes) -> bytes:
    """Turn the spaces between cells into tabs. NumPy and gnuplot put the names in a comment."""
    names = _COMMENTED_NAMES.match(text)
    if names and len(names[2].split()) == len(names[3].split()):
        text = text[: names.start(1)] + text[names.end(1) :]
    return _SPACES.sub(lambda match: match[1] or b"\t", text)


def parse(text: bytes, delimiter: str, decoding: Decoding, *, name: str, where: object) -> Layer:
    """Find the table in UTF-8 text and type its columns. ``where`` starts each message."""
    layout = find_table(split(text, delimiter, where), where)
    cells = layout.columns(layout.body)
    return layer_with_shapes(name, typed_columns(cells, delimiter, decoding, where), where)
