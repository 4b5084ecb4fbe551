"""Bringing a relation into another coordinate reference system."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from stdb.geometry.arrays import Floats, Shapes
from stdb.relations.base import Relation, Table
from stdb.relations.frame import Frame, crs_label, crs_text, project, project_or_inf, same_crs
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation
from stdb_formats.errors import StdbError
from stdb_formats.longitudes import TURN, torn, wrap_longitudes
from stdb_formats.notes import counted, note

R = TypeVar("R", bound=Relation)

_WKB_POINT, _WKB_LINE, _WKB_POLYGON = 1, 2, 3
_CONTINENTAL = 1e6  # units of a projection; a shape that it tears apart is wider than this
_BULGE = 0.1  # share of a shape's size by which straight edges may leave its box


def in_crs(relation: R, crs: str | None, *, what: str = "the zones") -> R:
    """Reproject points or regions, vertex by vertex. With no CRS, they are taken to be in ``crs``.

    ``what`` names the relation in messages. An unknown ``crs`` changes nothing.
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
        x, y = project(relation.coordinates("x"), relation.coordinates("y"), source, target)
        return moved.replace(columns=relation.columns | {axes["x"]: x, axes["y"]: y}, fits={})
    if isinstance(relation, RegionRelation):
        return moved.replace(shapes=_projected(relation.shapes, source, target))
    raise StdbError(
        f"{what}: constraints in {crs_label(source)} would not stay linear in "
        f"{crs_label(target)}; reproject the points or regions that they came from, with --dst-crs"
    )


def zones_in_crs(zones: RegionRelation, crs: str | None, what: str = "the zones") -> RegionRelation:
    """Reproject zones, but for those on the far side of the Earth, which lose their shape.

    A projection for one country cannot show them, or stretches them over that country.
    """
    source, target = zones.crs, crs_text(crs)
    if source and target and not same_crs(source, target) and not Frame(target).geographic:
        far = _out_of_reach(zones.shapes, source, target)
        if far.any() and not far.all():
            note(f"{crs_label(target)} cannot show {counted(far.sum(), 'shape')} of {what}")
            zones = zones.replace(shapes=np.where(far, np.array(None), zones.shapes))
    return in_crs(zones, crs, what=what)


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


def _projected(shapes: Shapes, source: str, target: str) -> Shapes:
    moved = _moved(shapes, lambda x, y: project(x, y, source, target))
    if Frame(target).geographic and not Frame(source).geographic:
        # Shapes that cross the 180th meridian run past it, instead of back round the Earth.
        rows = torn(shapes, moved, lambda x, y: project_or_inf(x, y, source, target))
        moved[rows] = _moved(moved[rows], lambda x, y: (x % TURN, y))
    return moved


def _moved(shapes: Shapes, place: Callable[[Floats, Floats], tuple[Floats, Floats]]) -> Shapes:
    import shapely

    def move(vertices: Floats) -> Floats:
        return np.column_stack([*place(vertices[:, 0], vertices[:, 1]), vertices[:, 2:]])

    measured = shapely.has_m(shapes)
    moved = shapes.copy()
    moved[~measured] = shapely.transform(shapes[~measured], move, include_z=None)
    # Shapely drops M when it transforms, and takes it back from WKB only.
    blobs = [
        bytearray(blob) for blob in shapely.to_wkb(shapes[measured], byte_order=1, flavor="iso")
    ]
    for blob in blobs:
        for vertices in _vertex_views(blob):
            vertices[:] = move(vertices)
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
