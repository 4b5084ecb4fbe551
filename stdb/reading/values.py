"""Missing values, and numbers that a file holds as text."""

import re
from collections.abc import Collection
from contextlib import suppress

import numpy as np

from stdb.geometry.arrays import Floats
from stdb.relations.roles import Roles, usual_column
from stdb.relations.values import guess_value
from stdb_formats.columns import Column, Columns, column_type, to_floats, to_list, with_nulls
from stdb_formats.errors import StdbError
from stdb_formats.notes import counted, flag, listed, note
from stdb_formats.numbers import is_number, read_numbers
from stdb_formats.quantities import PLAIN, Notation, nodata_numbers, quantity, read_quantities

# What loggers and agencies write for "no measurement": -9999, -999.9, 99999 and the like.
_SENTINEL = re.compile(r"-99\.9+|-9{3,}(?:\.9+)?|9{4,}(?:\.9+)?|999\.9+|-3276[78]")
# These are also ordinary measurements, so they are suspect only far from the rest.
_LESSER_SENTINEL = re.compile(
    r"-?9{2,}(?:\.9+)?|-9(?:\.9+)?|-?(?:8{3,}|7{3,})(?:\.[78]+)?|-(?:6999|7999|9{2,}[0-8])"
    r"|32767|65535|-2\.147484e\+09|-?[\d.]+e\+(?:[2-9]\d|\d{3})"
)
_MOST_SENTINELS = 3  # in one column
_SMALLEST_SENTINEL_PLACE = 999  # --nodata 0 or -99 does not mean the equator or a meridian
_SAMPLE = 1_000  # rows that show whether a column of text is meant to be numbers


def without_nodata(columns: Columns, markers: Collection[str], roles: Roles) -> Columns:
    """Make null the values that --nodata names, but never an id nor a likely place or time."""
    numbers = nodata_numbers(markers)
    cleared = dict(columns)
    for name, column in columns.items() if markers else ():
        kind = column_type(column)
        if name == roles.id:
            continue
        if kind == "text":
            marked = [text is not None and text.strip() in markers for text in column.tolist()]
            cleared[name] = with_nulls(column, np.array(marked, dtype=bool))
        elif kind in ("integer", "real"):
            least = _SMALLEST_SENTINEL_PLACE if name in roles.axes.values() else 0
            absent = [number for number in numbers if abs(number) >= least]
            with np.errstate(over="ignore"):  # the file may hold them as 32-bit floats
                absent += np.array(absent, np.float32).tolist()
            cleared[name] = with_nulls(column, np.isin(to_floats(column), absent))
    return cleared


def plain_numbers(column: Column) -> Column:
    """Read a column of text as numbers if it holds nothing else; otherwise leave it as it is."""
    numbers = read_numbers(column) if column.dtype == object else None
    return column if numbers is None else numbers


def as_numbers(column: Column, name: str, where: object, notation: Notation = PLAIN) -> Column:
    """Read a column that has to be numeric, or name the row that is not."""
    column = plain_numbers(column)
    if column.dtype.kind in "ifb":
        return column
    return read_quantities(column, name, where, notation)


