"""Giving each column of cells the type that all its values fit."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from stdb_formats.columns import Column, Columns, null_column
from stdb_formats.csv.cells import Cells, Offsets
from stdb_formats.dates.columns import COUNTED_FORMATS, DateError, iso_dates, read_dates
from stdb_formats.dates.spelling import meanings
from stdb_formats.errors import StdbError
from stdb_formats.notes import note
from stdb_formats.numbers import (
    LONGEST_WORD,
    MISSING,
    NO_NUMBER,
    Words,
    all_match,
    decimal_marks,
    has_leading_zero,
    has_marks,
    is_number,
    parse_numbers,
    plain_signs,
    spread,
)
from stdb_formats.records import Decoding

_SPELLINGS = ("NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NAN", "-nan", "NaT", "\\N")
MISSING_TEXTS = frozenset(["", *_SPELLINGS, "null", "NULL", "Null"])  # "Na" and "Nan" are names
_LIKELY_DECIMALS = ((".", "\t"), (".", "|"), (".", ";"), (",", ";"))  # with these delimiters
# Under such a name, 1.10 is not 1.1 and 1E5 is not 100000.
_CODE_NAME = re.compile(r"(?i:site|station|month|code|geoid|fips|(?:.*[\W_])?id)|.*[a-z]I[Dd]")

_PLACE_NAME = re.compile(r"(?i)^iso[ _]?a?2?$|alpha.?2|country|continent")


@dataclass(frozen=True, eq=False)
class _Source:
    """The cells of a column, with repeats left out."""

    name: str
    cells: Cells
    words: Words
    positions: NDArray[np.intp]  # of each row's cell
    nodata: tuple[str, ...]
    rows: Offsets  # the first that has each cell

    @cached_property
    def present(self) -> NDArray[np.bool_]:
        """Mark the cells that do not stand for a missing number or date."""
        words, lengths = self.words, np.minimum(self.cells.lengths, LONGEST_WORD)
        last = words.view(np.uint8)[np.arange(len(words)) * words.itemsize + lengths - 1]
        unsure = np.flatnonzero(((last < ord("0")) | (last > ord("9"))) & (lengths < 8))
        markers = [marker.encode() for marker in MISSING | NO_NUMBER]
        present = np.ones(len(words), dtype=bool)
        # Agencies pad cells inside their quotes.
        present[unsure] = ~np.isin(np.strings.lower(np.strings.strip(words[unsure])), markers)
        for marker in self.nodata:
            present &= np.strings.strip(words) != marker.encode()
        return present

    @cached_property
    def values(self) -> Words | None:
        """The cells that are present, unless there are none or they can only be text."""
        if self.cells.lengths.max(initial=0) > LONGEST_WORD or not self.present.any():
            return None
        return plain_signs(self.words if self.present.all() else self.words[self.present])

    @cached_property
    def marks(self) -> str:
        """The decimal marks with which the column holds numbers."""
        return "" if self.values is None else decimal_marks(self.values)

    def row_of(self, marked: NDArray[np.bool_]) -> int:
        """Find the first row, counting from 1, with one of the marked values."""
        return int(self.rows[self.present][marked.argmax()]) + 1


def typed_columns(
    table: dict[str, Cells],
    delimiter: str,
    decoding: Decoding,
    where: object,
    rows: Mapping[str, Offsets] | None = None,
) -> Columns:
    """Type the columns together, since one may show which decimal mark another uses.

    Only the set of a column's cells counts, so it may be given as some cells and their ``rows``.
    """
    sources = [
        _source(name, cells, decoding, rows[name] if rows else None)
        for name, cells in table.items()
    ]
    shown = {source.marks for source in sources} & {".", ","}
    # Quotes say "this is text" only in a file that leaves something else bare.
    telling = any((~each.cells.quoted & each.present).any() for each in sources)
    # Where points are decimal and commas part the cells, "3,1" is a list.
    lists = delimiter == "," and (decoding.decimal == "." if decoding.decimal else "." in shown)
    columns = {}
    for source in sources:
        column = None
        if source.marks and not (lists and source.marks == ","):
            mark = _decimal_mark(source, shown, delimiter, decoding, where)
            column = _numbers(source, mark, telling)
        elif source.values is not None:
            column = _booleans_or_dates(source.values, decoding.date_format)
        column = _texts(source, telling) if column is None else spread(column, source.present)
        columns[source.name] = column[source.positions]
    return columns


def plain_type(name: str, cells: Cells, decoding: Decoding) -> str | None:
    """Name the dtype of a column of numbers, if more plain ones could change no column's type."""
    source = _source(name, cells, decoding)
    if source.values is None or "." not in source.marks:
        return None
    if (
        source.cells.quoted[source.present].all()
        or (numbers := _numbers(source, ".", True)) is None
    ):
        return None
    if numbers.dtype.kind == "i":
        return None if has_marks(source.values) else "int64"
    return "float64" if source.marks == "." and not _CODE_NAME.fullmatch(name) else None


