"""Where a value lies between levels, as polygons, or crosses them, as lines."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Unpack

import numpy as np

from stdb.analysis.clip import Clip, clip_of
from stdb.analysis.measure import ellipsoid_of, note_distorted_areas
from stdb.analysis.period_field import PeriodField
from stdb.analysis.periods import Periods
from stdb.analysis.results import checked_box, name_of, origin_of, time_column
from stdb.analysis.slices import Slicer
from stdb.analysis.statistics import Stat
from stdb.analysis.terrain import Level, on_terrain
from stdb.geometry.areas import shape_areas
from stdb.geometry.arrays import Bounds, Floats, Shapes
from stdb.geometry.clipping import beyond
from stdb.geometry.isolines import isolines
from stdb.geometry.ragged import owners_of
from stdb.geometry.unions import outlines
from stdb.interpolation.fields import Source, interpolate
from stdb.interpolation.settings import FieldOptions
from stdb.relations.base import Relation
from stdb.relations.regions import RegionRelation
from stdb.relations.roles import Roles
from stdb.relations.times import choose_times
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.notes import note, progress

_VALUE = 2  # the channel of a slice


class _Bands(NamedTuple):
    """The ends of each band; NaN where it has none."""

    lower: list[float]
    upper: list[float]
    includes_lower: bool = True  # or else each includes its upper end

    def split(self, triangles: Floats) -> list[Floats]:
        """Cut a slice into the triangles of each band."""
        if len(self.lower) == 1:
            if math.isnan(self.lower[0]):
                return [beyond(triangles, _VALUE, self.upper[0], -1)[0]]
            return [beyond(triangles, _VALUE, self.lower[0], +1)[0]]
        parts = []
        for level in self.lower[1:]:
            plateau = triangles[(triangles[..., _VALUE] == level).all(axis=1)]
            low, triangles = (beyond(triangles, _VALUE, level, side)[0] for side in (-1, +1))
            if self.includes_lower:
                triangles = np.concatenate([plateau, triangles])
            else:
                low = np.concatenate([plateau, low])
            parts.append(low)
        return [*parts, triangles]


def contour(
    source: Source,
    *,
    levels: Sequence[float] | None = None,
    above: float | None = None,
    below: float | None = None,
    lines: bool = False,
    time: Any = None,
    step: float | str | None = None,
    period: float | str | None = None,
    stat: Stat = None,
    z: Level | None = None,
    bbox: Sequence[float] | None = None,
    clip: Relation | None = None,
    max_error: float | None = None,
    **method: Unpack[FieldOptions],
) -> RegionRelation:
    """Return a feature per time and band, with its ``time``, ``lower``, ``upper`` and ``area``.

    The bands of ``levels`` include their lower end, and with one below the first level and one
    above the last they tile the source. ``above`` and ``below`` are strict. A field that is not
    linear is followed within ``max_error``. With ``period``, the bands are those of each period's
    mean, or of one ``stat``. With ``lines`` there is a line per ``time`` and ``level`` instead.
    Features are cut to the polygons of ``clip``.

    >>> import stdb
    >>> points = stdb.PointRelation(x=[0, 4, 0, 4], y=[0, 0, 4, 4], v=[0, 8, 0, 8])
    >>> stdb.contour(points, above=6).columns["area"]
    array([4.])
    """
    bands = _bands(levels, above, below, lines)
    field, level = on_terrain(interpolate(source, **method), z)
    frame = field.domain.frame
    if periods := Periods.plan(field, time, step, period, stat):
        field = PeriodField(field, periods)
    area = None if clip is None else clip_of(clip, frame, field.bounds)
    slicer = Slicer(field, level, _common_box(checked_box(bbox, frame), area), max_error)
    times = periods.starts if periods else choose_times(frame, field.times, time, step)
    field.note_outages(times)
    shapes = _band_shapes(slicer, bands, [None] if times is None else times.tolist(), area)
    if lines:
        shapes = np.array([isolines(row) for row in shapes])
    if area is not None:
        shapes = area.cut(shapes.ravel()).reshape(shapes.shape)
    when, band = np.nonzero(np.not_equal(shapes, np.array(None)))
    if not when.size:
        reason = "crosses no level"
        if not lines and levels is None:
            side = f"above {above:g}" if below is None else f"below {below:g}"
            reason = f"is nowhere {side}"
        note(f"{field.domain.name} {reason}, so there are no features")
    columns = {"time": time_column(times, frame)[when]}
    if lines:
        columns["level"] = np.array(bands.upper)[band]
    else:
        columns |= {"lower": np.array(bands.lower)[band], "upper": np.array(bands.upper)[band]}
        columns["area"] = shape_areas(shapes[when, band], ellipsoid_of(frame))
        note_distorted_areas(frame, field.bounds)
    options: dict[str, Any] = {"levels": None if levels is None else bands.lower[1:]}
    options |= {"above": above, "below": below, "z": z, "period": period}
    options |= {"lines": lines or None, "clip": None if clip is None else clip.name}
    return RegionRelation(
        name=name_of(source),
        frame=frame,
        roles=Roles(t=None if times is None else "time"),
        origin=origin_of(source, "contour", field.settings, options | slicer.report()),
        shapes=shapes[when, band],
        columns=columns,
    )


def _common_box(box: Bounds | None, clip: Clip | None) -> Bounds | None:
    if clip is None:
        return box
    if box is None:
        return clip.bounds
    (west, south), (east, north) = np.fmax(box, clip.bounds)[:2], np.fmin(box, clip.bounds)[2:]
    if west >= east or south >= north:
        raise StdbError("--bbox and --clip have no area in common")
    return west, south, east, north


def _bands(
    levels: Sequence[float] | None, above: float | None, below: float | None, lines: bool
) -> _Bands:
    given = [each for each in (levels, above, below) if each is not None]
    if len(given) != 1:
        raise UsageError("give one of --levels A,B,..., --above V and --below V")
    try:
        ends = np.unique(np.asarray(given[0], dtype=np.float64)).tolist()
    except ValueError:
        ends = []
    if not ends or not np.isfinite(ends).all() or (levels is None and len(ends) > 1):
        raise UsageError(f"a level must be a finite number, not {given[0]!r}")
    if levels is not None or lines:
        return _Bands([math.nan, *ends], [*ends, math.nan], includes_lower=above is None)
    return _Bands([math.nan], ends) if above is None else _Bands(ends, [math.nan])


def _band_shapes(
    slicer: Slicer, bands: _Bands, instants: list[float | None], clip: Clip | None
) -> Shapes:
    """Outline each band at each instant; None where it has no area."""
    shapes = np.empty((len(instants), len(bands.lower)), dtype=object)
    empty = []
    for row, instant in enumerate(progress(instants, "contouring", len(instants))):
        triangles = slicer.within_bounds(slicer.at(instant))
        parts = bands.split(triangles)
        shapes[row] = outlines(np.concatenate(parts), owners_of(parts), len(parts))
        if not len(triangles) or (clip and not clip.overlaps(triangles)):
            empty.append(instant)
    if empty:
        times = [instant for instant in empty if instant is not None]
        message = slicer.nowhere(times, "no area" if clip is None else "no part of --clip")
        if len(empty) == len(instants):
            raise StdbError(message)
        note(message)
    return shapes
