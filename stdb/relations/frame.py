"""The frame of a relation: its coordinate reference system and its sort of time."""

import math
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from stdb.geometry.arrays import Floats
from stdb.relations.clock import Clock
from stdb_formats.errors import StdbError
from stdb_formats.transformations import crs_label as crs_label
from stdb_formats.transformations import parse_crs as parse_crs
from stdb_formats.transformations import transformer

if TYPE_CHECKING:
    import pyproj

TimeKind: TypeAlias = Literal["numeric", "calendar"]

WGS84 = "EPSG:4326"
EARTH_RADIUS = 6_371_008.8  # metres, the mean radius of the WGS 84 ellipsoid


@dataclass(frozen=True)
class Frame:
    """Where and when a relation's coordinates are. x is always east and y north."""

    crs: str | None = None  # as `crs_text` spells it; None when unknown
    time: TimeKind | None = None  # calendar time is counted in days since 1970-01-01 UTC
    clock: Clock = field(default_factory=Clock, compare=False)

    @property
    def geographic(self) -> bool:
        """Whether x and y are longitude and latitude."""
        return self.crs == WGS84 or (self.crs is not None and parse_crs(self.crs).is_geographic)

    @property
    def degrees(self) -> float:
        """How many degrees a unit of longitude and latitude is: 0.9 for grads."""
        if self.crs is None or self.crs == WGS84 or not self.geographic:
            return 1.0
        # A definition spells its unit in radians, to 15 digits or so.
        return round(math.degrees(parse_crs(self.crs).axis_info[0].unit_conversion_factor), 12)


def crs_text(crs: Any) -> str | None:
    """Spell a CRS as its authority's code where that means the same, else as WKT."""
    if crs is None:
        return None
    return _crs_text(crs.to_wkt() if hasattr(crs, "to_wkt") else str(crs))


@cache
def _crs_text(text: str) -> str:
    if text in (WGS84, "OGC:CRS84"):
        return WGS84
    crs = parse_crs(text)
    for authority, confidence in (("EPSG", 70), (None, 100)):
        code = crs.to_authority(authority, min_confidence=confidence)
        if code and _equivalent(crs, parse_crs(":".join(code))):
            return ":".join(code)
    return WGS84 if _equivalent(crs, parse_crs(WGS84)) else crs.to_wkt()


def _equivalent(first: "pyproj.CRS", second: "pyproj.CRS") -> bool:
    return _east_first(first).equals(_east_first(second), ignore_axis_order=True)


def _east_first(crs: "pyproj.CRS") -> "pyproj.CRS":
    """PROJ ignores the order of geographic axes only, and a .prj file never records any."""
    definition = crs.to_json_dict()
    axes = definition.get("coordinate_system", {}).get("axis", [])
    if not crs.is_projected or [axis["direction"] for axis in axes] != ["north", "east"]:
        return crs
    axes.reverse()
    return type(crs).from_json_dict(definition)


def same_crs(first: str | None, second: str | None) -> bool:
    """Whether coordinates mean the same in both."""
    if first is None or second is None or first == second:
        return first == second
    return _equivalent(parse_crs(first), parse_crs(second))


def project_or_inf(x: Floats, y: Floats, source: str, target: str) -> tuple[Floats, Floats]:
    """Reproject coordinates. A place that the target cannot show becomes infinite."""
    new_x, new_y = transformer(source, target).transform(x, y)
    return np.asarray(new_x), np.asarray(new_y)


def project(x: Floats, y: Floats, source: str, target: str) -> tuple[Floats, Floats]:
    """Reproject coordinates. NaN stays NaN; a place that the target cannot show is an error."""
    new_x, new_y = project_or_inf(x, y, source, target)
    given = np.isfinite(x) & np.isfinite(y)
    failed = np.flatnonzero(given & ~(np.isfinite(new_x) & np.isfinite(new_y)))
    if failed.size:
        raise StdbError(
            f"({x.flat[failed[0]]}, {y.flat[failed[0]]}) cannot be projected from "
            f"{crs_label(source)} to {crs_label(target)}; check --src-crs and --dst-crs"
        )
    return np.where(given, new_x, np.nan), np.where(given, new_y, np.nan)