def is_mostly_numbers(column: Column) -> bool:
    """Whether most of a column of text is numbers."""
    sample = column[:: max(1, len(column) // _SAMPLE)]
    texts = [value for value in sample.tolist() if isinstance(value, str)]
    return 2 * sum(map(is_number, texts)) >= len(texts) > 0


def note_suspects(columns: Columns, roles: Roles, where: object, *, among_texts: bool) -> None:
    """Point out what looks like a stand-in for a missing value: in the value, and else briefly."""
    doubts = {}
    for name, column in columns.items():
        if name in (roles.x, roles.y, roles.t, roles.id) or usual_column("id", [name]):
            continue
        if column.dtype.kind in "if":
            doubts[name] = _sentinel_doubt(to_floats(column), name, where)
        elif among_texts and name != roles.value and column.dtype == object:
            doubts[name] = _stray_doubt(column, name, where)
    doubted = [name for name in doubts if doubts[name]]
    used = {roles.z, roles.value}
    if doubted and roles.value is None:
        with suppress(StdbError):
            used.add(guess_value(columns, roles, ""))
    rest = [name for name in doubted if name not in used]
    for name in doubted:
        if name in used and columns[name].dtype == object and _is_readable(columns[name]):
            continue  # its use brings its own notes
        if name in used or (len(rest) == 1 and roles.value is None):
            note(str(doubts[name]))
    if len(rest) > 1 or (rest and roles.value is not None):
        note(
            f"{where}: {counted(len(rest), 'other column')} may have codes or words for missing "
            f"values ({listed(rest, 3)}); --nodata marks them"
        )


def _is_readable(column: Column) -> bool:
    """Whether a column of text has more than plain numbers, and all of it is measurements."""
    texts = set(column.tolist()) - {None}
    return not all(map(is_number, texts)) and None not in map(quantity, texts)


def _sentinel_doubt(values: Floats, name: str, where: object) -> str | None:
    """Word a note on the extremes of a column, if they look like codes for a missing value."""
    found: dict[str, int] = {}
    for _ in range(_MOST_SENTINELS):
        if not values.size:
            break
        extremes = {float(np.fmin.reduce(values)), float(np.fmax.reduce(values))}
        codes = [each for each in sorted(extremes) if _is_sentinel(each, values)]
        if not codes:
            break
        for code in codes:
            spelled = f"{code:.7g}" if abs(code) < 1e7 else repr(code).removesuffix(".0")
            found[spelled] = int(np.count_nonzero(values == code))
        values = values[~np.isin(values, codes)]
    if not found:
        return None
    return (
        f"{where}: {name} is {' or '.join(found)} in {counted(sum(found.values()), 'row')}; "
        f"if that means missing, give {' '.join(f'--nodata {code}' for code in found)}"
    )


def _looks_like_code(value: float) -> bool:
    spelled = f"{value:.7g}"
    return bool(_SENTINEL.fullmatch(spelled) or _LESSER_SENTINEL.fullmatch(spelled))


def _is_sentinel(extreme: float, values: Floats) -> bool:
    """Real values would come near an extreme; a code stands alone."""
    if not _looks_like_code(extreme):
        return False
    count = np.count_nonzero(values == extreme)
    others = values[np.isfinite(values) & (values != extreme)]
    if _SENTINEL.fullmatch(f"{extreme:.7g}"):
        near = np.count_nonzero(np.abs(np.abs(others) - abs(extreme)) < abs(extreme) / 10)
        if count > near and (extreme < 0 or count > 1):
            return True
    for end in (others.min(), others.max()) if others.size else ():
        if _looks_like_code(end) and abs(end) >= 99 and np.any(others != end):
            others = others[others != end]
    if len(others) < 2:
        return False
    low, high = float(others.min()), float(others.max())
    if -99 < extreme < 0:
        return low >= 0 and int(count) > 1
    gap = max(low - extreme, extreme - high)
    return gap > max(high - low, abs(extreme) / 2) or (extreme < 0 and gap > -extreme / 2)


def _stray_doubt(column: Column, name: str, where: object) -> str | None:
    if not is_mostly_numbers(column):
        return None
    values = to_list(column)
    if any(re.match(r"0\d", value) for value in values[:_SAMPLE] if value):
        return None  # codes
    strays = [text for text in dict.fromkeys(values) if text and not is_number(text)]
    if unread := next((text for text in strays if quantity(text) is None), None):
        return (
            f"{where}, row {values.index(unread) + 1}: {name} is {unread[:40]!r}, so the column "
            "is text; if that means missing, give it to --nodata"
        )
    if strays:
        option = flag("value", name)
        return f"{where}: {name} has {strays[0]!r}, so it is text; {option} reads it as numbers"
    if read_numbers(column) is None and any("," in value for value in values if value):
        return f"{where}: {name} mixes decimal points and commas, so the column is text"
    if len({len(value) for value in values if value}) > 1:  # codes are of one length
        option = flag("value", name)
        return f"{where}: {name} holds numbers as text; {option} reads them as numbers"
    return None
