"""Transformations between CRSs, through PROJ, and what PROJ does not say about them."""

import math
import warnings
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from stdb_formats.errors import StdbError
from stdb_formats.longitudes import HALF_TURN, TURN, Floats
from stdb_formats.notes import note

if TYPE_CHECKING:
    import pyproj

_FAR_OUTSIDE = 15.0  # degrees beyond a CRS's area of use; two zones of UTM and more
_REAL_SHIFT = 3e-5  # degrees, about 3 m; modern datums are taken for one another within this
_PROBES = 200


@cache
def parse_crs(text: str) -> "pyproj.CRS":
    """Read a CRS from a code, WKT or a PROJ string."""
    import pyproj

    try:
        return pyproj.CRS.from_user_input(text)
    except pyproj.exceptions.CRSError as error:
        raise StdbError(
            f"{text[:60]!r} is not a known CRS; give a code such as EPSG:4326, or WKT"
        ) from error


def crs_label(crs: str | None) -> str:
    """Name a CRS briefly, for a message."""
    if crs is None:
        return "an unknown CRS"
    return parse_crs(crs).name if "[" in crs else crs


@cache
def transformer(source: str, target: str) -> Any:
    """Return PROJ's transformer, which takes and gives x east and y north."""
    import pyproj

    try:
        return pyproj.Transformer.from_crs(parse_crs(source), parse_crs(target), always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise StdbError(
            f"no transformation leads from {crs_label(source)} to {crs_label(target)}"
        ) from error


def height_axis(crs: str) -> Any:
    """Return the vertical axis of a CRS, if it has one."""
    return next(
        (axis for axis in parse_crs(crs).axis_info if axis.direction in ("up", "down")), None
    )


def new_heights(x: Floats, y: Floats, z: Floats, source: str, target: str) -> Floats:
    """Convert heights, if both CRSs say what they are. Otherwise they stay, as in GDAL."""
    old, new = height_axis(source), height_axis(target)
    if old is None or not (known := np.isfinite(x + y + z)).any():
        return z
    if new is None:
        note(f"{crs_label(target)} has no vertical part, so heights stay in {old.unit_name}")
        return z
    heights = np.array(z, np.float64)
    heights[known] = transformer(source, target).transform(x[known], y[known], z[known])[2]
    if "ballpark vertical" in _last_operation(source, target).description.lower():
        note(
            f"heights are converted to {new.unit_name} but keep the datum of {crs_label(source)}, "
            "since PROJ has no geoid grid for it; `projsync` installs grids"
        )
    return heights


def note_doubts(x: Floats, y: Floats, source: str, target: str) -> None:
    """Say if places lie far from where the target is meant for, or their datum shifts roughly."""
    known = np.flatnonzero(np.isfinite(x + y))
    probes = known[:: len(known) // _PROBES + 1]
    longitudes, latitudes = _in_degrees(x[probes], y[probes], source)
    if longitudes.size:
        _note_if_outside(longitudes, latitudes, target, "--dst-crs")
        _note_rough_shift(x[probes[0]], y[probes[0]], longitudes, latitudes, source, target)


def note_if_outside(x: Floats, y: Floats, crs: str) -> None:
    """Say if places lie far from where their own CRS is meant for."""
    if parse_crs(crs).area_of_use is not None:
        _note_if_outside(*_in_degrees(x, y, crs), crs, "--src-crs")


def areal_scale(x: float, y: float, crs: str) -> float:
    """Return how many times its true size a projection makes an area at a place; else 1."""
    import pyproj

    longitudes, latitudes = _in_degrees(np.array([x]), np.array([y]), crs)
    if not longitudes.size or not parse_crs(crs).is_projected:
        return 1.0
    try:
        scale = pyproj.Proj(parse_crs(crs)).get_factors(longitudes[0], latitudes[0]).areal_scale
    except pyproj.exceptions.ProjError:
        return 1.0
    return scale if math.isfinite(scale) else 1.0


def _in_degrees(x: Floats, y: Floats, crs: str) -> tuple[Floats, Floats]:
    """Return the longitudes and latitudes, on the CRS's own datum, of the places that have any."""
    if (geodetic := parse_crs(crs).geodetic_crs) is None or not geodetic.is_geographic:
        return np.empty(0), np.empty(0)
    if not parse_crs(crs).is_geographic:
        x, y = transformer(crs, geodetic.to_wkt()).transform(x.tolist(), y.tolist())
    places = np.array([x, y]) * math.degrees(geodetic.axis_info[0].unit_conversion_factor)
    longitudes, latitudes = places[:, np.isfinite(places).all(axis=0)]
    meridian: Any = geodetic.prime_meridian
    greenwich = math.degrees(meridian.longitude * meridian.unit_conversion_factor)
    return longitudes + greenwich, latitudes


def _note_if_outside(longitudes: Floats, latitudes: Floats, crs: str, flag: str) -> None:
    if (area := parse_crs(crs).area_of_use) is None or not longitudes.size:
        return
    width = (area.east - area.west) % TURN or TURN
    east_of_middle = (longitudes - area.west - width / 2 + HALF_TURN) % TURN - HALF_TURN
    beyond = np.maximum(
        np.abs(east_of_middle) - width / 2,
        np.maximum(area.south - latitudes, latitudes - area.north),
    )
    if np.median(beyond) > _FAR_OUTSIDE:
        worst = beyond.argmax()
        note(
            f"{crs_label(crs)} is meant for longitudes {area.west:g} to {area.east:g} and "
            f"latitudes {area.south:g} to {area.north:g}, but the data lies near "
            f"{longitudes[worst]:.1f},{latitudes[worst]:.1f}; check {flag}"
        )


def _note_rough_shift(
    x: float, y: float, longitudes: Floats, latitudes: Floats, source: str, target: str
) -> None:
    import pyproj

    old, new = parse_crs(source), parse_crs(target)
    if old.ellipsoid is None or new.ellipsoid is None:
        return
    moved = np.array(transformer(source, target).transform(x, y))[:, None]
    before = _in_degrees(np.array([x]), np.array([y]), source)
    after = _in_degrees(moved[0], moved[1], target)
    if not (before[0].size and after[0].size):
        return
    shift = np.subtract(after, before)
    used = _last_operation(source, target)
    if "ballpark geo" in used.description.lower():
        if abs(old.ellipsoid.semi_major_metre - new.ellipsoid.semi_major_metre) > 1:
            note(
                f"PROJ knows no datum shift from {crs_label(source)} to {crs_label(target)} here, "
                "and makes none, so places may be off by hundreds of metres"
            )
    elif (np.abs((shift + HALF_TURN) % TURN - HALF_TURN) > _REAL_SHIFT).any():
        x, y = (float(np.median(longitudes)) + HALF_TURN) % TURN - HALF_TURN, np.median(latitudes)
        area: Any = pyproj.aoi.AreaOfInterest(x, y, x, y)
        with warnings.catch_warnings(action="ignore"):  # it warns of what is noted below
            group = pyproj.transformer.TransformerGroup(old, new, area_of_interest=area)
        if not group.best_available:
            grids = [g.short_name for g in group.unavailable_operations[0].grids if not g.available]
            rough = f"within about {used.accuracy:g} m" if used.accuracy > 0 else "roughly"
            note(
                f"the datum of {crs_label(source)} is shifted only {rough}, since PROJ lacks the "
                f"grid {', '.join(grids)}; `projsync` installs it"
            )


def _last_operation(source: str, target: str) -> Any:
    import pyproj

    try:
        return transformer(source, target).get_last_used_operation()
    except pyproj.exceptions.ProjError:  # there is only the one
        return transformer(source, target)
