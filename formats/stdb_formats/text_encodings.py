"""Encodings: their names, their byte-order marks, and a guess for text which is not UTF-8."""

import codecs
import re

from stdb_formats.errors import UsageError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # which begins with the mark of UTF-16
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CANDIDATES = (
    *("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp850", "cp852", "cp866", "cp874", "cp932", "cp949", "gb18030", "big5", "koi8-r"),
)
_SAMPLE = 100_000  # bytes
# Other code pages read as Windows-1252 show runs of accents, or signs inside words.
_NOT_WESTERN = re.compile(r"[^\0-\x7f]{4}|[¡-¬¯-³¶¸-¿×÷‚„†‡ˆ‰‹›˜™ƒŸ�][a-zß-ÿ]{2}|\b[À-ÿ]{3}\b|�")
_OPENING = re.compile(r"(?<!\w)[¡¿«„‚‹°]")


def guess_code_page(data: bytes) -> str:
    """Name an encoding that decodes ``data``. The caller announces the guess.

    Windows-1252 is taken wherever it gives plausible words, since a statistical detector often
    mistakes a few Western names for something rarer.
    """
    lines = b"\n".join(line for line in data.splitlines() if not line.isascii())[:_SAMPLE]
    guesses = ["cp1252"]
    if _NOT_WESTERN.search(_OPENING.sub("", lines.decode("cp1252", "replace"))):
        import chardet

        found = chardet.detect_all(lines, ignore_threshold=True, include_encodings=_CANDIDATES)
        guesses[:0] = [each["encoding"].lower() for each in found if each["encoding"]]
    return next((guess for guess in guesses if decodes(data, guess)), "latin-1")


def text_codec(name: str) -> str | None:
    """Return Python's name for an encoding of text, if there is one."""
    try:
        b" ".decode(name, "ignore")  # which refuses codecs that are not for text
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        return None


def checked_codec(name: str) -> str:
    """Return Python's name for the encoding that the user gave, or refuse it."""
    if (codec := text_codec(name)) is None:
        raise UsageError(f"--encoding {name!r} is not an encoding; try utf-8 or cp1252")
    return codec


def marked_encoding(data: bytes) -> str | None:
    """Name the encoding whose byte-order mark the data starts with."""
    return next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)


def decodes(data: bytes, encoding: str) -> bool:
    """Whether all the bytes are text in an encoding."""
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
