"""What one text could mean as a date, in each order of day, month and year."""

import datetime as dt
import re
import unicodedata
from contextlib import suppress
from typing import NamedTuple

from stdb_formats.dates.iso import from_iso, in_utc
from stdb_formats.dates.zones import ABBREVIATIONS

ORDERS = ("dmy", "mdy", "ymd")
CENTURY_PIVOT = 69  # as in POSIX: 68 is 2068 and 69 is 1969

_LONGEST = 80  # characters
# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTH_OF = {
    name[:length]: month
    for month, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # juin or juillet
}
_FILLERS = re.compile(
    r"\b(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|of|at|de|the)\b"
    r"|(?<=\d)(?:st|nd|rd|th|er)\b|[年月日년월일]"
)
_CLOCK = re.compile(
    r"(?:(?<=\d)t|(?<=[a-z]\d{4}):|(?<![\d:]))(?P<hour>\d\d?)"
    r"(?::(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?|(?= ?[ap]\.?m\b))"
    r"(?![\d:]) ?(?:(?P<half>[ap])\.?m\b\.?)? ?"
    rf"(?P<zone>(?P<named>{'|'.join(ABBREVIATIONS).lower()})?"
    r"(?: ?(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?)"
    r"(?![\w:])",
    re.ASCII,
)
_ISO_BASIC = re.compile(r"\d{4}-?(?:W\d\d-?\d|\d\d-?\d\d)(?:T[\d:.,Z+-]+)?", re.ASCII)
# As in 20200813 1430, the German weather service's 2020081314:30, and 20200813:14.
_STAMP = re.compile(r"(\d{8})(?:[ _:-]|(?=\d\d:))(\d\d(?::?\d\d){0,2})", re.ASCII)
_DIGITS_ALONE = (6, 10, 12, 14)  # down to the month, hour, minute or second


class Meanings(NamedTuple):
    """The instants, in UTC, that a text could mean."""

    by_order: dict[str, dt.datetime]  # empty if it is not a date
    offset: dt.timedelta | None = None  # from UTC, if it names its time zone
    partial: bool = False  # it lacks a day, a century or separators, so it may well be a code
    short_year: bool = False


class TimeOfDay(NamedTuple):
    """A reading of a clock."""

    elapsed: dt.timedelta  # since midnight, less the offset
    offset: dt.timedelta | None


def month_number(text: str) -> int | None:
    """Read the name of a month, or its abbreviation."""
    return _MONTH_OF.get(_plain(text).rstrip("."))


def time_of_day(text: str) -> TimeOfDay | None:
    """Read a clock time such as ``14:30`` or ``2:30 pm``."""
    match = _CLOCK.fullmatch(_plain(text)) if len(text) <= _LONGEST else None
    return _since_midnight(match) if match else None


def meanings(text: str) -> Meanings:
    """Read a date, with or without a time of day."""
    with suppress(ValueError, OverflowError):
        if len(text) <= _LONGEST:
            return _unseparated(text.strip()) or _separated(_plain(text))
    return Meanings({})


def _plain(text: str) -> str:
    if not text.isascii():
        text = re.sub("[‐-―−]", "-", unicodedata.normalize("NFKC", text))
        text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text))
        text = unicodedata.normalize("NFC", text)
    return " ".join(text.lower().split())


def _unseparated(text: str) -> Meanings | None:
    if _ISO_BASIC.fullmatch(text):
        instant = from_iso(text)
    elif text.isdigit() and len(text) in _DIGITS_ALONE:
        instant = from_iso(f"{text[:8]}T{text[8:]}" if text[8:] else f"{text}01")
    elif stamp := _STAMP.fullmatch(text):
        instant = from_iso(f"{stamp[1]}T{stamp[2].replace(':', '')}")
    else:
        return None
    return Meanings(dict.fromkeys(ORDERS, in_utc(instant)), instant.utcoffset(), text.isdigit())


def _separated(text: str) -> Meanings:
    since_midnight, offset = dt.timedelta(), None
    if clock := _CLOCK.search(text):
        if (time := _since_midnight(clock)) is None:
            return Meanings({})
        since_midnight, offset = time
        text = f"{text[: clock.start()]} {text[clock.end() :]}"
    text = _FILLERS.sub(" ", text)
    if not re.fullmatch(r"[\s,]*[a-z0-9][a-z0-9\s,./'-]*", text):
        return Meanings({})
    parts = re.findall(r"\d+|[a-z]+", text)
    by_order = {}
    for order in ORDERS:
        with suppress(ValueError):
            by_order[order] = _day(parts, order) + since_midnight
    short_year = not any(len(part) == 4 and part.isdigit() for part in parts)
    return Meanings(by_order, offset, short_year or len(parts) < 3, short_year)


def _day(parts: list[str], order: str) -> dt.datetime:
    """Make a day of two or three parts. The order matters only where they leave it open."""
    numbers = [part for part in parts if part.isdigit()]
    names = [part for part in parts if not part.isdigit()]
    if len(parts) not in (2, 3) or len(names) > 1 or not set(names) <= _MONTH_OF.keys():
        raise ValueError
    if len(numbers[0]) == 4:
        order = "ymd"
    if len(parts) == 2:
        if not names and 4 not in map(len, numbers):  # 03/06 has no telling year
            raise ValueError
        order = "ym" if len(numbers[0]) == 4 else "my"
    fields = dict(zip(order.replace("m", "") if names else order, numbers, strict=True))
    year, month, day = fields["y"], fields.get("m", ""), fields.get("d", "1")
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        raise ValueError
    century = 0
    if len(year) == 2:
        century = 1900 if int(year) >= CENTURY_PIVOT else 2000
    return dt.datetime(century + int(year), _MONTH_OF[names[0]] if names else int(month), int(day))


def _since_midnight(clock: re.Match[str]) -> TimeOfDay | None:
    hour, minute, second, hours, minutes = (
        int(clock[name] or 0) for name in ("hour", "minute", "second", "hours", "minutes")
    )
    if clock["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (clock["half"] == "p")
    if (
        (hour, minute, second) > (24, 0, 0)
        or max(minute, minutes) > 59
        or second > 60
        or hours > 14
    ):
        return None
    offset = dt.timedelta(hours=hours, minutes=minutes) * (-1 if clock["sign"] == "-" else 1)
    if clock["named"] and not clock["sign"]:
        offset = dt.timedelta(hours=ABBREVIATIONS[clock["named"].upper()])
    microseconds = int((clock["fraction"] or "")[:6].ljust(6, "0"))
    shown = dt.timedelta(0, second, microseconds, minutes=60 * hour + minute)
    return TimeOfDay(shown - offset, offset if clock["zone"] else None)
