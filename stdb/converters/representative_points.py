"""Regions, Voronoi cells and constraints as points."""

from dataclasses import replace
from typing import Any

import numpy as np
import shapely
from shapely import GeometryType

from stdb.analysis.results import checked_box
from stdb.constraints.pieces import plain_simplices, rounded
from stdb.geometry.arrays import Bounds, Floats, Shapes
from stdb.interpolation.fields import interpolate
from stdb.relations.constraints import ConstraintRelation, relation_pieces
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation, VoronoiRelation, flat_regions
from stdb.relations.roles import Roles
from stdb.relations.times import choose_times, decode_times
from stdb_formats.columns import (
    Columns,
    names_with_room,
    renamed,
    take,
    to_floats,
    unique_name,
)
from stdb_formats.errors import StdbError
from stdb_formats.longitudes import centroids
from stdb_formats.notes import listed, note

_NOWHERE = shapely.Point(np.nan, np.nan)  # keeps the row of a region that has no shape


def regions_to_points(regions: RegionRelation) -> PointRelation:
    """Return a point of each region, with a row for each of its times.

    That is the site of a Voronoi cell of order 1, each point of a multipoint, the middle of a
    line, and the centroid of a polygon unless it lies outside.
    """
    if isinstance(regions, VoronoiRelation) and regions.order == 1:
        regions = _at_sites(regions)
    columns, points = flat_regions(regions.replace(shapes=_representatives(regions)))
    points, row = shapely.get_parts(points, return_index=True)
    names = names_with_room(columns, ["x", "y"])
    attributes, roles = renamed(take(columns, row), names), regions.roles.renamed(names)
    return PointRelation.from_shapes(
        points, attributes, roles=roles, frame=regions.frame, name=regions.name
    )


def _representatives(regions: RegionRelation) -> Shapes:
    shapes = regions.shapes
    kinds = shapely.get_type_id(shapes)
    points = centroids(shapes, geographic=regions.frame.geographic)
    astray = ~shapely.intersects(shapes, points)
    points[astray] = shapely.point_on_surface(shapes[astray])
    lines = np.isin(kinds, (GeometryType.LINESTRING, GeometryType.MULTILINESTRING))
    points[lines] = shapely.line_interpolate_point(shapes[lines], 0.5, normalized=True)
    points = np.where(np.isin(kinds, (GeometryType.POINT, GeometryType.MULTIPOINT)), shapes, points)
    return np.where(shapely.get_num_coordinates(shapes) > 0, points, _NOWHERE)


def _at_sites(cells: VoronoiRelation) -> RegionRelation:
    """Put the sites in place of their cells, unless reprojecting has left their columns behind."""
    columns = dict(cells.columns)
    if not {"site_1", "x_1", "y_1"} <= columns.keys():
        return cells
    sites = shapely.points(to_floats(columns.pop("x_1")), to_floats(columns.pop("y_1")))
    if not shapely.intersects(cells.shapes, sites).any():
        note("x_1 and y_1 are not in the CRS of the cells, so their centroids stand for the sites")
        return cells
    key = unique_name("site", cells.attributes)
    columns = {key: columns.pop("site_1")} | columns
    columns = {name: column for name, column in columns.items() if name not in ("cell", "diagram")}
    return cells.replace(shapes=sites, columns=columns, roles=replace(cells.roles, id=key))


def varies_in_space(relation: ConstraintRelation) -> bool:
    """Whether a relation is a surface, as opposed to shapes that have one value at a time."""
    if relation.tuple_source.sample_points is not None:
        return True
    spatial = len(relation.roles.axes) - (relation.roles.t is not None)
    return any(
        piece.curved or any(any(row[:spatial]) for row in piece.values.values())
        for piece in relation_pieces(relation).pieces
    )


def surface_to_points(
    relation: ConstraintRelation, *, time: Any = None, step: Any = None, bbox: Bounds | None = None
) -> PointRelation:
    """Return the corners of the tuples with their values, or those places at given times.

    The corners of an interpolation by shape functions are its samples.
    """
    field, axes = interpolate(relation), relation.roles.axes
    points = _corners(relation, checked_box(bbox, relation.frame))
    if time is not None or step is not None:
        times = choose_times(relation.frame, field.times, time, step)
        assert times is not None
        places = np.unique(points[:, :-1], axis=0)
        points = np.column_stack([places.repeat(len(times), axis=0), np.tile(times, len(places))])
    elif "t" in axes and not np.isfinite([field.domain.lower[-1], field.domain.upper[-1]]).all():
        raise StdbError(f"{relation.name} has no end in time; give --time T")
    values = field.evaluate(points)
    points, values = points[~np.isnan(values)], values[~np.isnan(values)]
    if not values.size:
        raise StdbError(f"{relation.name} has no value at its corners; check --time and --bbox")

    name = field.domain.name
    if others := [each for each in relation.variables if each not in (*axes.values(), name)]:
        note(f"left out {listed(others)}, since a corner can belong to several tuples")
    columns: Columns = dict(zip(axes.values(), points.T.copy(), strict=True))
    if "t" in axes:
        columns[axes["t"]] = decode_times(points[:, -1], relation.frame)
    return PointRelation.from_columns(
        columns | {name: values}, roles=Roles(**axes, value=name), frame=relation.frame
    )


def _corners(relation: ConstraintRelation, bbox: Bounds | None) -> Floats:
    """List the distinct corners of the tuples, as cut by a box, or their samples if known."""
    if bbox is None and (samples := relation.tuple_source.sample_points) is not None:
        return samples
    if bbox is None and relation.bounds is None:
        raise StdbError(f"{relation.name} is unbounded; --bbox W,S,E,N gives it corners")
    count = len(relation.roles.axes)
    lower, upper = [-np.inf] * count, [np.inf] * count
    if bbox is not None:
        lower[:2], upper[:2] = bbox[:2], bbox[2:]
    pieces = relation_pieces(relation).cut({}, lower, upper)
    plain, corners = plain_simplices(pieces, count)
    shapes = (pieces[i].polytope(count) for i in np.flatnonzero(~plain))
    more = [corner for shape in shapes if shape for corner, _ in shape.corners if corner[-1]]
    rows = np.concatenate(
        [corners.reshape(-1, count + 1), np.array(more, object).reshape(-1, count + 1)]
    )
    return np.unique(rounded(rows), axis=0)
