"""Edge D: constraint tuples cut at some times and merged into regions."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from stdb.analysis.results import checked_box
from stdb.analysis.zonal import as_zones, zonal
from stdb.converters.dissolve import Merger, Region
from stdb.geometry.polytopes import quotient
from stdb.interpolation.fields import interpolate
from stdb.relations.base import Relation, no_coordinates
from stdb.relations.constraints import ConstraintRelation
from stdb.relations.field import Field
from stdb.relations.frame import Frame
from stdb.relations.regions import RegionRelation, TimeTable
from stdb.relations.reproject import zones_in_crs
from stdb.relations.roles import Roles, value_candidates
from stdb.relations.times import choose_times, decode_times, spell_gaps
from stdb_formats.columns import (
    Column,
    as_column,
    names_with_room,
    renamed,
    unique_name,
)
from stdb_formats.errors import StdbError
from stdb_formats.notes import note, progress


def constraints_to_regions(
    relation: ConstraintRelation,
    *,
    time: Any = None,
    step: float | str | None = None,
    z: float | None = None,
    triangles: bool | None = None,
    bbox: Sequence[float] | None = None,
    zones: Relation | None = None,
    max_error: float | None = None,
) -> RegionRelation:
    """Return a region per time and set of constant attributes, or the means over ``zones``.

    An attribute that varies inside a region becomes its mean, weighted by area. Curved tuples are
    followed within ``max_error``. With ``triangles``, each tuple is a region of its own.
    """
    roles = relation.roles
    if roles.x is None or roles.y is None:
        raise no_coordinates(relation)
    if zones is not None:
        return over_zones(relation, zones, time=time, step=step, z=z, max_error=max_error)
    frame = relation.frame if roles.t else replace(relation.frame, time=None)
    merger = Merger(relation, checked_box(bbox, frame), max_error, z=z, apart=bool(triangles))
    times = choose_times(frame, relation.times, time, step)
    instants = [None] if times is None else times.tolist()
    found = [merger.at(instant) for instant in progress(instants, "merging", len(instants))]
    _report_gaps(relation, instants, found, boxed=bbox is not None, z=z)
    merger.report()

    regions = [region for each in found for region in each]
    columns = {
        name: _column(relation, name, [region.attributes[name] for region in regions])
        for name in merger.attributes
    }
    if times is not None and roles.t is not None:
        columns[roles.t] = decode_times(times, frame).repeat([len(each) for each in found])
    columns = {name: columns[name] for name in relation.variables if name in columns}
    return RegionRelation(
        name=relation.name,
        frame=frame,
        roles=Roles(t=roles.t, id=roles.id, value=roles.value, group=roles.group),
        shapes=np.array([region.shape for region in regions], dtype=object),
        columns=columns,
    )


def _report_gaps(
    relation: ConstraintRelation,
    instants: list[Any],
    found: list[list[Region]],
    *,
    boxed: bool,
    z: float | None,
) -> None:
    empty = [instant for instant, regions in zip(instants, found, strict=True) if not regions]
    if not empty:
        return
    message = f"{relation.name} has no tuple"
    if boxed:
        message += " in --bbox"
    if z is not None:
        message += f" at z = {z:g}"
    if relation.roles.t is not None:
        message += f" {spell_gaps(empty, relation.times, relation.frame)}"
    if len(empty) == len(instants) and (relation.roles.t is not None or z is not None):
        raise StdbError(message)
    note(message)


def _column(relation: ConstraintRelation, name: str, values: list[Any]) -> Column:
    """Give a column its variable's type, if its values still fit that."""
    declared = relation.types.get(name, "integer" if name == relation.roles.id else "real")
    if any(isinstance(value, str) for value in values) or declared == "text":
        return as_column(values, "text")
    reals = [quotient(*v.as_integer_ratio()) if isinstance(v, Fraction) else v for v in values]
    if declared in ("date", "datetime"):
        return decode_times(as_column(reals, "real"), Frame(time="calendar"))
    whole = all(value is None or (value % 1 == 0 and abs(value) < 2**63) for value in values)
    if declared in ("integer", "boolean") and whole:
        return as_column([None if value is None else int(value) for value in values], declared)
    return as_column(reals, "real")


def over_zones(
    source: ConstraintRelation | Field,
    zones: Relation,
    *,
    time: Any = None,
    step: float | str | None = None,
    z: float | None = None,
    max_error: float | None = None,
) -> RegionRelation:
    """Give each zone the mean of every numeric attribute, in a time table if there is time."""
    if isinstance(source, Field):
        fields, t = [source], unique_name("t", [source.domain.name])
    else:
        names = value_candidates(source.attributes, source.roles) or [source.value_name()]
        fields, t = [interpolate(source, value=name) for name in names], source.roles.t or "t"
    zones = zones_in_crs(as_zones(zones), fields[0].domain.frame.crs)
    bare = zones.replace(columns={})
    tables = [
        zonal(field, bare, time=time, step=step, z=z, max_error=max_error) for field in fields
    ]
    means = {table.name: table.columns["mean"] for table in tables}
    times = tables[0].columns["time"] if tables[0].roles.t else None
    own_names = names_with_room(zones.columns, means if times is None else [*means, t])
    own = renamed(zones.columns, own_names)
    table = None
    if times is not None:
        table = TimeTable(
            np.arange(len(zones)).repeat(len(times) // len(zones)), {t: times} | means
        )
    return RegionRelation(
        name=tables[0].name if isinstance(source, Field) else source.name,
        frame=replace(tables[0].frame, crs=zones.crs),
        roles=Roles(
            t=t if table else None,
            id=zones.roles.renamed(own_names).id,
            value=tables[0].name if len(tables) == 1 else None,
        ),
        shapes=zones.shapes,
        columns=own if table else own | means,
        table=table,
    )
