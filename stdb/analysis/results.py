"""What contours, zonal statistics and regions cut from constraints have in common."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from formats.columns import Column, null_column
from formats.errors import UsageError
from stdb.geometry.areas import WGS84_ELLIPSOID, Ellipsoid
from stdb.geometry.arrays import Bounds, Floats
from stdb.interpolation.fields import Source
from stdb.relations.base import Relation
from stdb.relations.field import Field
from stdb.relations.frame import WGS84, Frame, parse_crs
from stdb.relations.times import decode_times


def ellipsoid_of(frame: Frame) -> Ellipsoid | None:
    """Return the ellipsoid on which a frame's areas lie; None if they are plane."""
    if frame.crs is None or not frame.geographic:
        return None
    shape = None if frame.crs == WGS84 else parse_crs(frame.crs).ellipsoid
    return Ellipsoid(shape.semi_major_metre, shape.semi_minor_metre) if shape else WGS84_ELLIPSOID


def checked_box(bbox: Sequence[float] | None, frame: Frame) -> Bounds | None:
    """Read ``--bbox``. In longitude, an east below the west lies across the 180th meridian."""
    if bbox is None:
        return None
    if len(bbox) == 4:
        west, south, east, north = map(float, bbox)
        east += 360.0 * (frame.geographic and east < west)
        if -math.inf < west < east < math.inf and -math.inf < south < north < math.inf:
            return west, south, east, north
    raise UsageError(f"--bbox must be W,S,E,N with W below E and S below N, not {bbox}")


def time_column(times: Floats | None, frame: Frame) -> Column:
    """Return a result's times, or one null if it has none: its columns are always the same."""
    return null_column("real", 1) if times is None else decode_times(times, frame)


def origin_of(
    source: Source, field: Field, method: str, options: Mapping[str, Any]
) -> tuple[str, dict[str, Any]]:
    """Name a result after its source, and record how it was made."""
    name = source.name if isinstance(source, Relation) else field.domain.name
    given = {option: value for option, value in options.items() if value is not None}
    return name, {"source": name, "method": method, "options": field.settings | given}
