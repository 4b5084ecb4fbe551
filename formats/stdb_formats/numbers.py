"""Numbers as people spell them: with a decimal point or comma, and marks between thousands.

The functions work on *words*: an array of UTF-8 padded with NULs to a multiple of eight bytes, so
that one regular expression checks a whole column.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from stdb_formats.columns import Column, null_column, nulls, with_nulls
from stdb_formats.repeats import representatives

Words: TypeAlias = NDArray[np.bytes_]

LONGEST_WORD = 64  # bytes; anything longer is text
MISSING = frozenset(["", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "nat", "null", "\\n"])
# These are missing among numbers, and may well mean something among texts.
NO_NUMBER = frozenset(["none", "-", "--", ".", "..", "–", "—", "?", "n.a.", "#div/0!", "#value!"])
_GLANCE = 64  # words, which show most columns not to match
_ALIKE = bytes.maketrans(b"23456789", b"11111111")
_LOOKALIKES = {"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'"}
_LOOKALIKES |= dict(zip("０１２３４５６７８９．－＋", "0123456789.-+", strict=True))
_PLAIN = str.maketrans(_LOOKALIKES)


def _number(decimal: str, thousands: str) -> str:
    grouped = (
        rf"[1-9]\d{{0,2}}(?:(?:[{thousands} ']\d{{3}})+|(?:[{thousands}]\d\d)+[{thousands}]\d{{3}})"
    )
    digits = rf"(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return rf" *[+-]?(?:(?:{digits})(?:[eE][+-]?\d+)?|(?i:inf(?:inity)?)) *"


NUMBER = {".": _number(".", ","), ",": _number(",", ".")}  # by decimal mark
_ANY_NUMBER = re.compile("|".join(NUMBER.values()), re.ASCII)


def word_width(longest: int) -> int:
    """Return the width of words of up to this many bytes, with at least one NUL after each."""
    return longest // 8 * 8 + 8


def to_words(texts: Iterable[str]) -> Words:
    """Encode short texts as words."""
    encoded = [text.encode(errors="replace") for text in texts]
    return np.array(encoded, dtype=f"S{word_width(max(map(len, encoded), default=0))}")


def all_match(pattern: str, words: Words) -> bool:
    """Whether every word, none of them empty, matches an expression that treats 1 to 9 alike."""
    column = re.compile(rf"(?:(?:{pattern})\0++)*+".encode())
    if not column.fullmatch(words[:_GLANCE].tobytes()):
        return False
    # With its digits made alike, a column has few distinct words.
    forms = np.frombuffer(words.tobytes().translate(_ALIKE), words.dtype)
    return column.fullmatch(forms[representatives(forms)[0]].tobytes()) is not None


def is_number(text: str) -> bool:
    """Whether a text is a number, with either decimal mark."""
    return len(text) <= LONGEST_WORD and _ANY_NUMBER.fullmatch(text.translate(_PLAIN)) is not None


def plain_text(text: str) -> str:
    """Do to one text what `plain_signs` does to words."""
    return text.translate(_PLAIN)


def plain_signs(words: Words) -> Words:
    """Replace typographic minus signs, spaces and apostrophes, and full-width digits."""
    if words.view(np.uint8).max(initial=0) < 0x80 or not is_number(words[0].decode()):
        return words
    return to_words(word.decode().translate(_PLAIN) for word in words.tolist())


def decimal_marks(words: Words) -> str:
    """List the decimal marks with which all the words are numbers: none, one, or both."""
    return "".join(mark for mark, pattern in NUMBER.items() if all_match(pattern, words))


def has_marks(words: Words) -> bool:
    """Whether any word holds a point or a comma."""
    data = words.tobytes()
    return b"." in data or b"," in data


def has_leading_zero(words: Words) -> bool:
    """Whether any word starts like ``007``, as codes do and quantities do not."""
    characters = words.view(np.uint8).reshape(len(words), words.itemsize)
    first, second = characters[:, 0], characters[:, 1]
    return bool(np.any((first == ord("0")) & (second >= ord("0")) & (second <= ord("9"))))


def parse_numbers(words: Words, decimal: str) -> Column | None:
    """Read words that are numbers with this mark; None if 64 bits cannot hold them."""
    data = words.tobytes()
    for mark in (b"," if decimal == "." else b".", b" ", b"'"):
        if mark in data:
            words = np.strings.replace(words, mark, b"")
    if decimal == "," and b"," in data:
        words = np.strings.replace(words, b",", b".")
    if not words.tobytes().translate(None, b"0123456789+-\0"):
        with suppress(OverflowError):
            return words.astype(np.int64)
        return None
    numbers = words.astype(np.float64)
    overflowed = any(b"n" not in word.lower() for word in words[np.isinf(numbers)].tolist())
    return None if overflowed else numbers


def spread(values: Column, present: NDArray[np.bool_]) -> Column:
    """Put values in the marked rows of a column that is otherwise null."""
    if present.all():
        return values
    column = np.zeros(len(present), values.dtype)
    column[present] = values
    return with_nulls(column, ~present)


def read_numbers(column: Column) -> Column | None:
    """Read a column of text as numbers, a point being the decimal mark if it can be; or None."""
    present = ~nulls(column)
    texts = column[present].tolist()
    if not texts:
        return null_column("real", len(column))
    if not all(isinstance(text, str) and 0 < len(text) <= LONGEST_WORD for text in texts):
        return None
    words = plain_signs(to_words(text.replace("\0", "?") for text in texts))
    marks = decimal_marks(words)
    numbers = parse_numbers(words, marks[0]) if marks else None
    return None if numbers is None else spread(numbers, present)
