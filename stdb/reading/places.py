"""Finding coordinates among columns, and the CRS that their names imply."""

import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from stdb.geometry.tolerances import PAST_POLE
from stdb.reading.values import is_mostly_numbers, plain_numbers
from stdb.relations.base import Relation, Table
from stdb.relations.frame import WGS84, crs_label, parse_crs
from stdb.relations.points import PointRelation
from stdb.relations.reproject import in_crs
from stdb.relations.roles import LATITUDES, LONGITUDES, USUAL_NAMES, fold, usual_column, words
from stdb_formats.columns import (
    Column,
    Columns,
    as_column,
    nulls,
    renamed,
    to_floats,
    to_text,
    unique_name,
)
from stdb_formats.errors import StdbError
from stdb_formats.notes import counted, flag, note
from stdb_formats.transformations import note_if_outside

_PAIRS = (
    (("x",), ("y",)),
    (LONGITUDES, LATITUDES),
    (("easting",), ("northing",)),
    (USUAL_NAMES["x"], USUAL_NAMES["y"]),
)
_TWINS = (
    *(("longitud", "latitud"), ("long", "lat"), ("lon", "lat"), ("lng", "lat")),
    *(("longitude", "lattitude"), ("länge", "breite"), ("laenge", "breite")),
    *(("längen", "breiten"), ("laengen", "breiten"), ("lengte", "breedte")),
)
_AXIS_MARKS = ("x", "y", "e", "n", "east", "north", "dege", "degn")
_PART = r"(\d+(?:[.,]\d+)?)"
_DEGREES = re.compile(
    rf"([-−]|[NSEW]) ?{_PART}(?:[°º:d ] ?(?:{_PART}(?:['′’:m ] ?(?:{_PART}(?:\"|″|”|'')?)?)?)?)?",
    re.IGNORECASE | re.ASCII,
)
_OPEN_SEA = 4.0  # degrees around (0, 0) with no land
_MOST_LATITUDE = 100  # in grads, the smallest unit of angle in use


def coordinate_names(columns: Columns) -> tuple[str, str] | None:
    """Find the pair of columns whose names say that they are x and y."""
    by_name = {fold(name): name for name in reversed(columns) if _could_be_place(name, columns)}
    for xs, ys in _PAIRS:
        x, y = _first(by_name, xs), _first(by_name, ys)
        if x and y:
            return x, y
    return None


def _first(by_name: dict[str, str], wanted: Iterable[str]) -> str | None:
    return next((by_name[name] for name in wanted if name in by_name), None)


def _could_be_place(name: str, columns: Columns) -> bool:
    if not (usual_column("x", [name]) or usual_column("y", [name])):
        return False
    column = columns[name]
    if column.dtype != object:
        return column.dtype.kind in "if"
    return len(fold(name)) > 1 or is_mostly_numbers(column) or bool(nulls(column).all())


def as_coordinates(column: Column, name: str, where: object) -> Column:
    """Read numbers, or degrees such as ``88.2 W`` and ``41°52'55"N``."""
    numbers = plain_numbers(column)
    if numbers.dtype.kind not in "ifb":
        numbers = _spelled_degrees(column, name, where)
    return to_floats(numbers) if nulls(numbers).any() else numbers


def _spelled_degrees(column: Column, name: str, where: object) -> Column:
    texts = to_text(column)
    degrees = {text: _degrees(text) for text in dict.fromkeys(texts) if text is not None}
    for text, number in degrees.items():
        if number is None:
            raise StdbError(
                f"{where}, row {texts.index(text) + 1}: {name} is {text[:40]!r}, not a number; "
                "--nodata marks a value that means missing"
            )
    return as_column([degrees.get(text or "") for text in texts], "real")


def _degrees(text: str) -> float | None:
    if text[-1:].upper() in ("N", "S", "E", "W"):
        text = text[-1] + text[:-1].rstrip()
    elif text[:1].isdigit():
        text = f"N{text}"
    if (match := _DEGREES.fullmatch(text)) is None:
        return None
    degrees, minutes, seconds = (float(part.replace(",", ".")) for part in match.groups("0")[1:])
    sign = 1 if match[1].upper() in "NE" else -1
    return None if max(minutes, seconds) >= 60 else sign * (degrees + minutes / 60 + seconds / 3600)


def implied_crs(x: str, y: str) -> str | None:
    """Return WGS 84 for columns named as longitude and latitude, in either order."""
    plain = {fold(x), fold(y)} <= {*LONGITUDES, *LATITUDES}
    spelled_out = "longitude" in fold(x) and "latitude" in fold(y)
    return WGS84 if plain or spelled_out or degree_pairs([x, y]) else None


def degree_pairs(names: Collection[str]) -> list[tuple[str, str]]:
    """Pair the names that differ only in longitude and latitude, as INTPTLONG and INTPTLAT do."""
    by_name = {_unmarked(name): name for name in names}
    twins = (
        (x, spelled.replace(lon, lat))
        for spelled, x in by_name.items()
        for lon, lat in _TWINS
        if lon in spelled
    )
    return list(dict.fromkeys((x, by_name[y]) for x, y in twins if y in by_name))


