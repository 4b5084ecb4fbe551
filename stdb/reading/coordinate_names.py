"""Coordinates under agencies' own names, or both in one cell. Each guess gets a note."""

import re

import numpy as np

from stdb.reading.options import Reading
from stdb.reading.places import as_coordinates, coordinate_names, degree_pairs
from stdb.relations.base import Table
from stdb.relations.roles import fold, words
from stdb_formats.columns import Column, Columns, to_floats, unique_name
from stdb_formats.errors import StdbError
from stdb_formats.notes import flag, listed, note, quietly

# These match the `words` of a name; its twin has the north for the east.
_PROJECTED = re.compile(
    r"(?:(?:utm|point|coord|coordinate|gps|site|station|bng|os|grid) ?)?"
    r"(?:x|e|east|easting|rechtswert|ostwert)(?: ?(?:utm|coord|coordinate|m|ft))*"
)
_NORTH_OF = {"x": "y", "e": "n", "east": "north", "easting": "northing"}
_NORTH_OF |= {"rechtswert": "hochwert", "ostwert": "nordwert"}
_PAIR_NAME = re.compile(r"coord|koord|location|position|geo|gps|lat.*(?:lon|lng)|(?:lon|lng).*lat")
_DEGREES = r"[-+−]?\d{1,3}(?:\.\d+)? ?°? ?[NSEW]?"
_PAIR = re.compile(rf"[(\[]? *({_DEGREES})(?: *[,;/] *| +)({_DEGREES}) *[)\]]?")
_SAME_PLACE = 0.01  # degrees, within which two pairs of columns differ only by datum or rounding


def agency_coordinates(columns: Columns, where: object) -> tuple[str, str] | None:
    """Find a pair such as SITE_LONGITUDE and SITE_LATITUDE, or X_COORD and Y_COORD."""
    places = {pair: _degrees(columns, *pair) for pair in degree_pairs(columns)}
    degrees = {pair: place for pair, place in places.items() if place is not None}
    pairs = sorted(degrees, key=lambda pair: np.isnan(degrees[pair]).sum())
    if all(not np.any(np.abs(degrees[p] - degrees[pairs[0]]) > _SAME_PLACE) for p in pairs):
        pairs = pairs[:1]
    meaning = "longitude and latitude" if pairs else "x and y"
    if not (pairs := pairs or _projected_pairs(columns)):
        for x, y in list(places)[:1]:
            options = f"{flag('x_col', x)} {flag('y_col', y)}"
            note(f"{where}: {x} and {y} do not hold degrees east and north; {options} takes them")
        return None
    x, y = pairs[0]
    if len(pairs) > 1:
        note(
            f"{where} has several pairs of coordinates ({listed([x for x, _ in pairs])}); "
            f"choose one, as with {flag('x_col', x)} {flag('y_col', y)}"
        )
        return None
    note(f"{where}: taking {x} and {y} as {meaning}; --x-col and --y-col name others")
    return x, y


def _degrees(columns: Columns, x: str, y: str) -> Column | None:
    """Return the places, if two columns hold degrees and some row has both."""
    if "M" in (columns[x].dtype.kind, columns[y].dtype.kind):
        return None
    try:
        with quietly():
            place = np.array([to_floats(as_coordinates(columns[n], n, "")) for n in (x, y)])
    except StdbError:
        return None
    # Degrees west that are written without a sign would land on the other side of the Earth.
    unsigned = {"w", "west"} & set(words(x).split()) and np.any(place[0] > 0)
    off = np.any(np.abs(place[0]) > 360) or np.any(np.abs(place[1]) > 90)
    return None if unsigned or off or np.isnan(place).any(axis=0).all() else place


def _projected_pairs(columns: Columns) -> list[tuple[str, str]]:
    numeric = {words(name): name for name, column in columns.items() if column.dtype.kind in "if"}
    pairs = []
    for spelled, x in numeric.items():
        # E and N, or east and north, are as likely a wind or a displacement.
        if _PROJECTED.fullmatch(spelled) and not re.fullmatch(r"(?:e|east)(?: m| ft)?", spelled):
            twins = {
                spelled[: match.start()] + north + spelled[match.end() :]
                for east, north in _NORTH_OF.items()
                for match in re.finditer(east, spelled)
            }
            pairs += [(x, numeric[twin]) for twin in twins if twin in numeric]
    return pairs


def with_split_coordinates(table: Table, reading: Reading, where: object) -> Table:
    """Add the columns lon and lat to a table that has its places as ``41.88, -87.63``."""
    columns = table.columns
    flagged = {fold(name) for name in (reading.x_col, reading.y_col) if name}
    if coordinate_names(columns) or degree_pairs(columns) or not flagged <= {"lon", "lat"}:
        return table
    for name, column in columns.items():
        if column.dtype != object or (pair := _pair(name, column)) is None:
            continue
        spelled = fold(name)
        named = re.search(r"(?:lon|lng).*lat|xy$", spelled) is not None
        lon_first = named or np.any(np.abs(pair[0]) > 90) or _ends_east_or_west(column)
        lon, lat = pair if lon_first else pair[::-1]
        if np.any(np.abs(lat) > 90) or np.any(np.abs(lon) > 360):
            continue
        x, y = unique_name("lon", columns), unique_name("lat", columns)
        if not flagged:
            order = "longitude, latitude" if lon_first else "latitude, longitude"
            note(
                f"{where}: {name} is read as {order}, into the columns {x} and {y}; "
                f"{flag('x_col', y)} {flag('y_col', x)} swaps them"
            )
        return table.replace(columns=columns | {x: lon, y: lat})
    return table


def _pair(name: str, column: Column) -> Column | None:
    """Split cells of two numbers. Unless the name says coordinates, their decimals must."""
    first = next((text for text in column if text), None)
    if not isinstance(first, str) or not _PAIR.fullmatch(first):
        return None
    if not _PAIR_NAME.search(fold(name)) and len(re.findall(r"\.\d{4}", first)) < 2:
        return None
    texts = column.tolist()
    halves = {text: _PAIR.fullmatch(text) for text in set(texts) if text}
    if None in halves.values():
        return None
    cells = [[match and match[half].strip() for match in map(halves.get, texts)] for half in (1, 2)]
    try:
        return np.array([to_floats(as_coordinates(np.array(c, object), name, "")) for c in cells])
    except StdbError:
        return None


def _ends_east_or_west(column: Column) -> bool:
    """Whether the first of a cell's two numbers is marked as a longitude."""
    match = _PAIR.fullmatch(next(text for text in column if text))
    return match is not None and match[1].endswith(("E", "W"))
