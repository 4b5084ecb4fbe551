"""From any kind of relation to any other, through the edges between."""

from typing import Any

from stdb.interpolation.fields import Source, interpolate
from stdb.relations.base import Relation
from stdb.relations.constraints import ConstraintRelation


def to_constraints(source: Source, **options: Any) -> ConstraintRelation:
    """Convert a relation or a field to constraint tuples."""
    from stdb.relations.mesh_field import surface_relation

    if isinstance(source, ConstraintRelation):
        return source
    field = interpolate(source, **options)
    name = source.name if isinstance(source, Relation) else field.domain.name
    settings = dict(field.settings)
    origin = {"source": name, "method": settings.pop("method", None), "options": settings}
    return surface_relation(field).replace(name=name, origin=origin)
