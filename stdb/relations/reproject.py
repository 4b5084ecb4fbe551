"""Bringing a relation into another coordinate reference system."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from stdb.geometry.arrays import Floats, Integers, Shapes
from stdb.relations.base import Relation, Table
from stdb.relations.frame import (
    EARTH_RADIUS,
    Frame,
    crs_label,
    crs_text,
    parse_crs,
    project,
    project_or_inf,
    same_crs,
)
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation
from stdb_formats.columns import to_floats
from stdb_formats.errors import StdbError
from stdb_formats.longitudes import HALF_TURN, TURN, torn, wrap_longitudes
from stdb_formats.notes import counted, note
from stdb_formats.transformations import height_axis, new_heights, note_doubts

R = TypeVar("R", bound=Relation)

_WKB_POINT, _WKB_LINE, _WKB_POLYGON = 1, 2, 3
_CONTINENTAL = 1e6  # units of a projection; a shape that it tears apart is wider than this
_STRAY, _ZONE_STRAY = 1000.0, 100.0  # metres; zones are measured, and their vertices never shown
_FOLLOWED = 10.0  # metres, within which an edge that gets more vertices follows its course
_SHORT = 10_000.0  # metres; such an edge is as good as straight in any frame
_BULGE = 0.1  # share of a shape's size by which straight edges may leave its box


def in_crs(relation: R, crs: str | None, *, what: str = "the zones", stray: float = _STRAY) -> R:
    """Reproject points or regions. With no CRS, they are taken to be in ``crs``.

    ``what`` names the relation in messages. An unknown ``crs`` changes nothing. An edge gets more
    vertices if it would otherwise ``stray`` from its course by that many metres.
    """
    source, target = relation.crs, crs_text(crs)
    if isinstance(relation, Table):
        return relation
    if target is None:
        if source is not None:
            note(f"{what} cannot be reprojected, since the source has no CRS; --src-crs gives it")
        return relation
    moved = relation.replace(frame=replace(relation.frame, crs=target))
    if source is None:
        note(f"no CRS is given for {what}: taking {crs_label(target)}")
        return moved
    if same_crs(source, target):
        return moved
    if isinstance(relation, PointRelation):
        axes = relation.roles.axes
        old = relation.coordinates("x"), relation.coordinates("y")
        new = dict(zip((axes["x"], axes["y"]), project(*old, source, target), strict=True))
        note_doubts(*old, source, target)
        if (z := relation.roles.height or relation.roles.z) and height_axis(source):
            new[z] = new_heights(*old, to_floats(relation.columns[z]), source, target)
        return moved.replace(columns=relation.columns | new, fits={})
    if isinstance(relation, RegionRelation):
        return moved.replace(shapes=_projected(relation.shapes, source, target, stray, what))
    raise StdbError(
        f"{what}: constraints in {crs_label(source)} would not stay linear in "
        f"{crs_label(target)}; reproject the points or regions that they came from, with --dst-crs"
    )


def zones_in_crs(zones: RegionRelation, crs: str | None, what: str = "the zones") -> RegionRelation:
    """Reproject zones, but for those on the far side of the Earth, which lose their shape.

    A projection for one country cannot show them, or stretches them over that country.
    """
    from stdb.geometry.long_edges import over_the_poles

    source, target = zones.crs, crs_text(crs)
    if source and target and not same_crs(source, target) and not Frame(target).geographic:
        far = _out_of_reach(zones.shapes, source, target)
        if far.any() and not far.all():
            note(f"{crs_label(target)} cannot show {counted(far.sum(), 'shape')} of {what}")
            zones = zones.replace(shapes=np.where(far, np.array(None), zones.shapes))
    if source and Frame(source).geographic and (target is None or Frame(target).geographic):
        zones = zones.replace(shapes=over_the_poles(zones.shapes))
    return in_crs(zones, crs, what=what, stray=_ZONE_STRAY)


def _out_of_reach(shapes: Shapes, source: str, target: str) -> NDArray[np.bool_]:
    """Mark the shapes that have no image, or whose image is about some other place."""
    import shapely

    images = shapely.transform(
        shapes, lambda v: np.column_stack(project_or_inf(v[:, 0], v[:, 1], source, target))
    )
    boxes = shapely.bounds(images)
    far = np.asarray(np.isinf(boxes).any(axis=1))
    finite = np.flatnonzero(~far)
    wide = finite[(boxes[finite, 2:] - boxes[finite, :2]).max(axis=1) > _CONTINENTAL]
    parts, owners = shapely.get_parts(images[wide], return_index=True)
    x, y = shapely.bounds(shapely.point_on_surface(parts))[:, :2].T
    inner = np.column_stack(project_or_inf(x, y, target, source))
    low, high = np.hsplit(shapely.bounds(shapes[wide[owners]]), 2)
    inner[np.isinf(inner)] = np.nan
    if Frame(source).geographic:
        inner[:, 0] = wrap_longitudes(inner[:, 0], (low + high)[:, 0] / 2)
    slack = _BULGE * (high - low).max(axis=1, keepdims=True)
    at_home = ((low - slack <= inner) & (inner <= high + slack)).all(axis=1)
    far[wide[owners[~at_home & ~np.isnan(x)]]] = True
    return far


def _projected(shapes: Shapes, source: str, target: str, stray: float, what: str) -> Shapes:
    import shapely

    from stdb.geometry.long_edges import over_the_poles, subdivided

    def move(vertices: Floats) -> Floats:
        x, y, *rest = vertices.T
        if rest and height_axis(source):
            rest[0] = new_heights(x, y, rest[0], source, target)
        return np.column_stack([*project(x, y, source, target), *rest])

    pieces = partial(_pieces, source=source, target=target, stray=stray)
    dense, count = subdivided(shapes, pieces, _SHORT / _metres(source))
    if count and stray == _STRAY:
        note(f"{counted(count, 'shape')} of {what} got more vertices, since long edges bend")
    moved = _moved(dense, move)
    west, south, _, _ = shapely.bounds(shapes).T
    note_doubts(west, south, source, target)
    if Frame(target).geographic and not Frame(source).geographic:
        moved = over_the_poles(moved)
        # Shapes that cross the 180th meridian run past it, instead of back round the Earth.
        rows = np.flatnonzero(
            shapely.get_num_coordinates(moved) == shapely.get_num_coordinates(dense)
        )
        rows = rows[
            torn(dense[rows], moved[rows], lambda x, y: project_or_inf(x, y, source, target))
        ]
        moved[rows] = _moved(moved[rows], lambda v: np.column_stack([v[:, 0] % TURN, v[:, 1:]]))
    elif count:  # the two sides of a box round a pole come to lie on one another
        rows = np.flatnonzero(dense != shapes)
        rows = rows[~shapely.is_valid(moved[rows]) & shapely.is_valid(shapes[rows])]
        moved[rows] = shapely.make_valid(moved[rows], method="structure", keep_collapsed=False)
    return moved


def _pieces(starts: Floats, ends: Floats, source: str, target: str, stray: float) -> Integers:
    """Say into how many pieces to cut each edge, so that their images follow the edge's."""
    along = starts + np.linspace(0, 1, 5)[:, None, None] * (ends - starts)
    x, y = project_or_inf(along[..., 0].ravel(), along[..., 1].ravel(), source, target)
    with np.errstate(invalid="ignore", divide="ignore"):
        images = x.reshape(5, -1) + 1j * y.reshape(5, -1)
        if Frame(target).geographic:
            images.real = np.unwrap(images.real, period=TURN, axis=0)
        chord, offsets = images[-1] - images[0], images[1:-1] - images[0]
        shares = np.nan_to_num((offsets / chord).real).clip(0, 1)
        strays = np.abs(offsets - shares * chord).max(axis=0) * _metres(target)
    bends = np.isfinite(strays) & (strays > stray)
    if Frame(source).geographic:  # an edge from 179 to -179 takes the short way
        widths = np.abs(ends - starts)[:, 0]
        bends &= (widths <= HALF_TURN) | (widths == TURN)
        # Where the target is cut, the images of short edges leap across the map.
        bends &= strays < 2 * _metres(source) * np.hypot(*(ends - starts).T)
    return np.ceil(np.sqrt(np.where(bends, strays, _FOLLOWED) / _FOLLOWED)).astype(np.int64)


