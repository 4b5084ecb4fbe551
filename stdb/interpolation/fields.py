"""From any source to its field."""

from collections.abc import MutableMapping
from typing import TypeAlias, Unpack

from stdb.interpolation.samples import Samples, gather_samples
from stdb.interpolation.settings import OPTIONS, Method, MethodOptions
from stdb.relations.base import Relation, no_coordinates, unexpected
from stdb.relations.constraints import ConstraintRelation
from stdb.relations.field import Field
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation
from stdb_formats.errors import UsageError
from stdb_formats.notes import flag

Source: TypeAlias = Relation | Field


def interpolate(
    points: Source, *, value: str | None = None, **method: Unpack[MethodOptions]
) -> Field:
    """Return the field of a relation.

    Points are interpolated as the options say. Regions, Voronoi cells and constraints define their
    field already, and take no method.

    >>> import stdb
    >>> points = stdb.PointRelation(x=[0, 4, 0, 4], y=[0, 0, 4, 4], v=[0, 8, 0, 8])
    >>> print(stdb.interpolate(points, method="idw", power=1).at(x=2, y=2))
    4.0
    """
    settings = Method(**method)
    if isinstance(points, PointRelation):
        settings.check()
        samples, _ = gather_samples(points.with_value(value))
        return fit(samples, settings, points.fits)
    if given := [name for name, each in method.items() if OPTIONS[name].checked(each) is not None]:
        raise UsageError(
            f"{flag(given[0])} applies to points, but this source defines its own values"
        )
    return points if isinstance(points, Field) else _own_field(points, value)


def fit(samples: Samples, method: Method, fits: MutableMapping[str, str] | None = None) -> Field:
    """Interpolate samples by a method. One that chooses another keeps its choice in ``fits``."""
    if method.entry.chooses:
        method = method.entry.load().choose(samples, method, {} if fits is None else fits)
    field: Field = method.entry.load().fit(samples, method)
    if method.outside is None:
        return field
    from stdb.interpolation.outside import beyond_hull

    return beyond_hull(field, samples, method)


def _own_field(relation: Relation, value: str | None) -> Field:
    if isinstance(relation, RegionRelation):
        from stdb.relations.region_field import region_field

        return region_field(relation.with_value(value))
    if isinstance(relation, ConstraintRelation) and relation.roles.x and relation.roles.y:
        relation = relation.with_value(value)
        field: Field | None = relation.tuple_source.field(relation.value_name())
        if field is not None:
            return field
        from stdb.relations.tuple_field import tuple_field

        return tuple_field(relation)
    if isinstance(relation, Relation):
        raise no_coordinates(relation)
    raise unexpected(relation, "a field or a relation")