def _unmarked(name: str) -> str:
    """Spell a name without the marks of its axis, as in Longitude (°E) or Latitude (y)."""
    return "".join(word for word in words(name).split() if word not in _AXIS_MARKS)


def note_if_off_earth(relation: Relation, where: object) -> None:
    """Point out shapes that cannot be in their CRS, or lie far from where it is meant for."""
    if relation.frame.geographic and (bounds := relation.bounds) is not None:
        x, y = max(bounds[::2], key=abs), max(bounds[1::2], key=abs)
        if abs(x) > 4 * _MOST_LATITUDE or abs(y) > _MOST_LATITUDE:
            note(
                f"{where} is said to be in {crs_label(relation.crs)}, but reaches "
                f"({x:.9g}, {y:.9g}), which is not on the Earth; --src-crs gives its true CRS"
            )
    elif relation.crs and not relation.frame.geographic and (bounds := relation.bounds):
        note_if_outside(np.mean(bounds[::2])[None], np.mean(bounds[1::2])[None], relation.crs)


def note_null_island(points: PointRelation, where: object) -> None:
    """Point out rows at (0, 0), far from the rest, where programs put what they cannot place."""
    x, y = points.coordinates("x"), points.coordinates("y")
    if not (origin := (x == 0) & (y == 0)).any() or points.crs is None:
        return
    others = np.column_stack([x, y])[~origin & np.isfinite(x + y)]
    if len(others) < 2 or np.any(others == 0):  # a grid has more nodes on its axes
        return
    nearest = np.hypot(*others.T).min()
    if nearest > (_OPEN_SEA if points.frame.geographic else np.hypot(*np.ptp(others, axis=0))):
        names = [n if n.isidentifier() else f"[{n}]" for n in map(points.roles.axes.get, "xy") if n]
        note(
            f"{where}: {counted(int(origin.sum()), 'row lies', 'rows lie')} at (0, 0), far from "
            f'the rest; if that means no place, give --where "{names[0]} <> 0 OR {names[1]} <> 0"'
        )


def check_degrees(points: PointRelation, where: object, condition: str | None = None) -> None:
    """Refuse longitudes and latitudes that are not on the Earth, in rows that meet --where."""
    crs, names = points.crs, points.roles.axes
    if crs is None or not points.frame.geographic:
        return
    if crs != WGS84 and parse_crs(crs).axis_info[0].unit_name.lower() != "degree":
        return
    x, y = points.coordinates("x"), points.coordinates("y")
    off = (np.abs(y) > 90 + PAST_POLE) | (np.abs(x) > 360 + PAST_POLE)
    if off.any() and condition is not None:
        from stdb.reading.where import parse_condition, rows_meeting

        with suppress(StdbError):  # it may name columns of --table
            off &= rows_meeting(parse_condition(condition), points.columns, len(off), where, points)
    if not off.any():
        return
    row = int(off.argmax())
    axis, value = ("y", y[row]) if abs(y[row]) > 90 + PAST_POLE else ("x", x[row])
    problem = (
        f"the latitude {value:.10g} is past 90"
        if axis == "y"
        else f"the longitude {value:.10g} is past 360"
    )
    if re.fullmatch(r"-?9{3,}(\.9+)?", f"{value:.10g}"):
        advice = f"if that means missing, give --nodata {value:.10g}"
    elif abs(value) <= 360:
        swapped = f"{flag('x_col', names['y'])} {flag('y_col', names['x'])}"
        advice = f"are the columns swapped? Then give {swapped}"
    else:
        advice = f"if these are not degrees of {crs_label(crs)}, give their CRS with --src-crs"
    raise StdbError(f"{where}, row {row + 1}: {problem}; {advice}")


def reprojected(relation: Relation, crs: str, where: object) -> Relation:
    """Apply --dst-crs. Columns whose names would then be untrue are renamed x and y."""
    if isinstance(relation, Table):
        note(f"--dst-crs changes nothing in {where}, which has no geometry")
        return relation
    if relation.crs is None:
        raise StdbError(f"{where} has no CRS to reproject from; give it with --src-crs")
    moved = in_crs(relation, crs, what=str(where))
    if not isinstance(moved, PointRelation) or moved.frame.geographic == relation.frame.geographic:
        return moved
    x, y = moved.roles.axes["x"], moved.roles.axes["y"]
    if not implied_crs(x, y) and (fold(x), fold(y)) != ("easting", "northing"):
        return moved
    names = {x: unique_name("x", moved.columns), y: unique_name("y", moved.columns)}
    note(f"{x} and {y} are called {names[x]} and {names[y]} in {crs_label(crs)}")
    columns = renamed(moved.columns, names)
    return moved.replace(columns=columns, roles=replace(moved.roles, x=names[x], y=names[y]))