def _metres(crs: str) -> float:
    """Return the length of a unit of x and y; that of an angle on a great circle."""
    unit = parse_crs(crs).axis_info[0].unit_conversion_factor
    return unit * EARTH_RADIUS if Frame(crs).geographic else unit


def _moved(shapes: Shapes, move: Callable[[Floats], Floats]) -> Shapes:
    """Change rows of x, y and any z. M is kept."""
    import shapely

    measured = shapely.has_m(shapes)
    moved = shapes.copy()
    moved[~measured] = shapely.transform(shapes[~measured], move, include_z=None)
    # Shapely drops M when it transforms, and takes it back from WKB only.
    blobs = [
        bytearray(blob) for blob in shapely.to_wkb(shapes[measured], byte_order=1, flavor="iso")
    ]
    for blob in blobs:
        for vertices in _vertex_views(blob):
            vertices[:, :-1] = move(vertices[:, :-1])
    moved[measured] = shapely.from_wkb(np.array(list(map(bytes, blobs)), dtype=object))
    return moved


def _vertex_views(blob: bytearray) -> Iterator[Floats]:
    """Yield each run of vertices in little-endian ISO WKB, as an array that writes through."""
    at = 0

    def integer() -> int:
        nonlocal at
        at += 4
        return int.from_bytes(blob[at - 4 : at], "little")

    while at < len(blob):
        at += 1  # the byte order
        extra, kind = divmod(integer(), 1000)
        width = (2, 3, 3, 4)[extra]
        # A collection's members simply follow its count.
        parts = 1 if kind in (_WKB_POINT, _WKB_LINE) else integer()
        for _ in range(parts if kind <= _WKB_POLYGON else 0):
            count = 1 if kind == _WKB_POINT else integer()
            yield np.frombuffer(blob, "<f8", count * width, at).reshape(count, width)
            at += 8 * count * width
