"""From any source to its field."""

from collections.abc import MutableMapping
from dataclasses import replace
from functools import partial
from typing import TypeAlias, Unpack

from stdb.geometry.arrays import Integers
from stdb.interpolation.circular import Directions, as_directions, note_directions
from stdb.interpolation.covariates import (
    FromRasters,
    measured_beside,
    parse_covariates,
    with_covariates,
)
from stdb.interpolation.samples import Samples, gather_samples
from stdb.interpolation.settings import OPTIONS, Method, MethodOptions
from stdb.relations.base import Relation, no_coordinates, unexpected
from stdb.relations.constraints import ConstraintRelation
from stdb.relations.field import Field
from stdb.relations.gridded import Gridded
from stdb.relations.multipoints import as_stations
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation
from stdb.relations.wide_tables import with_header_as_time
from stdb_formats.columns import to_floats
from stdb_formats.errors import UsageError
from stdb_formats.notes import flag, note, quietly

Source: TypeAlias = Relation | Field | Gridded


def interpolate(
    points: Source, *, value: str | None = None, **method: Unpack[MethodOptions]
) -> Field:
    """Return the field of a relation.

    Points are interpolated as the options say. Regions, Voronoi cells, constraints and grids
    define their field already, and take no method.

    >>> import stdb
    >>> points = stdb.PointRelation(x=[0, 4, 0, 4], y=[0, 0, 4, 4], v=[0, 8, 0, 8])
    >>> print(stdb.interpolate(points, method="idw", power=1).at(x=2, y=2))
    4.0
    """
    settings, points = Method(**method), with_header_as_time(as_stations(points), value)
    if isinstance(points, PointRelation):
        settings.check()
        samples, _ = samples_for(points.with_value(value), settings)
        return fit(samples, settings, points.fits)
    if given := [name for name, each in method.items() if OPTIONS[name].checked(each) is not None]:
        raise UsageError(
            f"{flag(given[0])} applies to points, but this source defines its own values"
        )
    if isinstance(points, Gridded):
        return points.as_field(value)
    return points if isinstance(points, Field) else _own_field(points, value)


def samples_for(points: PointRelation, method: Method) -> tuple[Samples, Integers]:
    """Gather samples as a method's options want them, and give the sample of each row."""
    rasters = parse_covariates(method.covariate)
    points = measured_beside(points, rasters)
    samples, sample_of = gather_samples(points)
    if method.circular:
        samples = as_directions(samples, to_floats(points.columns[samples.name]), sample_of)
    else:
        note_directions(samples)
    return with_covariates(samples, points, sample_of, rasters), sample_of


def fit(samples: Samples, method: Method, fits: MutableMapping[str, str] | None = None) -> Field:
    """Interpolate samples by a method. One that chooses another keeps its choice in ``fits``."""
    _check_together(method)
    if method.circular:
        return Directions(samples, method, partial(fit, fits=fits))
    if method.entry.chooses:
        method = method.entry.load().choose(samples, method, {} if fits is None else fits)
    covariates = {name: samples.covariates[name] for name in parse_covariates(method.covariate)}
    if samples.covariates:
        samples = replace(samples, covariates=covariates)
    method = _with_defaults(samples, method)

    if method.z_scale is not None and "z" not in samples.axes:
        raise UsageError(f"--z-scale needs a z, but {samples.name} has none; --z-col adds one")
    field = _in_own_unit(samples, method)
    if method.max_gap is not None and field.jumps_in_time:
        from stdb.interpolation.support import split_at_gaps

        with quietly():  # by reduction, each site has gaps of its own
            samples = split_at_gaps(samples, method.max_gap)
            field = _in_own_unit(samples, method.replace(**field.settings))
    if method.covariate:
        field = FromRasters(field, method.covariate)
    if method.outside is not None:
        from stdb.interpolation.outside import beyond_hull

        field = beyond_hull(field, samples, method)
    if method.max_distance is not None or method.max_gap is not None:
        from stdb.interpolation.support import supported

        field = supported(field, samples, method)
    if method.floor is not None or method.ceiling is not None:
        from stdb.interpolation.bounds import Bounded

        field = Bounded(field, method.floor, method.ceiling)
    if method.calibration == "local":
        from stdb.interpolation.calibration import Calibrated

        field = Calibrated(field, partial(fit, method=without_rasters(Method(**field.settings))))
    return field


def without_rasters(method: Method) -> Method:
    """Leave out the rasters of covariates, for estimates at samples, which carry their own."""
    return method.replace(covariate=list(parse_covariates(method.covariate)))


def _check_together(method: Method) -> None:
    if None not in (method.floor, method.ceiling) and method.floor >= method.ceiling:
        raise UsageError(f"--floor {method.floor:g} must be below --ceiling {method.ceiling:g}")
    for name in ("transform", "floor", "ceiling", "covariate") if method.circular else ():
        if getattr(method, name) not in (None, "none"):
            raise UsageError(f"{flag(name)} cannot be combined with --circular")


def _with_defaults(samples: Samples, method: Method) -> Method:
    """Add what goes with a variogram that is fitted. One that is given is taken at its word."""
    if OPTIONS["variogram"] not in method.entry.options:
        return method
    if method.variogram and method.entry.load().parse_variogram(method.variogram).complete:
        return method
    if (
        method.floor is None
        and samples.values.min() == 0
        and (method.ceiling is None or method.ceiling > 0)
    ):
        note(f"the least sample of {samples.name} is 0, so no estimate is less; --floor sets that")
        method = method.replace(floor=0.0)
    return method.replace(calibration=method.calibration or "local")


def _in_own_unit(samples: Samples, method: Method) -> Field:
    """Fit the method, on the transformed scale if there is one, and answer on the value's own."""
    own_fit = method.entry.load().fit
    if method.transform in (None, "none"):
        return _with_errors(own_fit(samples, method), method)
    from stdb.interpolation.transformed import BackTransformed, likeliest_transform, transform_for

    name = method.transform
    if name == "auto":
        with quietly():
            settled = Method(**own_fit(samples, method).settings)
            name = likeliest_transform(samples, lambda each: own_fit(each, settled))
        note(f"--transform {name} makes the samples of {samples.name} likeliest")
        return _in_own_unit(samples, method.replace(transform=name))
    transform = transform_for(samples, name)
    field = own_fit(replace(samples, values=transform.forward(samples.values)), method)
    return BackTransformed(_with_errors(field, method), samples, transform)


def _with_errors(field: Field, method: Method) -> Field:
    if method.calibration != "local":
        return field
    from stdb.interpolation.local_error import LocalError

    return LocalError(field, calibration="local")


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
