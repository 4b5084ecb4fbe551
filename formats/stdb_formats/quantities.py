"""Measurements as laboratories and loggers write them: ``<0.5``, ``12.5 °C``, ``9.0 b``, ``T``."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stdb_formats.columns import Column, to_text
from stdb_formats.errors import StdbError
from stdb_formats.notes import counted, listed, note
from stdb_formats.numbers import (
    LONGEST_WORD,
    MISSING,
    NO_NUMBER,
    decimal_marks,
    is_number,
    parse_numbers,
    plain_text,
    to_words,
)

NONDETECT_SHARES = {"half": 0.5, "zero": 0.0, "limit": 1.0}  # of the detection limit

_UNDETECTED = re.compile(
    r"(?i)n[./]? ?d\.?|n\.n\.|t|tr\.?|traces?|ip|(?:not?n?|un)[ -]?detect(?:ed)?"
    r"|(?:<|b|below) ?(?:m?[dr]l|lo[dqr]|l[dq]|[pm]?ql|[nb]g|detection(?: limit)?)|<"
)
# Eurostat writes ": c" for a confidential value, and NOAA writes M and MM.
_ABSENT = re.compile(r"[^\w<>]*|: ?[a-z]{1,3}|MM?|(?i:missing|no ?data|not (?:available|measured))")
_CELL = re.compile(
    r"(?:(?P<below>(?:ND ?)?(?:<=?|≤)|ND ?\(?)|(?P<above>>=?|≥)"
    r"|(?P<before>[~≈E])|(?P<money>[$€£]))?"
    r" ?(?P<number>[-+]?[.,]?\d(?:[.,' ]?\d)*\.?(?:[eE][-+]?\d+)?)\)?"
    r"(?P<after> ?(?:[^\W\d_]|[°%‰€*†‡#(\[±]).*)?"
)
_FLAG = re.compile(r"[A-Za-z]{1,2}|[bcdefnprsuz]{3}|[*†‡#]+|\(.{1,3}\)|\[.{1,3}\]|±.*")
_SHORT_UNITS = re.compile(r"[cdkmn]?m|ft|in|mi|[kmun]?g|t|m?[lL]|Pa|mb|[CFKW]|k[tn]|ha|[um][SV]|dB")
_UNITS = re.compile(
    rf"{_SHORT_UNITS.pattern}|.*[°º%‰/$€£].*"
    r"|(?i:pp[mbt]v?|[hk]pa|m?bar|deg.*|celsius|fahrenheit|kelvin|[nf][tn]u|psu|cfs|mph|knots"
    r"|inch(?:es)?|feet|met(?:er|re)s?|m ?a\.?s\.?l\.?|[mµμu]g ?m-?3)"
)
_MULTIPLIER = re.compile(r"k|M|(?i:bn|mn|mio|mrd|thousand|[mb]illion|x ?10.*)")
_UNDETECTED_FLAGS = {"U", "UJ"}  # laboratories write the limit, and flag it so


@dataclass(frozen=True)
class Notation:
    """What the user says about how measurements are written."""

    nondetect: str | None = None  # a key of `NONDETECT_SHARES`
    decimal: str | None = None
    nodata: tuple[str, ...] = ()

    @property
    def share(self) -> float:
        """The share of its limit that a non-detect counts as."""
        return NONDETECT_SHARES[self.nondetect or "half"]


PLAIN = Notation()


class Quantity(NamedTuple):
    """What one cell says. One that is neither below a limit nor has a number is missing."""

    number: str | None = None  # as it is spelled
    below: bool = False
    above: bool = False
    unit: str = ""
    flagged: bool = False


def quantity(text: str) -> Quantity | None:
    """Read a cell; None if it is no measurement."""
    text = " ".join(plain_text(text).split())
    if is_number(text):
        return Quantity(text)
    if _UNDETECTED.fullmatch(text):
        return Quantity(below=True)
    if text.lower() in MISSING or text.lower() in NO_NUMBER or _ABSENT.fullmatch(text):
        return Quantity()
    cell = _CELL.fullmatch(text) if len(text) <= LONGEST_WORD else None
    if cell is None or not is_number(cell["number"]):
        return None
    words, flags = re.findall(r"±.*|° ?\w*|\S+", cell["after"] or ""), []
    if words and _MULTIPLIER.fullmatch(words[0]):
        return None
    while words and _FLAG.fullmatch(words[-1]) and not _SHORT_UNITS.fullmatch(words[-1]):
        flags.append(words.pop())
    unit = cell["money"] or " ".join(words)
    if re.search(r"\b\d", unit) and not is_unit(unit):  # 5 to 10, or 3 Jun 1987
        return None
    below = bool(cell["below"]) or not _UNDETECTED_FLAGS.isdisjoint(flags)
    return Quantity(cell["number"], below, bool(cell["above"]), unit, bool(flags or cell["before"]))


def is_unit(text: str) -> bool:
    """Whether a text is a unit of measurement, and not just any word."""
    return _UNITS.fullmatch(text) is not None


def plain_unit(unit: str) -> str:
    """Spell a unit so that ``µg/m³`` and ``ug/m3``, or ``°C`` and ``deg C``, are the same."""
    unit = unicodedata.normalize("NFKC", unit.replace("º", "°")).casefold().replace("μ", "u")
    unit = re.sub(r" (?:lc|sc|stp)$", "", unit)  # the conditions at which air was measured
    return re.sub(r"[\s°^._]|deg(?:rees?)?|(?<=c)elsius|(?<=f)ahrenheit", "", unit)


def are_quantities(texts: Iterable[str]) -> bool:
    """Whether texts are meant as measurements, and not as labels such as 007, 1A or 12 Main St."""
    texts = list(texts)
    cells = [(text, cell) for text in texts if (cell := quantity(text)) != Quantity()]
    if all(text.isdigit() for text, _ in cells):
        padded = any(re.match(r"0\d", text) for text, _ in cells)
        return not padded and (len(cells) < len(texts) or len(set(map(len, texts))) > 1)
    if all(cell == Quantity(below=True) for _, cell in cells):
        return True
    measured = [text for text, cell in cells if cell is not None and _is_telling(text, cell)]
    return 2 * len(measured) >= len(cells) and any(re.search(r"\d", text) for text in measured)


def _is_telling(text: str, cell: Quantity) -> bool:
    if cell.unit:
        return is_unit(cell.unit)
    if cell.flagged:
        return re.search(r"[ .,*]", text) is not None
    return not re.match(r"0\d", text)


def read_quantities(column: Column, name: str, where: object, notation: Notation) -> Column:
    """Read a column of text as floats, with a note of each way in which it is more than numbers."""
    texts = to_text(column)
    position = {text: number for number, text in enumerate(dict.fromkeys(texts))}
    cells = []
    for text in position:
        cell = Quantity() if text is None or text.strip() in notation.nodata else quantity(text)
        if cell is None:
            raise StdbError(
                f"{where}, row {texts.index(text) + 1}: {name} is {str(text)[:40]!r}, not a "
                "number; --nodata marks a value that means missing"
            )
        cells.append(cell)
    units = {plain_unit(cell.unit): cell.unit for cell in cells if cell.unit}
    if len(units) > 1:
        spelled = [repr(unit) for unit in units.values()]
        raise StdbError(
            f"{where}: {name} is in several units, {listed(spelled)}; --where keeps the rows of "
            f"one, as with \"[{name}] LIKE '%{next(iter(units.values()))}'\""
        )
    values = _numbers(cells, f"{where}: the column {name!r}", notation)
    rows = np.fromiter(map(position.__getitem__, texts), np.intp, len(texts))
    _note_readings(list(position), cells, np.bincount(rows), f"{where}: {name}", notation)
    return values[rows]


def _numbers(cells: list[Quantity], what: str, notation: Notation) -> Column:
    values = np.full(len(cells), np.nan)
    if spelled := [cell.number for cell in cells if cell.number]:
        words = to_words(spelled)
        marks = decimal_marks(words)
        if len(marks) == 2 and notation.decimal:
            marks = notation.decimal
        elif len(marks) == 2 and (example := next((n for n in spelled if "," in n), None)):
            raise StdbError(
                f"{what} has {example!r}, which could be {example.replace(',', '.')} or "
                f"{example.replace(',', '')}; give the decimal mark with --decimal . or --decimal ,"
            )
        if not marks or (numbers := parse_numbers(words, marks[0])) is None:
            raise StdbError(f"{what} mixes decimal marks or has huge numbers")
        values[[bool(cell.number) for cell in cells]] = numbers
    below = np.array([cell.below for cell in cells], dtype=bool)
    values[np.isin(values, nodata_numbers(notation.nodata)) & ~below] = np.nan
    values[below] = np.nan_to_num(values[below])
    values[below & (values > 0)] *= notation.share
    return values


def nodata_numbers(markers: Iterable[str]) -> list[float]:
    """Read those of the markers of --nodata that are numbers."""
    number = re.compile(r"(?i)[+-]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?|inf)")
    return [float(marker.replace(",", ".")) for marker in markers if number.fullmatch(marker)]


def note_nondetects(what: str, rows: str, notation: Notation) -> None:
    """Say what the values below a limit count as, unless the user has."""
    if notation.nondetect is None:
        note(
            f"{what} is below a limit in {rows}, taken as half the limit; "
            "--nondetect zero or limit changes that"
        )


def _note_readings(
    texts: list[str | None], cells: list[Quantity], counts: Column, what: str, notation: Notation
) -> None:
    def rows(marks: Iterable[object]) -> str | None:
        if not (found := [at for at, mark in enumerate(marks) if mark and texts[at]]):
            return None
        return f"{counted(int(counts[found].sum()), 'row')} ({texts[found[0]]!r})"

    if some := rows(cell.below and cell.number for cell in cells):
        note_nondetects(what, some, notation)
    if some := rows(cell.below and not cell.number for cell in cells):
        note(f"{what} is a trace or undetected in {some}, taken as 0; --nodata leaves such out")
    if some := rows(cell.above for cell in cells):
        note(f"{what} is above a limit in {some}, taken as the limit; --nodata leaves such out")
    if some := rows(cell.unit for cell in cells):
        note(f"{what} has a unit in {some}, and is read without it")
    if some := rows(cell.flagged and not cell.below for cell in cells):
        note(f"{what} has a flag in {some}, and is read without it; --where leaves such out")
    told = [(text or "").strip() in notation.nodata for text in texts]
    if some := rows(c == Quantity() and not given for c, given in zip(cells, told, strict=True)):
        note(f"{what} has no number in {some}, taken as missing")
