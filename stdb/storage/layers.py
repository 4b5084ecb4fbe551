"""Layers to relations and back."""

from dataclasses import replace

from formats.columns import take
from formats.records import Layer
from stdb.relations.base import Relation, Table
from stdb.relations.frame import WGS84, Frame, crs_text
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation
from stdb.relations.roles import Roles, fold, usual_column


def from_layer(layer: Layer, **flags: str) -> Relation:
    """Make a relation of a layer, with roles by the usual names."""
    columns = layer.columns
    names = {r: flags.get(f"{r}_col") or usual_column(r, columns) for r in ("x", "y", "t", "id")}
    roles = Roles(**names, z=flags.get("z_col"), value=flags.get("value"))
    frame = Frame(crs_text(flags.get("src_crs", layer.crs)))
    if roles.t:
        frame = replace(frame, time="calendar" if columns[roles.t].dtype.kind == "M" else "numeric")
    if layer.shapes is None and roles.x and roles.y:
        if frame.crs is None and fold(roles.y).startswith("lat"):
            frame = replace(frame, crs=WGS84)
        return PointRelation.from_columns(columns, roles=roles, frame=frame, name=layer.name)
    roles = replace(roles, x=None, y=None)
    if layer.shapes is None:
        return Table(columns=columns, roles=roles, frame=frame, name=layer.name)
    import shapely

    if set(shapely.get_type_id(layer.shapes).tolist()) - {-1} == {0}:
        return PointRelation.from_shapes(
            layer.shapes, columns, roles=roles, frame=frame, name=layer.name
        )
    return RegionRelation(
        shapes=layer.shapes, columns=columns, roles=roles, frame=frame, name=layer.name
    )


def to_layer(relation: Relation, *, tabular: bool = False) -> Layer:
    """Flatten a relation; regions with a time table become a row per region and time."""
    if isinstance(relation, PointRelation):
        if tabular:
            return Layer(relation.name, relation.columns, None, relation.crs)
        return Layer(relation.name, relation.properties, relation.shapes, relation.crs)
    if isinstance(relation, RegionRelation):
        columns, shapes = relation.columns, relation.shapes
        if table := relation.table:
            columns, shapes = take(columns, table.region) | table.columns, shapes[table.region]
        return Layer(relation.name, columns, shapes, relation.crs)
    assert isinstance(relation, Table)
    return Layer(relation.name, relation.columns)
