"""Reading a text file of any encoding as UTF-8."""

import codecs
import re
from collections.abc import Iterator
from typing import BinaryIO

from stdb_formats.errors import StdbError
from stdb_formats.limits import check_limit, limit
from stdb_formats.notes import note
from stdb_formats.text_encodings import checked_codec, decodes, guess_code_page, marked_encoding

_CHUNK = 2**20
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip file or a workbook",
    b"\xd0\xcf\x11\xe0": "an old Excel workbook",
    b"\x1f\x8b": "compressed twice",
    b"CDF\x01": "a NetCDF file",
    b"\x89HDF": "a NetCDF or HDF file",
    b"PAR1\x15": "a Parquet file",
    b"SQLite format 3\0": "a database",
}


def read_utf8(stream: BinaryIO, where: object, encoding: str | None) -> bytes:
    """Read a file as ``encoding``, else as its first bytes say, else as a guess that is noted."""
    return utf8(b"".join(_chunks(stream, where)), where, encoding)


def utf8(data: bytes, where: object, encoding: str | None) -> bytes:
    """Recode the bytes of a text file, as `read_utf8` does."""
    for signature, what in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise StdbError(
                f"{where} is {what}, not text; give it its right extension, or --format"
            )
    marked = marked_encoding(data)
    if encoding is not None and marked is None:
        if checked_codec(encoding) != "utf-8" and not data.isascii() and is_utf8(data):
            note(f"{where} is read as {encoding}, though it looks like UTF-8")
        data = _recoded(data, encoding, where)
    else:
        data = _recoded(data, marked or _guess(data, where), where)
    # Files that were joined have a byte-order mark each, and DOS ends a file with Ctrl-Z.
    data = data.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")
    data = data.rstrip(b"\x1a\0")
    if (position := data.find(b"\0")) >= 0:
        line = data.count(b"\n", 0, position) + 1
        raise StdbError(f"{where}, line {line}: a NUL byte, which text never has; check --encoding")
    return data


def _chunks(stream: BinaryIO, where: object) -> Iterator[bytes]:
    """Yield the file's bytes, and stop before an endless line has filled the memory."""
    unended = 0
    while chunk := stream.read(min(_CHUNK, limit("line"))):
        breaks = [at for at in (chunk.find(b"\n"), chunk.find(b"\r")) if at >= 0]
        check_limit("line", unended + min(breaks, default=len(chunk)), where)
        last = max(chunk.rfind(b"\n"), chunk.rfind(b"\r"))
        unended = len(chunk) - last - 1 if breaks else unended + len(chunk)
        yield chunk


def is_utf8(data: bytes) -> bool:
    """Whether all the bytes are UTF-8."""
    return data.isascii() or decodes(data, "utf-8")


def _is_mostly_utf8(data: bytes) -> bool:
    """Whether the bytes that are not UTF-8 are strays, which a code page would not explain."""
    text = data.decode(errors="replace")
    foreign = len(text) - len(text.encode("ascii", "ignore"))
    return 4 * text.count("\ufffd") < foreign


def _guess(data: bytes, where: object) -> str:
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) // 4:  # every other byte of mostly Latin UTF-16 is zero
        return "utf-16-be" if even > odd else "utf-16-le"
    if is_utf8(data) or _is_mostly_utf8(data):
        return "utf-8"
    encoding = guess_code_page(data)
    at = len(data) - len(data.lstrip(bytes(range(0x80))))
    before = re.findall(rb"[\w ]*$", data[max(0, at - 20) : at])[0]
    word = before + re.findall(rb"^[\w \x80-\xff]*", data[at : at + 20])[0]
    note(
        f"{where} is not UTF-8, so it is read as {encoding}, which gives "
        f"{word.decode(encoding, 'ignore').strip()!r}; --encoding names another"
    )
    return encoding


def _recoded(data: bytes, encoding: str, where: object) -> bytes:
    if encoding == "utf-8" and data.isascii():
        return data
    try:
        return data.decode(encoding).encode()
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise StdbError(
            f"{where}, line {line}: the text is not {encoding}; check --encoding"
        ) from None
