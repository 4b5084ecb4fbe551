"""Bringing a relation into another coordinate reference system."""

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

    return shapely.transform(shapes, move, include_z=None)
