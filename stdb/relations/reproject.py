"""Bringing a relation into another coordinate reference system."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from formats.errors import StdbError
from formats.notes import note
from stdb.geometry.arrays import Floats, Shapes
from stdb.relations.base import Relation, Table
from stdb.relations.frame import crs_label, crs_text, project, same_crs
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation

R = TypeVar("R", bound=Relation)


def in_crs(relation: R, crs: str | None, *, what: str = "the zones") -> R:
    """Reproject points or regions, vertex by vertex. With no CRS, they are taken to be in ``crs``.

    ``what`` names the relation in messages. An unknown ``crs`` changes nothing.
    """
    source, target = relation.crs, crs_text(crs)
    if target is None or isinstance(relation, Table):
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


def _projected(shapes: Shapes, source: str, target: str) -> Shapes:
    import shapely

    def move(vertices: Floats) -> Floats:
        x, y = project(vertices[:, 0], vertices[:, 1], source, target)
        return np.column_stack([x, y, vertices[:, 2:]])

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
        runs = 1 if kind < 3 else integer() * (kind == 3)
        for _ in range(runs):
            count = 1 if kind == 1 else integer()
            yield np.frombuffer(blob, "<f8", count * width, at).reshape(count, width)
            at += 8 * count * width
