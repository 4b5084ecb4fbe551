"""The mean, range and integral of a value over each of some zones."""

import math
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import shapely

from stdb.analysis.periods import Periods
from stdb.analysis.results import name_of, origin_of, time_column
from stdb.analysis.slices import Slicer
from stdb.analysis.statistics import Stat
from stdb.analysis.terrain import Level, on_terrain
from stdb.analysis.zonal_totals import at_instants, over_interval
from stdb.analysis.zones import Totals, Zones
from stdb.geometry.arrays import Floats
from stdb.geometry.tolerances import ON_BOUNDARY
from stdb.interpolation.fields import Source, interpolate
from stdb.interpolation.settings import FieldOptions
from stdb.relations.base import Relation, Table, unexpected
from stdb.relations.frame import Frame
from stdb.relations.regions import RegionRelation
from stdb.relations.reproject import zones_in_crs
from stdb.relations.roles import Roles
from stdb.relations.times import choose_times, parse_interval, spell_time
from stdb_formats.columns import Columns, names_with_room, renamed, take
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.notes import note


def zonal(
    source: Source,
    zones: Relation,
    *,
    time: Any = None,
    step: float | str | None = None,
    period: float | str | None = None,
    stat: Stat = None,
    during: Any = None,
    above: float | None = None,
    z: Level | None = None,
    max_error: float | None = None,
    **method: Unpack[FieldOptions],
) -> Table:
    """Return a row per zone and time, or per zone for the interval ``during``.

    After the zone's attributes come ``time``, ``mean``, ``min``, ``max``, ``integral``, ``area``,
    ``covered``, and with ``above`` the ``area_above``. A field that is not linear is followed
    within ``max_error``. With ``period`` there is a row per zone and period, with the ``mean``,
    or each ``stat``, of the zone's means at the steps, and their count ``steps``.

    >>> import stdb
    >>> points = stdb.PointRelation(x=[0, 4, 0, 4], y=[0, 0, 4, 4], v=[0, 8, 0, 8])
    >>> stdb.zonal(points, stdb.contour(points, above=6)).columns["mean"]
    array([7.])
    """
    zones = as_zones(zones)
    _check_options(during, above, timed=step is not None or time is not None)
    field, level = on_terrain(interpolate(source, **method), z)
    frame = field.domain.frame
    if during is not None and (period is not None or stat):
        raise UsageError("--period and --stat summarise the steps of --time A/B, not --during")
    periods = Periods.plan(field, time, step, period, stat)
    zones = zones_in_crs(zones, frame.crs)
    prepared = Zones(zones, field.domain)
    slicer = Slicer(field, level, prepared.bounds, max_error, prepared.corners)
    areas = np.where(shapely.is_missing(zones.shapes), np.nan, prepared.areas)

    def at_times(times: Floats | None) -> Columns:
        totals = at_instants(slicer, prepared, [None] if times is None else times.tolist(), above)
        _note_gaps(slicer, prepared, totals, times)
        return _statistics(totals, areas, 1.0, above)

    if periods is not None:
        columns = periods.of_zones(len(zones), at_times)
    elif during is None:
        times = choose_times(frame, field.times, time, step)
        field.note_outages(times)
        columns = {"time": np.tile(time_column(times, frame), len(zones))} | at_times(times)
    else:
        start, end = _interval(during, frame)
        field.note_outages(np.array([start]), np.array([end]))
        totals = [over_interval(slicer, prepared, start, end, above)]
        when = f"{spell_time(start, frame)}/{spell_time(end, frame)}"
        _note_gaps(slicer, prepared, totals, np.array([start]))
        columns = {"time": np.full(len(zones), when, dtype=object)}
        columns |= _statistics(totals, areas, end - start, above)

    rows = len(columns["time"]) // max(1, len(zones))
    names = names_with_room(zones.columns, columns)
    own = take(renamed(zones.columns, names), np.repeat(np.arange(len(zones)), rows))
    timed = during is None and frame.time is not None
    options = {"zones": zones.name, "above": above, "z": z, "period": period} | slicer.report()
    value = periods.statistics[0].name if periods else "mean"
    return Table(
        name=name_of(source),
        frame=frame if timed else replace(frame, time=None),
        roles=Roles(id=zones.roles.renamed(names).id, t="time" if timed else None, value=value),
        origin=origin_of(source, "zonal", field.settings, options),
        columns=own | columns,
    )


def on_zones(table: Table, zones: RegionRelation) -> RegionRelation:
    """Give each row of a `zonal` table the shape of its zone."""
    return RegionRelation(
        name=table.name,
        frame=replace(table.frame, crs=zones.crs or table.crs),
        roles=table.roles,
        origin=table.origin,
        shapes=zones.shapes.repeat(len(table) // len(zones)),
        columns=table.columns,
    )


def as_zones(zones: Relation) -> RegionRelation:
    """Refuse zones that are not regions."""
    if not isinstance(zones, Relation):
        raise unexpected(zones, "the zones as a relation")
    if not isinstance(zones, RegionRelation):
        raise StdbError(
            f"zones must be polygons, but {zones.name} holds {zones.kind}; "
            "stdb convert --to regions makes them"
        )
    return zones


def _check_options(during: Any, above: float | None, *, timed: bool) -> None:
    if during is not None and timed:
        raise UsageError("give --time or --during, not both")
    if above is not None and not math.isfinite(above):
        raise UsageError(f"--above must be a finite number, not {above}")


def _interval(during: Any, frame: Frame) -> tuple[float, float]:
    start, end = parse_interval(during, frame)
    if start == end:
        raise UsageError(f"--during {during} has no length; --time takes an instant")
    return start, end


def _note_gaps(slicer: Slicer, zones: Zones, totals: list[Totals], times: Floats | None) -> None:
    """Explain results that are empty for every zone."""
    domain = slicer.field.domain
    empty = np.array([not each.covered.any() for each in totals])
    lower, upper = np.reshape(zones.bounds, (2, 2))
    if empty.all() and ((upper <= domain.lower[:2]) | (domain.upper[:2] <= lower)).any():
        note(
            f"{domain.name} has a value in no zone: the zones span {_spelled(zones.bounds)}, "
            f"and the source {_spelled((*domain.lower[:2], *domain.upper[:2]))}"
        )
    elif empty.any():
        note(slicer.nowhere([] if times is None else times[empty].tolist(), "no zone"))


def _spelled(bounds: tuple[float, ...]) -> str:
    return ",".join(f"{side:.7g}" for side in bounds)


def _statistics(
    totals: list[Totals], areas: Floats, duration: float, above: float | None
) -> Columns:
    """Lay out the totals zone by zone."""
    covered, integral, high, least, greatest = np.transpose(totals, (1, 2, 0)).reshape(5, -1)
    areas = np.repeat(areas, len(totals))
    valued = least <= greatest
    least, greatest, integral = np.where(valued, [least, greatest, integral], np.nan)
    with np.errstate(all="ignore"):
        share = valued * covered / (areas * duration)
        mean = np.clip(integral / covered, least, greatest)
    columns = {"mean": mean, "min": least, "max": greatest, "integral": integral, "area": areas}
    columns["covered"] = np.where(share > 1 - ON_BOUNDARY, 1.0, share)
    if above is not None:
        whole = (least > above) & (columns["covered"] == 1)
        columns["area_above"] = np.where(valued, np.where(whole, areas, high / duration), np.nan)
    return columns
