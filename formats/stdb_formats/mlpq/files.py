"""Recognising MLPQ files, and reading their text."""

import re
from pathlib import Path

from stdb_formats.errors import StdbError, file_error
from stdb_formats.limits import check_limit, limit
from stdb_formats.notes import note
from stdb_formats.text_encodings import checked_codec, guess_code_page, marked_encoding

_SNIFFED = 1 << 16  # bytes
_GUESSED = 1 << 24  # bytes that the code page is guessed from
_BLOCK = 1 << 20  # characters
_OPENING = re.compile(
    r"""(?:\s++ | //[^\r\n]*+ | /\*.*?\*/ | (?:shell|sh|consult|display)[ \t][^\r\n]*+)*+
    (?:begin\s*+% | [^\W\d]\w*+\s*+\((?:[^()]++|\([^()]*+\))*+\)\s*+(?::-|\.(?:\s|\Z)))""",
    re.VERBOSE | re.DOTALL,
)


def is_mlpq(path: Path) -> bool:
    """Whether a file opens with a module or a clause."""
    try:
        start = _start(path, _SNIFFED)
    except OSError:
        return False
    text = start.decode(marked_encoding(start) or "utf-8", "replace")
    return _OPENING.match(text.removeprefix("\ufeff")) is not None


def read_text(path: Path, encoding: str | None) -> str:
    """Read a whole text file, guessing its code page if it is not Unicode and none is given."""
    try:
        known = checked_codec(encoding) if encoding else marked_encoding(_start(path, 4))
        try:
            return _read(path, known or "utf-8")
        except UnicodeError:
            if known:
                raise
        text = _read(path, known := guess_code_page(_start(path, _GUESSED)))
    except OSError as error:
        raise file_error("read", path, error) from error
    except UnicodeError:
        raise StdbError(f"{path} is not {known} text; --encoding names its encoding") from None
    note(f"{path} is not UTF-8, so it is read as {known}; --encoding names another")
    return text


def _start(path: Path, size: int) -> bytes:
    with path.open("rb") as stream:
        return stream.read(size)


def _read(path: Path, encoding: str) -> str:
    """Read in blocks, so that an endless line is refused before it fills the memory."""
    blocks, lines, length = [], 1, 0
    with path.open(encoding=encoding) as stream:
        while block := stream.read(min(_BLOCK, limit("line"))):
            first, last = block.find("\n"), block.rfind("\n")
            length += len(block) if first < 0 else first
            check_limit("line", length, f"{path}, line {lines}")
            if first >= 0:
                lines, length = lines + block.count("\n"), len(block) - last - 1
            blocks.append(block)
    return "".join(blocks).removeprefix("\ufeff")
