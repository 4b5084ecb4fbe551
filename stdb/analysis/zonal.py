"""The mean, range and integral of a value over each of some zones."""

import math
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from stdb.analysis.periods import Periods
from stdb.analysis.raster_weights import raster_weights
from stdb.analysis.results import name_of, origin_of, time_column
from stdb.analysis.statistics import Stat
from stdb.analysis.terrain import Level, on_terrain
from stdb.analysis.weights import zone_weights
from stdb.analysis.zonal_columns import Zoning
from stdb.analysis.zonal_totals import at_instants, over_interval
from stdb.geometry.arrays import Floats
from stdb.interpolation.fields import Source, interpolate
from stdb.interpolation.settings import FieldOptions
from stdb.relations.base import Relation, Table, unexpected
from stdb.relations.frame import Frame
from stdb.relations.gridded import Gridded
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation
from stdb.relations.reproject import zones_in_crs
from stdb.relations.roles import Roles
from stdb.relations.times import choose_times, parse_interval, spell_time
from stdb.relations.zonal_table import ZonalTable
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
    weights: Relation | Gridded | None = None,
    weight_col: str | None = None,
    z: Level | None = None,
    max_error: float | None = None,
    scheduler: Any = None,
    **method: Unpack[FieldOptions],
) -> Table:
    """Return a row per zone and time, or per zone for the interval ``during``.

    After the zone's attributes come ``time``, ``mean``, ``min``, ``max``, ``integral``, ``area``,
    ``covered``, and with ``above`` the ``area_above``. A field that is not linear is followed
    within ``max_error``. With ``period`` there is a row per zone and period, with the ``mean``,
    or each ``stat``, of the zone's means at the steps, and their count ``steps``.

    Zones may be lines, which add ``length``, or points. The column ``weight_col`` of the points,
    regions or grid ``weights`` weighs the mean, and adds ``weight`` and ``weight_above``. A Dask
    ``scheduler``, as an address or a client, shares out the times. The table keeps the shapes of
    its zones for `write`, `plot` and `to_regions`.

    >>> import stdb
    >>> points = stdb.PointRelation(x=[0, 4, 0, 4], y=[0, 0, 4, 4], v=[0, 8, 0, 8])
    >>> stdb.zonal(points, stdb.contour(points, above=6)).columns["mean"]
    array([7.])
    """
    given = as_zones(zones)
    _check_options(during, above, timed=step is not None or time is not None)
    if weight_col is not None and weights is None:
        raise UsageError("--weight-col needs --weights")
    if during is not None and scheduler is not None:
        raise UsageError("--scheduler shares out the steps of --time A/B, and --during has none")
    field, level = on_terrain(interpolate(source, **method), z)
    frame = field.domain.frame
    if during is not None and (period is not None or stat):
        raise UsageError("--period and --stat summarise the steps of --time A/B, not --during")
    periods = Periods.plan(field, time, step, period, stat)
    zones = zones_in_crs(given, frame.crs)
    amounts = None
    if isinstance(weights, Gridded):
        amounts = raster_weights(weights.as_field(weight_col), zones)
    elif weights is not None:
        amounts = zone_weights(weights, weight_col, zones)
    zoning = Zoning(zones, field, level, max_error, amounts)
    slicer = zoning.slicer

    def at_times(times: Floats | None) -> Columns:
        instants = [None] if times is None else times.tolist()
        found = zoning.columns(
            lambda group: at_instants(slicer, group, instants, above, scheduler), above
        )
        _note_gaps(zoning, found, times)
        return found

    if periods is not None:
        columns = periods.of_zones(len(zones), at_times)
    elif during is None:
        times = choose_times(frame, field.times, time, step)
        field.note_outages(times)
        columns = {"time": np.tile(time_column(times, frame), len(zones))} | at_times(times)
    else:
        start, end = _interval(during, frame)
        field.note_outages(np.array([start]), np.array([end]))
        columns = zoning.columns(
            lambda group: [over_interval(slicer, group, start, end, above)], above, end - start
        )
        when = f"{spell_time(start, frame)}/{spell_time(end, frame)}"
        _note_gaps(zoning, columns, np.array([start]))
        columns = {"time": np.full(len(zones), when, dtype=object)} | columns
    if zoning.unweighed:
        note(
            f"up to {100 * zoning.unweighed:.3g}% of a zone's weight lies where there is no value, "
            "and is left out of its mean"
        )

    rows = len(columns["time"]) // max(1, len(zones))
    names = names_with_room(zones.columns, columns)
    own = take(renamed(zones.columns, names), np.repeat(np.arange(len(zones)), rows))
    timed = during is None and frame.time is not None
    options = {"zones": zones.name, "above": above, "z": z, "period": period} | slicer.report()
    options |= {"weights": None if weights is None else weights.name, "weight_col": weight_col}
    value = periods.statistics[0].name if periods else "mean"
    return ZonalTable(
        zones=given,
        name=name_of(source),
        frame=frame if timed else replace(frame, time=None),
        roles=Roles(id=zones.roles.renamed(names).id, t="time" if timed else None, value=value),
        origin=origin_of(source, "zonal", field.settings, options),
        columns=own | columns,
    )


def as_zones(zones: Relation) -> RegionRelation:
    """Take points for regions, and refuse zones that have no shapes."""
    if not isinstance(zones, Relation):
        raise unexpected(zones, "the zones as a relation")
    if isinstance(zones, PointRelation):
        frame, roles = replace(zones.frame, time=None), Roles(id=zones.roles.id)
        return RegionRelation(
            name=zones.name, frame=frame, roles=roles, shapes=zones.shapes, columns=zones.properties
        )
    if not isinstance(zones, RegionRelation):
        raise StdbError(
            f"zones must be polygons, lines or points, but {zones.name} holds {zones.kind}; "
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


def _note_gaps(zones: Zoning, columns: Columns, times: Floats | None) -> None:
    """Explain results that are empty for every zone."""
    slicer, domain = zones.slicer, zones.slicer.field.domain
    empty = np.isnan(columns["min"]).reshape(-1, 1 if times is None else len(times)).all(axis=0)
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
