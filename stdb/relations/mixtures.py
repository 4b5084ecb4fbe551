"""Rows that measure different things, which no mean or surface may mix in silence.

Two instruments at one site differ a little and at random, and are averaged. Two pollutants, units
or depths show in the name of a column, in its labels, or in values that stay apart.
"""

import re
from dataclasses import astuple

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.relations.points import PointRelation
from stdb.relations.roles import fold, words
from stdb_formats.columns import Column, codes, column_type, nulls, to_floats, to_list, to_text
from stdb_formats.errors import StdbError
from stdb_formats.notes import flag, listed, note
from stdb_formats.quantities import is_unit, plain_unit, quantity

# These match the `words` of a name.
_QUANTITY = re.compile(
    r"(?:.* )?(?:pollutant|contaminante?|polluant|schadstoff|inquinante|analyte|determinand"
    r"|substance|compound|chemical|constituent|characteristic|param(?:eter|etro|ètre)?|parm"
    r"|variable|var|element|species?|component|komponente|indicator|metric|measure|measurand"
    r"|magnitud|quantity|statistic|data ?type|fraction|horizon|observed property)"
    r"(?: ?(?:name|nm|code|cd|id|desc|description|label|text|type))?"
)
_UNIT = re.compile(
    r"(?P<of>.*?) ?(?:units?|uom|einheit|unité|unidad(?:es)?)"
    r"(?: (?:of measure(?:ment)?|code|name))?"
)
_QUANTITY_CODE = re.compile(r".* (?:code|cd|id)|param\w*|parm|pollutant|contaminante|magnitud")
_ABOUT_QUALITY = re.compile(r"quality|\bq[ac]\b|flag|status|detect|valid")
# A wave's height or a noise level is a measurement, in which two instruments may well differ.
_LEVEL = re.compile(
    r"(?!.*(?:snow|well|total|max|water|secchi|optical|depth to))"
    r".*\b(?:depth|tiefe|profondeur|profundidad)\b.*"
    r"|(?:(?:sample|sampling|sensor|measurement|inlet|model|soil|pressure|ctd) )?"
    r"(?:level|p?lev|layer|pres|pressure|height|altitude|z)"
    r"(?: (?:[ck]?m|ft|dbar|db|h pa|mb|agl|adjusted))*"
)
_INSTRUMENT = re.compile(
    r"(?:.* )?(?:poc|instrument|sensor|monitor|device|logger|probe|sampler|channel|method|model"
    r"|replicate|rep|duplicate|lab|laboratory|observer|operator|source|network|agency|station|site"
    r"|location|well|sample|id|serial|flag|qualifier|status|quality|qc|remark|comment|note"
    r"|tz|zone|time|date|day|weekday|month|season)s?"
    r"(?: (?:name|code|cd|no|number|type))?"
)
_WELL_KNOWN = re.compile(
    r"(?i)pm ?(?:1|10|2[._]?5)|no[2x3]?|so[24]|co2?|o3|nh[34]|ozone|nitr[ai]te|ph|lead|arsenic"
    r"|t(?:max|min|avg)|prcp|snow|temp(?:erature)?|humidity|precip(?:itation)?|rain(?:fall)?"
)
_MOST_LABELS = 200  # a column with more names rows, and not kinds of row
_APART = 2.0  # a ratio of typical values that two instruments do not show
_OTHER_LEVEL = 0.1  # of a depth or pressure; two instruments differ by less
_MANY = 0.1  # of the rows: so many do not share a place by accident


def check_one_quantity(
    points: PointRelation, value: str, values: Floats, sample_of: Integers
) -> list[str]:
    """Refuse rows that measure different things; ``sample_of`` is equal where they are averaged.

    Return the columns in which the rows that are averaged differ, for the note on them.
    """
    used = np.flatnonzero((sample_of >= 0) & np.isfinite(values))
    taken = {*astuple(points.roles), value} - {points.roles.id, points.roles.group}
    if points.roles.height not in (value, points.roles.z):
        taken.discard(points.roles.height)
    others = {name: column for name, column in points.columns.items() if name not in taken}
    rows, starts = _disagreeing(used, sample_of, values)
    differing = []
    for name, column in others.items() if len(rows) else ():
        if (mixed := _varies(_labels(name, column[rows]), starts)).any():
            within = rows[np.repeat(mixed, np.diff(starts, append=len(rows)))]
            differing.append((name, within))
    # What a name tells comes first, so that the error is about the cause and not a side effect.
    for name, within in sorted(differing, key=lambda each: not names_quantity(each[0])):
        column = others[name][within]
        if _is_level(name, column, sample_of[within]) and len(within) > _MANY * len(used):
            option = "" if points.roles.z else f"{flag('z_col', name)} makes it an axis, and "
            raise _mixed(points, name, column, "rows at one place{} differ in", option)
        if _tells_kinds(name, column, value, values[within], sample_of[within]):
            raise _mixed(points, name, column, "rows at one place{} differ in")
    for name, column in others.items():
        if column.dtype == object and (names_quantity(name) or _is_unit_of(name, value)):
            _check_across_places(points, name, column[used], value, values[used])
    return [name for name, _ in differing if others[name].dtype.kind != "f"]


def names_quantity(name: str) -> bool:
    """Whether a column is named as one that says what each row measures."""
    return bool(_QUANTITY.fullmatch(words(name)) and not _ABOUT_QUALITY.search(words(name)))


