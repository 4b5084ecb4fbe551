"""The value of a relation: which column holds it, and its cells as numbers."""

import re
from collections.abc import Mapping
from dataclasses import astuple
from enum import IntEnum

import numpy as np

from stdb.relations.roles import Roles, could_be_value, fold, words
from stdb_formats.columns import Column, Columns, column_type, nulls, to_floats, with_nulls
from stdb_formats.errors import StdbError
from stdb_formats.notes import counted, flag, listed, note
from stdb_formats.quantities import Notation, are_quantities, note_nondetects, read_quantities

# NetCDF's default for floats, and the ends of float32, however few digits a file gives them.
_FILL_VALUES = (9.969209968386869e36, 3.4028234663852886e38)
_FILL_ROUNDING = 5e-3
_SAMPLE = 1_000  # cells that show whether a column of text is meant to be numbers
_LONG_COUNT = 20  # no measurement runs 1, 2, 3 for so many rows

# These match the `words` of a name.
_LENGTH = r"(?: (?:in )?(?:[ck]?m|ft|feet|met(?:er|re)s|m?asl|a?msl|va))*"
_HEIGHT = re.compile(
    r"(?:(?:site|station|stn|ground|surface|well|sample|sampling|sensor) ?)?"
    r"(?:z|ele|elev|elevation|alt|altitude?|altitud[ei]ne|height|hgt|dem|m?asl|depth|cota|quota"
    rf"|(?:stations)?h(?:ö|oe?)he|hoogte){_LENGTH}"
    r"|(?!.*(?:water|sun|solar|cloud)).*\b(?:elev|elevation|altitude?|höhe|hoehe)\b.*"
    r"|height (?:above|over|of) .*"
)
_COUNTER = re.compile(
    r"(?:pt|pnt|point|row|rec|record|obs|sample|shot|line|seq|sequence|index|idx|serial|cat|key"
    r"|no|nr|num|number|n|i|oid|gid|objectid|ogc fid|lfd)(?: ?(?:no|nr|num|number))?|"
)
_ALSO_MEASURED = ("no", "n", "num", "number", "obs", "index", "cat")  # unless no two rows agree
_CODE = re.compile(
    r"(?:.* )?(?:code|cd|flag|qc|poc|zip|postcode)|stn|wmo|wban|usaf"
    r"|(?:site|station|stn|well|sample|point|plot|sensor|monitor) ?(?:no|nr|num|number)"
    r"|(?:.* )?(?:detection|reporting) limit|mdl|lo[dq]"
    r"|.*\b(?:date|datum|fecha|timestamp|lat|latitude|lon|longitude)\b.*"
)
_PART_OF_TIME = re.compile(r"yy|yyyy|yr|mo|mm(?: 1)?|dd|dy|hh|hr|mn|min|(?:utc|gmt) offset")
_RESULT = re.compile(r"(?:.* )?(?:result|concentration|conc|measurement|value|wert|valor|valeur)")
_REMARK = re.compile(r"(?:.* )?(?:note|comment|remark|desc|description|name|label|qualifier)s?")


class _Claim(IntEnum):
    """How likely a column is to be the value. The first claim that any column has decides."""

    NUMBERS = 0
    TEXT = 1  # numbers, but for units, limits or flags
    BLANK = 2  # it matters only in keeping those below from taking its place
    HEIGHT = 3
    ORDINATE = 4  # the Z of a point's geometry
    CODE = 5
    COUNTER = 6
    RUN = 7  # 1, 2, 3: too short to tell a counter from a value, so it never wins nor loses


def guess_value(columns: Columns, roles: Roles, what: str) -> str:
    """Name the column that holds the measurement, or ask for it."""
    if roles.value is not None:
        return roles.value
    if named := [name for name in columns if fold(name) == "value"]:
        return _only(named, what)
    claims = _claims(columns, roles)

    def having(claim: _Claim) -> list[str]:
        return [name for name in claims if claims[name] == claim]

    best = min((claim for claim in claims.values() if claim != _Claim.BLANK), default=None)
    if best is None:
        raise StdbError(
            f"{what} has no numeric column to use as the value; --value names one of "
            f"{listed(list(columns), 20) or 'its columns, but it has none'}"
        )
    found, runs = having(best), having(_Claim.RUN)
    if best == _Claim.NUMBERS:
        # A height is as fit a value as any other plain number, so the user has to say which.
        found += [name for name in having(_Claim.HEIGHT) if columns[name].dtype != object]
        found += [name for name in having(_Claim.TEXT) if _RESULT.fullmatch(words(name))]
    elif runs and best == _Claim.ORDINATE:
        raise StdbError(
            f"{what}: {runs[0]!r} may only count the rows; {flag('value', found[0])} takes the "
            f"heights of the points, and {flag('value', runs[0])} that column"
        )
    elif runs:
        found = found if best < _Claim.CODE else []
    elif best > _Claim.BLANK and (blank := having(_Claim.BLANK)):
        raise StdbError(
            f"{what}: {blank[0]!r} has no values, and {found[0]!r} is not taken in its place; "
            f"{flag('value', found[0])} takes it"
        )
    elif best == _Claim.COUNTER:
        raise StdbError(
            f"{what} has no column to use as the value, since {found[0]!r} counts the rows; "
            f"{flag('value', found[0])} takes it all the same"
        )
    return _only([name for name in columns if name in (*found, *runs)], what)


def _only(names: list[str], what: str) -> str:
    if len(names) > 1:
        raise StdbError(f"{what}: choose with --value among {listed(names, 20)}")
    return names[0]