def _source(name: str, cells: Cells, decoding: Decoding, rows: Offsets | None = None) -> _Source:
    nodata = tuple(marker for marker in decoding.nodata if not is_number(marker))
    picked, positions = cells.distinct()
    cells = cells[picked]
    first_rows = picked if rows is None else rows[picked]
    return _Source(name, cells, cells.words(), positions, nodata, first_rows)


def _decimal_mark(
    source: _Source, shown: set[str], delimiter: str, decoding: Decoding, where: object
) -> str:
    """Decide whether ``1.234`` or ``1,234`` is near one or above a thousand."""
    words = source.values
    if words is None or len(source.marks) == 1 or not has_marks(words):
        return source.marks[0]
    if decoding.decimal:
        return decoding.decimal
    mark, other = (".", ",") if b"." in words.tobytes() else (",", ".")
    marked = np.strings.find(words, mark.encode()) >= 0
    example = words[marked][0].decode()
    place = f"{where}, column {source.name!r}, row {source.row_of(marked)}: {example!r}"
    # 980 beside 1.250 is a count with thousands marked, unless it is a rounded decimal.
    beside_hundreds = bool(np.any(np.strings.str_len(np.strings.lstrip(words[~marked], b"-")) > 2))
    if shown == {mark} or (mark == "." and delimiter == "," and "," not in shown):
        return mark
    if shown == {other} and (beside_hundreds or mark == ","):
        return other
    if not shown and not beside_hundreds and (mark, delimiter) in _LIKELY_DECIMALS:
        likely = mark
    elif not shown and delimiter == ",":
        likely = "."
    else:
        raise StdbError(
            f"{place} could be {example.replace(mark, '.')} or {example.replace(mark, '')}; "
            "give the decimal mark with --decimal . or --decimal ,"
        )
    if mark == "," or delimiter == ";":
        reading = example.replace(mark, "." if likely == mark else "")
        note(f"{place} is read as {reading}; --decimal gives the decimal mark")
    return likely


def _numbers(source: _Source, decimal: str, telling: bool) -> Column | None:
    """Read numbers, unless they are codes."""
    words = source.values
    if words is None or (numbers := parse_numbers(words, decimal)) is None:
        return None
    if numbers.dtype.kind == "i":
        quoted = telling and source.cells.quoted[source.present].all() and not has_marks(words)
        return None if quoted or has_leading_zero(words) else numbers
    if not _CODE_NAME.fullmatch(source.name):
        return numbers
    if all_match(r"[1-9]\d{0,14}[.,]0", words):  # as pandas writes integers beside a null
        return numbers.astype(np.int64)
    return numbers if all_match(r"-?(?:0|[1-9]\d*)(?:[.,](?:0|\d*[1-9]))?", words) else None


def _booleans_or_dates(words: Words, date_format: str | None) -> Column | None:
    if all_match("(?i:true|false)", words):
        return np.strings.lower(words) == b"true"
    if date_format in COUNTED_FORMATS:
        date_format = None
    if date_format is None and (dates := iso_dates(words)) is not None:
        return dates
    if date_format or meanings(words[0].decode()).by_order:
        with suppress(DateError):
            texts = [word.decode() for word in words.tolist()]
            return read_dates(texts, date_format, "", partial=False)
    return None


def _has_code_na(source: _Source, texts: list[str], telling: bool) -> bool:
    """Whether NA is Namibia, North America or sodium, being spelled like the codes around it."""
    others = set(texts) - MISSING_TEXTS
    if telling and others and source.cells.quoted[source.present].all():
        return False  # R quotes every text, and leaves what is missing bare
    if not all(re.fullmatch("[A-Z][A-Z0-9]{0,4}", text) for text in others):
        return False
    if 2 in map(len, others):
        return True
    return bool(_PLACE_NAME.search(source.name))


def _texts(source: _Source, telling: bool) -> Column:
    if not len(source.cells):
        return null_column("text", 0)
    texts = source.cells.texts()
    shared: dict[str, str | None] = dict.fromkeys([*MISSING_TEXTS, *source.nodata])
    if "NA" in texts and "NA" not in source.nodata and _has_code_na(source, texts, telling):
        del shared["NA"]
    column = np.array([shared.setdefault(text, text) for text in texts], dtype=object)
    if telling:
        for row in np.flatnonzero(source.cells.quoted & ~source.present):
            column[row] = None if texts[row].strip() in source.nodata else texts[row]
    return column