def _is_unit_of(name: str, value: str) -> bool:
    """Tell ``Units`` and ``result_unit`` from ``depth_unit``."""
    if (match := _UNIT.fullmatch(words(name))) is None:
        return False
    own = {"", "result", "value", "measure", "measurement", "concentration", *words(value).split()}
    return own.issuperset(match["of"].split(" "))


def _disagreeing(used: Integers, sample_of: Integers, values: Floats) -> tuple[Integers, Integers]:
    """Return the rows of the samples whose rows differ in value, and where each sample starts."""
    rows = used[np.bincount(sample_of[used])[sample_of[used]] > 1]
    if not len(rows):
        return rows, rows
    rows = rows[np.argsort(sample_of[rows], kind="stable")]
    starts = _starts(sample_of[rows])
    rows = rows[np.repeat(_varies(values[rows], starts), np.diff(starts, append=len(rows)))]
    return rows, _starts(sample_of[rows])


def _starts(groups: Integers) -> Integers:
    return np.flatnonzero(np.diff(groups, prepend=-1))


def _varies(numbers: Column, starts: Integers) -> Column:
    return np.fmax.reduceat(numbers, starts) > np.fmin.reduceat(numbers, starts)


def _labels(name: str, column: Column) -> Floats:
    """Number the labels of a column, with NaN for none. Spellings of one label are one."""
    if column_type(column) != "text":
        return np.where(nulls(column), np.nan, codes(column))
    plain = plain_unit if _UNIT.fullmatch(words(name)) else fold
    texts = column.tolist()
    numbers: dict[str, int] = {}
    label = {t: numbers.setdefault(plain(t), len(numbers)) for t in dict.fromkeys(texts) if t}
    return np.array([label.get(text, np.nan) for text in texts], dtype=float)


def _is_level(name: str, column: Column, groups: Integers) -> bool:
    if not _LEVEL.fullmatch(words(name)):
        return False
    if column.dtype.kind not in "if":  # such as 0-10 cm
        return column.dtype == object and any(re.search(r"\d", text or "") for text in column)
    levels, starts = to_floats(column), _starts(groups)
    low, high = np.fmin.reduceat(levels, starts), np.fmax.reduceat(levels, starts)
    return bool(np.mean(high - low > _OTHER_LEVEL * np.fmax(np.abs(low), np.abs(high))) >= 0.5)


def _tells_kinds(name: str, column: Column, value: str, values: Floats, groups: Integers) -> bool:
    """Whether a column that differs among the rows of each group says what they measure."""
    if column.dtype.kind in "fM":
        return False
    if names_quantity(name) and (column.dtype == object or _QUANTITY_CODE.fullmatch(words(name))):
        return True
    if column_type(column) != "text" or _INSTRUMENT.fullmatch(words(name)):
        return False
    labels = [text for text in dict.fromkeys(column.tolist()) if text]
    if _is_unit_of(name, value) and any(map(is_unit, labels)):
        return True
    if sum(bool(_WELL_KNOWN.fullmatch(text)) for text in labels) > 1:
        return True
    if len(labels) > _MOST_LABELS or all(quantity(text) or text[0].isdigit() for text in labels):
        return False
    return _stay_apart(column, labels, values, groups)


def _stay_apart(column: Column, labels: list[str], values: Floats, groups: Integers) -> bool:
    """Whether the rows of some label are far below the rest of their group, nearly everywhere."""
    starts = _starts(groups)
    greatest = np.repeat(np.maximum.reduceat(values, starts), np.diff(starts, append=len(values)))
    low = (greatest > 0) & (_APART * values < greatest)
    for label in labels:
        own = column == label
        if len(np.unique(groups[own])) >= max(3, _MANY * len(starts)) and low[own].mean() > 0.9:
            return True
    return False


def _check_across_places(
    points: PointRelation, name: str, column: Column, value: str, values: Floats
) -> None:
    """Rows need not share a place to be mixed: an estimate between them is a mean too."""
    texts = set(column.tolist()) - {None}
    if len(texts) < 2 or column_type(column) != "text":
        return
    labels = _labels(name, column)
    kinds = np.unique(labels[~np.isnan(labels)])
    if not 1 < len(kinds) <= _MOST_LABELS:
        return
    if _is_unit_of(name, value):
        if sum(map(is_unit, texts)) > 1:
            raise _mixed(points, name, column, "the rows differ in")
        return
    typical = [np.median(np.abs(values[labels == kind])) for kind in kinds]
    known = sum(bool(_WELL_KNOWN.fullmatch(text)) for text in texts)
    error = _mixed(points, name, column, "the rows differ in")
    if known > 1 or (max(typical) > _APART * min(typical) and len(column) >= 3 * len(kinds)):
        raise error
    note(f"{error.args[0]}, if they measure different things")


def _mixed(
    points: PointRelation, name: str, column: Column, finding: str, option: str = ""
) -> StdbError:
    column = column[~nulls(column)]
    first = to_list(column[:1])[0]
    literal = "'" + first.replace("'", "''") + "'" if isinstance(first, str) else first
    spelled = name if name.isidentifier() else f"[{name}]"
    found = finding.format(" and time" if points.roles.t else "")
    return StdbError(
        f"{points.name}: {found} {name} ({listed(list(dict.fromkeys(to_text(column))), 6)}); "
        f'{option}--where "{spelled} = {literal}" keeps one kind'
    )
