"""GeoJSON geometries as shapes, by way of WKB."""

import struct
from array import array
from itertools import chain
from sys import byteorder
from typing import Any

_WKB_TYPES = {
    "Point": 1,
    "LineString": 2,
    "Polygon": 3,
    "MultiPoint": 4,
    "MultiLineString": 5,
    "MultiPolygon": 6,
    "GeometryCollection": 7,
}
GEOMETRY_TYPES = frozenset(_WKB_TYPES)
_WKB_AXES = {2: 0, 3: 1000, 4: 3000}  # by the length of a position; a fourth number is M
_head, _count = struct.Struct("=BI").pack, struct.Struct("=I").pack
_NAN = float("nan")


class Encoder:
    """Turns geometry objects into WKB, and counts the paths that it had to complete."""

    def __init__(self) -> None:
        self.repairs = 0

    def wkb(self, geometry: Any) -> bytes | None:
        """Raises ValueError, TypeError or LookupError if the object is no geometry."""
        if geometry is None:
            return None
        kind = geometry["type"]
        if kind not in _WKB_TYPES:
            raise ValueError(f"{kind!r} is not a type of geometry")
        if kind == "GeometryCollection":
            members = [wkb for wkb in map(self.wkb, geometry["geometries"]) if wkb]
            return _header(kind, 2) + _count(len(members)) + b"".join(members)
        if not (coordinates := geometry["coordinates"]):
            return None
        if not kind.startswith("Multi"):
            return self._single(kind, coordinates)
        parts = [self._single(kind[5:], part) for part in coordinates if part]
        return _header(kind, 2) + _count(len(parts)) + b"".join(parts)

    def _single(self, kind: str, coordinates: list[Any]) -> bytes:
        if kind == "Point":
            width = _width([[coordinates]])
            return _header(kind, width) + _doubles([coordinates], width)
        if kind == "LineString":
            width, path = _width([coordinates]), self._completed(coordinates, 2, ring=False)
            return _header(kind, width) + _count(len(path)) + _doubles(path, width)
        rings = [self._completed(ring, 4, ring=True) for ring in coordinates if ring]
        width = _width(rings)
        bodies = [_count(len(ring)) + _doubles(ring, width) for ring in rings]
        return _header(kind, width) + _count(len(rings)) + b"".join(bodies)

    def _completed(self, path: list[Any], fewest: int, *, ring: bool) -> list[Any]:
        """Repeat the first position until the path is long enough, and closed if it is a ring."""
        missing = max(fewest - len(path), ring and path[0][:2] != path[-1][:2])
        self.repairs += missing > 0
        return path + path[:1] * missing if missing else path


def _header(kind: str, width: int) -> bytes:
    return _head(byteorder == "little", _WKB_TYPES[kind] + _WKB_AXES[width])


def _width(paths: list[list[Any]]) -> int:
    if set(map(type, chain.from_iterable(paths))) - {list}:
        raise TypeError
    lengths = set(map(len, chain.from_iterable(paths))) or {2}
    if min(lengths) < 2:
        raise ValueError("a position needs two numbers")
    return min(max(lengths), 4)


def _doubles(path: list[Any], width: int) -> bytes:
    try:
        numbers = array("d", chain.from_iterable(path))
        if len(numbers) == width * len(path) and (width < 4 or max(map(len, path)) == 4):
            return numbers.tobytes()
    except TypeError:
        pass  # exporters write null for an unknown Z or M, and put numbers in quotes
    padded = ((*position, None, None)[:width] for position in path)
    values = chain.from_iterable(padded)
    return array("d", (_NAN if value is None else float(value) for value in values)).tobytes()
