"""Every kind of relation, and any field, as a predicate."""

import functools
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import asdict, replace

import numpy as np

from stdb.interpolation.fields import Source, interpolate
from stdb.interpolation.settings import METHODS
from stdb.queries.aggregation.measures import EXACT_TUPLES
from stdb.queries.engine.blocks import Block
from stdb.queries.engine.conditions import Sample
from stdb.queries.engine.tuple_blocks import tuple_blocks
from stdb.queries.engine.tuple_pool import TuplePool
from stdb.queries.predicates import GEOMETRY, ROW, Predicate
from stdb.queries.values.expressions import hidden
from stdb.queries.values.vectors import Vector
from stdb.queries.variable_types import Sort
from stdb.relations.base import Relation, Table, column_types
from stdb.relations.constraints import ConstraintRelation
from stdb.relations.field import Field
from stdb.relations.frame import Frame
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation, VoronoiRelation
from stdb.relations.roles import Roles
from stdb.relations.zonal_table import table_behind
from stdb_formats.columns import Columns, ColumnType, unique_name
from stdb_formats.errors import StdbError

PARTS = ("_attributes", "_times")  # the suffixes under which MLPQ text has a relation's tables

_NUMBER = hidden("id", "number")  # stands in for an id that rows lack


def as_predicate(name: str, source: Source) -> Predicate:
    """Wrap a relation or a field."""
    match source:
        case Field():
            return _field(name, source)
        case ConstraintRelation():
            return _constraints(name, source)
        case RegionRelation() if table := table_behind(source):
            return _rows_first(as_predicate(name, table), _regions(name, source))
        case RegionRelation():
            return _key_optional(_regions(name, source), source)
        case PointRelation():
            return _key_optional(_points(name, source), source)
    assert isinstance(source, Table)
    return _key_optional(_table(name, source.columns, _sorts(source), len(source)), source)


def _rows_first(rows: Predicate, regions: Predicate) -> Predicate:
    """Answer from a table's rows, unless the query asks for the shapes that they have."""
    return replace(
        regions,
        blocks=lambda used: (rows if {*used} <= {*rows.sorts} else regions).blocks(used),
        forms=[*rows.forms, *regions.forms],
    )


def _key_optional(predicate: Predicate, relation: Relation) -> Predicate:
    """Let a layer have the same forms whether or not its key is shown as a column."""
    if (key := relation.roles.key) in (None, relation.roles.id):
        return predicate
    forms = predicate.forms
    without = [tuple(column for column in form if column != key) for form in forms]
    return replace(predicate, forms=list(dict.fromkeys([forms[0], *without, *forms])))


def part_predicate(name: str, source: Source, part: str) -> Predicate | None:
    """Wrap the attributes of points or regions, or the time table of regions, by their id."""
    if not isinstance(source, PointRelation | RegionRelation):
        return None
    columns, key = dict(source.columns), source.roles.id
    ids = columns[key] if key in columns else np.arange(len(source)) + 1
    sorts = _sorts(source)
    if part == "_times":
        if not isinstance(source, RegionRelation) or source.table is None:
            return None
        columns, ids = source.table.columns, ids[source.table.region]
    elif isinstance(source, PointRelation):
        drawn = (source.roles.x, source.roles.y, source.roles.t)
        columns = {name: column for name, column in columns.items() if name not in drawn}
    link = unique_name(key or "id", columns) if key not in columns else _NUMBER
    sorts = {link: Sort(column_types({link: ids})[link], "id")} | {n: sorts[n] for n in columns}
    table = _table(name, {link: ids} | columns, sorts, len(ids))
    forms = [tuple(columns)] * (key in columns) + [table.columns]
    return _key_optional(replace(table, forms=forms), source)


def _sorts(relation: Relation) -> dict[str, Sort]:
    return _sorts_in(relation.attributes, relation.roles, relation.frame)


def _sorts_in(types: Mapping[str, ColumnType], roles: Roles, frame: Frame) -> dict[str, Sort]:
    role_of = {name: role for role, name in reversed(asdict(roles).items())}
    sorts = {}
    for name, kind in types.items():
        role = role_of.get(name)
        if role == "t" and frame.time == "calendar" and kind in ("real", "integer"):
            kind = "date"
        sorts[name] = Sort(kind, role, frame.crs if role in ("x", "y") else None)
    return sorts


def _value(relation: Relation) -> str | None:
    try:
        return relation.value_name()
    except StdbError:
        return None


def _complete(forms: Iterable[Iterable[str | None]]) -> list[tuple[str, ...]]:
    """Keep the forms whose every role has a column of its own."""
    listed = [tuple(form) for form in forms]
    return list(dict.fromkeys(f for f in listed if None not in f and len({*f}) == len(f)))  # type: ignore[misc]


def _table(name: str, columns: Columns, sorts: Mapping[str, Sort], size: int) -> Predicate:
    vector = functools.cache(lambda column: Vector.from_column(columns[column]))

    def blocks(used: Collection[str]) -> list[Block]:
        return [Block(size, {name: vector(name) for name in used if name != ROW}).numbered(ROW)]

    return Predicate(name, {**sorts, ROW: Sort()}, blocks, [tuple(columns)], (ROW,))


