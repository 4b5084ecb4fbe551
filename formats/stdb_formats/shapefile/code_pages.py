"""The encoding of a dBase file's text: as the user says, as the files declare, or guessed."""

import codecs
import re
from collections.abc import Mapping, Sequence
from itertools import chain, compress
from operator import not_
from typing import NamedTuple

from stdb_formats.errors import StdbError, UsageError
from stdb_formats.notes import counted, note
from stdb_formats.shapefile.layout import Bytes
from stdb_formats.text_encodings import guess_code_page, text_codec

# The code pages of dBase's language driver ids.
_LANGUAGES = {
    language: encoding
    for encoding, languages in {
        "cp437": b"\x01\x09\x0b\x0d\x0f\x11\x15\x18\x19\x1b",
        "cp737": b"\x6a\x86",
        "cp850": b"\x02\x0a\x0e\x10\x12\x14\x16\x1a\x1d\x25\x37",
        "cp852": b"\x1f\x22\x23\x40\x64\x87",
        "cp857": b"\x6b\x88",
        "cp860": b"\x24",
        "cp861": b"\x67",
        "cp863": b"\x1c\x6c",
        "cp865": b"\x08\x17\x66",
        "cp866": b"\x26\x65",
        "cp874": b"\x50\x7c",
        "cp932": b"\x13\x7b",
        "cp936": b"\x4d\x7a",
        "cp949": b"\x4e\x79",
        "cp950": b"\x4f\x78",
        "cp1250": b"\xc8",
        "cp1251": b"\xc9",
        "cp1252": b"\x03\x58\x59",
        "cp1253": b"\xcb",
        "cp1254": b"\xca",
        "cp1255": b"\x7d",
        "cp1256": b"\x7e",
        "cp1257": b"\xcc",
        "mac-roman": b"\x04",
        "mac-cyrillic": b"\x96",
        "mac-latin2": b"\x97",
        "mac-greek": b"\x98",
    }.items()
    for language in languages
}
# Files that name the first are written by Windows in its superset, the second.
_SUPERSETS = {
    "iso8859-1": "cp1252",
    "gb2312": "gbk",
    "euc_kr": "cp949",
    "big5": "cp950",
    "shift_jis": "cp932",
}


class Declared(NamedTuple):
    """An encoding, and who names it."""

    encoding: str | None
    by: str = "header"  # or "--encoding", ".cpg" or ".cst"
    settled: Mapping[bytes, str] | None = None  # what is not ASCII, if the whole table was seen


def declared_encoding(
    option: str | None, cpg: Bytes | None, cst: Bytes | None, language: int
) -> Declared:
    """Take the first of these that names an encoding."""
    if option is not None:
        if (encoding := _codec(option)) is None:
            raise UsageError(f"--encoding {option!r} is not an encoding; try utf-8 or cp1252")
        return Declared(encoding, "--encoding")
    for by, content in ((".cpg", cpg), (".cst", cst)):
        name = bytes(content or b"").replace(b"\0", b"").decode("ascii", "ignore")
        if encoding := _codec(name):
            return Declared(encoding, by)
    return Declared(_LANGUAGES.get(language))


def _codec(name: str) -> str | None:
    """Understand the spellings of ArcGIS too: ``1250``, ``ANSI 1250``, ``OEM 852``, ``88592``."""
    name = name.strip().lower()
    if match := re.fullmatch(r"ldid/(\d+)", name):
        return _LANGUAGES.get(int(match[1]))
    if match := re.fullmatch(r"(?:iso[ _-]?)?8859[ _-]?(\d+)|2859(\d)", name):
        name = f"iso8859-{match[1] or match[2]}"
    elif match := re.fullmatch(r"(?:ansi|oem|cp|windows|win|ms)?[ _-]?(\d+)", name):
        name = f"cp{match[1]}"
    return text_codec(name)


def decode_texts(
    columns: Sequence[Sequence[bytes]], declared: Declared, label: str
) -> list[list[str | None]]:
    """Decode the names and the text fields of one table. Blank is null."""
    plain = [all(map(bytes.isascii, column)) for column in columns]
    distinct = dict.fromkeys(chain.from_iterable(compress(columns, map(not_, plain))))
    texts = {cell: cell.decode() for cell in distinct if cell and cell.isascii()}
    if foreign := [cell for cell in distinct if not cell.isascii()]:
        known = declared.settled
        texts |= (
            {cell: known[cell] for cell in foreign} if known else _decode(foreign, declared, label)
        )
    return [
        [cell.decode() or None for cell in column] if is_plain else list(map(texts.get, column))
        for column, is_plain in zip(columns, plain, strict=True)
    ]


def settled(cells: list[bytes], declared: Declared, label: str) -> Declared:
    """Decode all of a table's cells that are not ASCII, so that its batches are read alike."""
    return declared._replace(settled=_decode(cells, declared, label)) if cells else declared


def _decode(cells: list[bytes], declared: Declared, label: str) -> dict[bytes, str]:
    """Decode cells that are not ASCII, guessing only where the declaration fails."""
    forced = declared.by == "--encoding"
    encoding = declared.encoding if forced else _checked_against_utf8(cells, declared, label)
    texts = _as_declared(cells, encoding, forced, label) if encoding else {}
    if not (rest := [cell for cell in cells if cell not in texts]):
        return texts
    if forced:
        raise StdbError(f"{label}: {rest[0][:40]!r} is not {encoding} text; check --encoding")
    rest = cells if 2 * len(rest) > len(cells) else rest
    guess = guess_code_page(b"\n".join(rest))
    texts |= {cell: cell.decode(guess, "replace") for cell in rest}
    which = f"{counted(len(rest), 'text')} not in {encoding}" if encoding else "the text"
    note(
        f"{label}: {guess} is a guess at the encoding of {which}, such as "
        f"{texts[rest[0]][:40]!r}; --encoding names another"
    )
    return texts


def _checked_against_utf8(cells: list[bytes], declared: Declared, label: str) -> str | None:
    """Other text is almost never valid UTF-8, and many programs leave a default in the header."""
    encoding, by, _ = declared
    if encoding == "utf-8" or 2 * len(_valid(cells, "utf-8")) <= len(cells):
        return encoding
    if by == "header":
        note(f"{label}: UTF-8 is a guess at the encoding of the text; --encoding names another")
        return "utf-8"
    note(
        f"{label}: the text is read as {encoding}, as the {by} says, but it looks like UTF-8; "
        "--encoding utf-8 reads it so"
    )
    return encoding


def _as_declared(cells: list[bytes], encoding: str, forced: bool, label: str) -> dict[bytes, str]:
    """Decode the cells that are in the encoding, even those cut short by a field's width."""
    texts = _valid(cells, _SUPERSETS.get(encoding, encoding))
    texts |= _valid([cell for cell in cells if cell not in texts], encoding)
    cut = _valid([cell for cell in cells if cell not in texts], encoding, final=False)
    # With no whole character to vouch for the encoding, a last odd byte is more likely a letter.
    if cut and (forced or not all(map(str.isascii, chain(texts.values(), cut.values())))):
        note(f"{label}: dropped half a character from the end of {counted(len(cut), 'text')}")
        texts |= cut
    return texts


def _valid(cells: list[bytes], encoding: str, *, final: bool = True) -> dict[bytes, str]:
    """Decode the cells that are in the encoding. Unless ``final``, one may end mid-character."""
    texts = {}
    decoder = codecs.getincrementaldecoder(encoding)
    for cell in cells:
        try:
            texts[cell] = cell.decode(encoding) if final else decoder().decode(cell)
        except UnicodeError:
            continue
    return texts
