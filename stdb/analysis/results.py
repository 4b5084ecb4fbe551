"""What grids, contours, zonal statistics and conversions share: checks, names and origins."""

import math
import os
from collections.abc import Mapping, Sequence
from typing import Any

from stdb.geometry.arrays import Bounds, Floats
from stdb.interpolation.fields import Source
from stdb.relations.field import Domain, Field
from stdb.relations.frame import Frame
from stdb.relations.times import decode_times
from stdb_formats.columns import Column, null_column
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.longitudes import east_of


def checked_box(bbox: Sequence[float] | None, frame: Frame) -> Bounds | None:
    """Read ``--bbox``. In longitude, an east below the west lies across the 180th meridian."""
    return None if bbox is None else checked_bounds(bbox, "--bbox", wraps=frame.geographic)


def checked_bounds(sides: Sequence[float], flag: str, *, wraps: bool = False) -> Bounds:
    """Refuse sides that enclose no area. If x ``wraps``, the east may be a turn short."""
    if len(sides) == 4:
        west, south, east, north = map(float, sides)
        east = east_of(west, east) if wraps else east
        if -math.inf < west < east < math.inf and -math.inf < south < north < math.inf:
            return west, south, east, north
    raise UsageError(f"{flag} must be W,S,E,N with W below E and S below N, not {sides}")


def check_max_error(max_error: float | None) -> None:
    """Refuse a tolerance that nothing can meet."""
    if max_error is not None and not 0 < max_error < math.inf:
        raise UsageError(f"--max-error must be positive, not {max_error}")


def check_level(domain: Domain, z: object) -> None:
    """Ask for ``--z`` if the domain has that axis."""
    if z is None and "z" in domain.axes:
        low, high = domain.lower[2], domain.upper[2]
        raise StdbError(
            f"{domain.name} varies with z, from {low:g} to {high:g}: "
            "give --z Z, or a raster of heights"
        )


def time_column(times: Floats | None, frame: Frame) -> Column:
    """Return a result's times, or one null if it has none: its columns are always the same."""
    return null_column("real", 1) if times is None else decode_times(times, frame)


def name_of(source: Source) -> str:
    """Name a relation or a field. A result is named after its source."""
    return source.domain.name if isinstance(source, Field) else source.name


def origin_of(
    source: Source, method: str, settings: Mapping[str, Any], options: Mapping[str, Any]
) -> dict[str, Any]:
    """Record how a result was made: its interpolation's settings, and the options given."""
    given = {
        option: os.fspath(value) if isinstance(value, os.PathLike) else value
        for option, value in options.items()
        if value is not None
    }
    return {"source": name_of(source), "method": method, "options": {**settings, **given}}