def _claims(columns: Columns, roles: Roles) -> dict[str, _Claim]:
    claims = {}
    for name, column in columns.items():
        if name == roles.height != roles.z and np.nan_to_num(column).any():
            claims[name] = _Claim.ORDINATE
        elif name not in astuple(roles) and could_be_value(name):
            claim = _claim(words(name), column, timed=roles.t is not None)
            claims |= {} if claim is None else {name: claim}
    return claims


def _claim(name: str, column: Column, *, timed: bool) -> _Claim | None:
    kind = column_type(column)
    if kind not in ("integer", "real", "text"):
        return None
    aside = _CODE.fullmatch(name) or (timed and _PART_OF_TIME.fullmatch(name))
    present = _some_texts(column) if kind == "text" else column[~nulls(column)]
    if len(column) and not len(present):
        return None if aside or _REMARK.fullmatch(name) or _HEIGHT.fullmatch(name) else _Claim.BLANK
    if kind == "text" and (aside or _REMARK.fullmatch(name) or not are_quantities(present)):
        return None
    if kind != "text" and (counting := _counting(name, to_floats(present))):
        return counting
    if _HEIGHT.fullmatch(name):
        return _Claim.HEIGHT
    if aside:
        return _Claim.CODE
    return _Claim.TEXT if kind == "text" else _Claim.NUMBERS


def _counting(name: str, numbers: Column) -> _Claim | None:
    if len(numbers) < 3 or not np.isfinite(numbers[0]) or numbers[0] % 1:
        return None
    with np.errstate(invalid="ignore", over="ignore"):
        if _COUNTER.fullmatch(name):
            gaps = np.diff(np.unique(numbers))  # in any order, and with some rows left out
            dense = len(gaps) > 1 and not np.any(gaps % 1) and np.mean(gaps == 1) > 0.5
            if dense and (name not in _ALSO_MEASURED or len(gaps) + 1 == len(numbers)):
                return _Claim.COUNTER
        steps = np.diff(numbers)
    if numbers[0] in (0, 1) and np.all(steps == 1):
        return _Claim.COUNTER if len(numbers) >= _LONG_COUNT and len(name) > 1 else _Claim.RUN
    return None


def _some_texts(column: Column) -> Column:
    """Pick enough cells of a column of text to show what it holds, however sparse it is."""
    sample = column[:: max(1, len(column) // _SAMPLE)]
    if nulls(sample).all():
        return column[~nulls(column)][:_SAMPLE]
    return sample[~nulls(sample)]


def read_value(columns: Columns, name: str, where: object, notation: Notation) -> Columns:
    """Return the columns with that of the value as numbers. Doing so twice changes nothing."""
    column = columns[name]
    if (kind := column_type(column)) == "text":
        column = read_quantities(column, name, where, notation)
    elif kind not in ("integer", "real", "boolean"):
        raise StdbError(f"{where}: the value {name!r} is {kind}, not a number")
    columns = columns | {name: without_fill_values(column, name, where)}
    if (sign := _sign_column(columns, name)) is not None:
        values = to_floats(columns[name])
        if (below := (columns[sign] == "<") & (values > 0)).any():
            rows = f"{counted(int(below.sum()), 'row')} ('<' in {sign})"
            note_nondetects(f"{where}: {name}", rows, notation)
            columns[name] = np.where(below, notation.share * values, values)
            columns[sign] = with_nulls(columns[sign], below)
    return columns


def _sign_column(columns: Columns, value: str) -> str | None:
    """Find the column in which ``<`` marks the non-detects of the value.

    It stands before the value, as the sign would, or after it if no other number follows.
    """
    names = list(columns)
    at = names.index(value)
    before, after = names[max(at - 2, 0) : at], names[at + 1 : at + 3]
    for side in (before[::-1], after):
        if not side or not _holds_signs(columns[side[0]]):
            continue
        named = words(value) in words(side[0])
        other = side[1] if side[1:] and columns[side[1]].dtype.kind in "if" else None
        if named or other is None or not could_be_value(other):
            return side[0]
        if side is not after and words(other) not in words(side[0]):
            return side[0]
    return None


def _holds_signs(column: Column) -> bool:
    if column.dtype != object:
        return False
    sample = set(column[:_SAMPLE].tolist()) - {None}
    return all(len(text) <= 2 for text in sample) and bool((column == "<").any())


def without_fill_values(column: Column, name: str, where: object) -> Column:
    """Make null what NetCDF and float32 rasters hold where nothing was written."""
    if column.dtype.kind != "f" or not len(column):
        return column
    if not max(np.fmax.reduce(column), -np.fmin.reduce(column)) > min(_FILL_VALUES) / 2:
        return column
    filled = np.logical_or.reduce(
        [np.abs(np.abs(column) / fill - 1) < _FILL_ROUNDING for fill in _FILL_VALUES]
    )
    if filled.any():
        note(
            f"{where}: {name} is the fill value {column[filled][0]:.6g} in "
            f"{counted(int(filled.sum()), 'row')}, taken as missing"
        )
    return with_nulls(column, filled)


def note_guess(name: str, columns: Columns, roles: Roles, origin: Mapping[str, object]) -> None:
    """Name a guessed value. Arrays that a program passed under one name leave nothing to guess."""
    if fold(name) != "value" and ("source" in origin or columns.keys() - {*"xyzt", name}):
        texts = {other: columns[other] for other in columns if columns[other].dtype == object}
        rivals = [
            n for n, claim in _claims(texts, roles).items() if claim == _Claim.TEXT and n != name
        ]
        rather = f", and not {listed([repr(rival) for rival in rivals], 3)}" if rivals else ""
        note(f"taking {name!r} as the value{rather}; --value names another column")