def _points(name: str, points: PointRelation) -> Predicate:
    points = points.measured() if points.roles.value else points
    value, roles = _value(points), points.roles
    sorts = _sorts(points.with_value(value)) | {_NUMBER: Sort("integer", "id")}
    table = _table(name, points.columns | {_NUMBER: np.arange(len(points)) + 1}, sorts, len(points))
    key, axes = roles.id or _NUMBER, list(roles.axes.values())
    drawn = [key, *(name for name in axes if name != roles.z)]
    return replace(
        table, forms=_complete([points.columns, [*axes, value], [key, *axes, value], drawn])
    )


def _regions(name: str, regions: RegionRelation, *, tiling: bool = False) -> Predicate:
    from stdb.queries.sources.region_blocks import RegionBlocks

    regions = regions.measured() if regions.roles.value else regions
    value, names = _value(regions), regions.attributes
    key = regions.roles.id if regions.roles.id in regions.columns else unique_name("id", names)
    x, y = (unique_name(axis, names) for axis in (regions.roles.x or "x", regions.roles.y or "y"))
    roles = replace(regions.roles, id=key, x=x, y=y, z=None, value=value)
    if key not in regions.columns:
        regions = regions.replace(columns={key: np.arange(len(regions)) + 1} | regions.columns)
    observed = regions.table.columns if regions.table else {}
    axes = [x, y, *filter(None, [roles.t])]
    every = list(dict.fromkeys([key, *axes, *observed, *regions.columns]))
    plane: dict[str, ColumnType] = {x: "real", y: "real"}
    sorts = _sorts_in(plane | regions.attributes, roles, regions.frame)
    blocks = RegionBlocks(regions, x, y, tiling or isinstance(regions, VoronoiRelation))
    others = [column for column in every if column not in (*axes, roles.key) and column in names]
    # The papers list a map as (x, y, v), where v may be a class rather than a number.
    mapped = value or next(iter(others[-1:] if len({*others} - {key}) < 2 else ()), None)
    forms = _complete([every, [key, x, y], [*axes, mapped], [key, *axes, mapped]])
    sorts |= {ROW: Sort(), GEOMETRY: Sort("binary", "geometry", regions.crs)}
    return Predicate(name, sorts, blocks, forms, (ROW,))


def _constraints(name: str, relation: ConstraintRelation) -> Predicate:
    roles, names = relation.roles, relation.variables
    axes, forms = list(roles.axes.values()), [names]
    if was_regions := bool(relation.origin.get("method") and roles.id and roles.x and roles.y):
        forms = _complete(
            [
                names,
                [roles.id, roles.x, roles.y],
                [*axes, roles.value],
                [roles.id, *axes, roles.value],
            ]
        )
    source = relation.tuple_source
    if (regions := source.regions) is not None:
        regions = regions.replace(roles=replace(regions.roles, x=roles.x, y=roles.y))
        return replace(_regions(name, regions, tiling=source.tiling), name=name, forms=forms)

    @functools.cache
    def blocks() -> list[Block]:
        if _is_interpolation(relation):
            sampled = (*axes, str(roles.value))
            field = interpolate(relation)
            pool = functools.cache(lambda: TuplePool(sampled, source))
            return [Block(conditions=(Sample(sampled, field, pool),))]
        found = tuple_blocks(Block(len(relation)), relation.tuples, names, tidy=False)
        if was_regions and len(relation) > EXACT_TUPLES:
            from stdb.queries.sources.region_blocks import reassembled

            return reassembled(found, str(roles.x), str(roles.y))
        return found

    return Predicate(name, _sorts(relation), lambda _: blocks(), forms)


def _is_interpolation(relation: ConstraintRelation) -> bool:
    """Whether the tuples are the cells of a field, so that a point is in one of them."""
    roles = relation.roles
    is_field = {*relation.variables} == {roles.x, roles.y, *roles.axes.values(), roles.value}
    has_samples = relation.tuple_source.sample_points is not None
    is_made = has_samples or relation.origin.get("method") in METHODS
    return bool(is_field and is_made and len(relation))


def _field(name: str, field: Field) -> Predicate:
    domain = field.domain
    value = unique_name(domain.name, domain.axes)
    names = (*domain.axes, value)
    error = unique_name("error", names)
    roles = Roles(**{axis: axis for axis in domain.axes}, value=value)
    cells: Callable[[], TuplePool] = functools.cache(lambda: _field_pool(name, field))

    def blocks(used: Collection[str]) -> list[Block]:
        return [Block(conditions=(Sample((*names, *[error] * (error in used)), field, cells),))]

    forms = [names, *[(*names, error)] * field.has_error]
    return Predicate(
        name, _sorts_in(dict.fromkeys(forms[-1], "real"), roles, domain.frame), blocks, forms
    )


def _field_pool(name: str, field: Field) -> TuplePool:
    from stdb.converters.routes import to_constraints

    try:
        relation = to_constraints(field)
    except StdbError:
        raise StdbError(
            f"{name} has a value at any one ({', '.join(field.domain.axes)}), but no exact tuples "
            "for a range of them: give those values, or make it linear first with "
            "stdb convert --to constraints --max-error E"
        ) from None
    return TuplePool((*relation.roles.axes.values(), relation.value_name()), relation.tuple_source)
