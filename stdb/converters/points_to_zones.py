"""Edge B: the mean and count of the samples in each of some given regions."""

import numpy as np

from stdb.analysis.weights import membership
from stdb.converters.clip_area import polygons_of
from stdb.converters.site_network import means_by, measurements
from stdb.relations.base import Relation
from stdb.relations.mixtures import check_one_quantity
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation, TimeTable
from stdb.relations.roles import Roles
from stdb.relations.times import decode_times
from stdb_formats.columns import Columns, joint_codes, names_with_room, renamed, unique_name
from stdb_formats.errors import StdbError
from stdb_formats.notes import counted, note


def points_to_zones(points: PointRelation, zones: Relation) -> RegionRelation:
    """Give each zone the mean and the count of the rows in it, per time if they have times."""
    regions, values = polygons_of(zones, points.frame, "--zones"), measurements(points)
    x, y = points.coordinates("x"), points.coordinates("y")
    times = points.coordinates("t") if points.roles.t else np.zeros(len(points))
    known = np.isfinite(list(values.values()) or [x]).any(axis=0) & np.isfinite(x + y + times)
    rows = np.flatnonzero(known)
    if missing := len(points) - len(rows):
        note(f"left out {counted(missing, 'row')} with no coordinate or no value")
    row, zone = membership(x[rows], y[rows], regions.shapes, points.frame.geographic)
    if not row.size:
        raise StdbError(f"no point of {points.name} lies in {regions.name}; check the CRS of both")
    if outside := len(rows) - len(np.unique(row)):
        note(f"{counted(outside, 'row lies', 'rows lie')} in no zone")
    row = rows[row]
    alike = joint_codes([points.columns[name] for name in points.roles.axes.values()], len(points))
    sample_of = np.where(np.bincount(row, minlength=len(points)) > 0, alike, -1)
    for name, each in values.items():
        check_one_quantity(points, name, each, sample_of)

    observed: Columns = {}
    region, group = np.arange(len(regions)), zone
    if points.roles.t is not None:
        sampled, step = np.unique(times[row], return_inverse=True)
        keys, group = np.unique(zone * len(sampled) + step, return_inverse=True)
        region, step = np.divmod(keys, len(sampled))
        observed[points.roles.t] = decode_times(sampled[step], points.frame)
    observed |= {name: means_by(group, each[row], len(region)) for name, each in values.items()}
    count = unique_name("count", observed)
    observed[count] = np.bincount(group, minlength=len(region))

    names = names_with_room(regions.columns, observed)
    columns = renamed(regions.columns, names)
    value = None if len(values) > 1 else next(iter(values), count)
    return RegionRelation(
        name=points.name,
        frame=points.frame,
        roles=Roles(id=regions.roles.renamed(names).id, t=points.roles.t, value=value),
        shapes=regions.shapes,
        columns=columns if points.roles.t else columns | observed,
        table=TimeTable(region, observed) if points.roles.t else None,
    )


def sites_as_regions(points: PointRelation) -> RegionRelation:
    """Make a region of one point for each row, with an id that the rows of a site share."""
    columns, roles = points.properties, points.roles
    if (key := roles.id) is None:
        places = np.column_stack([points.coordinates("x"), points.coordinates("y")])
        key = unique_name("id", columns)
        columns = {key: np.unique(places, axis=0, return_inverse=True)[1] + 1} | columns
    return RegionRelation(
        name=points.name,
        frame=points.frame,
        roles=Roles(t=roles.t, id=key, value=roles.value, group=roles.group),
        shapes=points.shapes,
        columns=columns,
    )
