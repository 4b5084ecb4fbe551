"""Reading delimited text."""

import io
import re
from pathlib import Path
from typing import BinaryIO

from stdb_formats.csv.cells import split
from stdb_formats.csv.decoding import read_utf8
from stdb_formats.csv.layout import find_delimiter, find_table
from stdb_formats.csv.values import typed_columns
from stdb_formats.records import Decoding, Layer
from stdb_formats.wkt import layer_with_shapes

_DECLARED_DELIMITER = re.compile(rb'"?sep=([,;|\t:])"?[,;\t]*(?=[\r\n])', re.IGNORECASE)  # Excel's
_SPACES = re.compile(rb'(?m)("[^"\r\n]*"|^#.*)|(?<=\S)[ \t]+(?=\S)')
_COMMENTED_NAMES = re.compile(rb"(?:#.*\n)*(#)(.*)\n([ \t]*[-+.\d].*)")


def read(path: Path, decoding: Decoding) -> list[Layer]:
    """Read the one table of a file, whatever its encoding and delimiter."""
    with path.open("rb") as stream:
        return [_load(path.stem, stream, decoding, path)]


def decode(name: str, data: bytes, decoding: Decoding, where: object) -> Layer:
    """Read the table of a file that is in memory."""
    return _load(name, io.BytesIO(data), decoding, where)


def _load(name: str, stream: BinaryIO, decoding: Decoding, where: object) -> Layer:
    text = read_utf8(stream, where, decoding.encoding)
    if declared := _DECLARED_DELIMITER.match(text):
        text, delimiter = text[declared.end() :], declared[1].decode()
    elif (delimiter := find_delimiter(text)) == " ":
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
    cells = find_table(split(text, delimiter, where), where)
    return layer_with_shapes(name, typed_columns(cells, delimiter, decoding, where), where)
