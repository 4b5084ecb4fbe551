"""Layers to relations and back."""

from dataclasses import replace

import numpy as np

from stdb.reading.options import Reading
from stdb.reading.places import coordinate_names
from stdb.reading.roles import with_roles
from stdb.relations.base import Relation, Table
from stdb.relations.frame import Frame, crs_text
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation, flat_regions
from stdb.relations.roles import Roles
from stdb_formats.columns import to_floats
from stdb_formats.errors import UsageError
from stdb_formats.records import Layer
from stdb_formats.wkt import columns_with_wkt


def with_usual_roles(bare: Relation) -> Relation:
    """Give a bare relation its roles by the usual names."""
    return with_roles(bare, Reading(), bare.name, guess=True)


def bare_relation(layer: Layer, *, tabular: bool = False) -> Relation:
    """Make a relation of a layer, with no roles but those of its geometry.

    In a ``tabular`` format, points whose coordinates are also columns get no second pair.
    """
    frame, name = Frame(crs_text(layer.crs)), layer.name
    if layer.shapes is None:
        return Table(columns=layer.columns, frame=frame, name=name)
    import shapely

    kinds = shapely.get_type_id(layer.shapes)
    if kinds.max(initial=-1) != shapely.GeometryType.POINT:
        return RegionRelation(shapes=layer.shapes, columns=layer.columns, frame=frame, name=name)
    shapes = np.where(shapely.is_empty(layer.shapes), np.array(None), layer.shapes)
    points = PointRelation.from_shapes(shapes, layer.columns, roles=Roles(), frame=frame, name=name)
    return _without_copies(points) if tabular else points


def _without_copies(points: PointRelation) -> PointRelation:
    """Let columns that equal the geometry's ordinates stand for them."""
    columns, roles = dict(points.columns), points.roles
    own = {name: c for name, c in points.properties.items() if c.dtype.kind in "if"}
    usual = coordinate_names(own) or ()
    for role in ("x", "y", "height", "measure"):
        if (ordinate := getattr(roles, role)) is None:
            continue
        values = columns[ordinate]
        placed = ~np.isnan(values)
        equal = [n for n, c in own.items() if np.array_equal(to_floats(c)[placed], values[placed])]
        # Few distinct values might be equal by chance, so then the name must agree too.
        telling = len(np.unique(values[placed])) > 2
        named = [name for name in equal if name in usual or name == ordinate[0]]
        if copies := named or (equal if telling else []):
            del columns[ordinate], own[copies[0]]
            roles = replace(roles, **{role: copies[0]})
    return points.replace(columns=columns, roles=roles)


def to_layer(relation: Relation, *, tabular: bool = False) -> Layer:
    """Flatten a relation; regions with a time table become a row per region and time.

    A ``tabular`` layer has columns only: points keep their coordinates, and other shapes are WKT.
    """
    name, crs = relation.name, relation.crs
    if isinstance(relation, Table):
        return Layer(name, relation.columns)
    if isinstance(relation, PointRelation):
        if tabular:
            return Layer(name, relation.columns, None, crs)
        return Layer(name, relation.properties, relation.shapes, crs)
    if not isinstance(relation, RegionRelation):
        raise UsageError(f"{name} holds constraints, not rows; --to regions or points makes rows")
    layer = Layer(name, *flat_regions(relation), crs)
    return Layer(name, columns_with_wkt(layer), None, crs) if tabular else layer
