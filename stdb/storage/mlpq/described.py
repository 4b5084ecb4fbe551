"""Relations from clauses and the comments that stdb wrote with them. The clauses win."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields
from typing import Any, cast

import numpy as np

from stdb.constraints.joined_tuples import joined_by_key, taken_apart
from stdb.constraints.sources import as_source
from stdb.geometry.arrays import Shapes
from stdb.relations.base import Relation, Table
from stdb.relations.clock import Clock
from stdb.relations.constraints import ConstraintRelation
from stdb.relations.frame import Frame
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation, TimeTable, VoronoiRelation
from stdb.relations.roles import Roles
from stdb.storage.mlpq.inferred import constraint_relation, usual_roles
from stdb.storage.mlpq.predicates import NO_REMARK, NotRows, Outgrown, Predicate
from stdb.storage.mlpq.values import Value, to_column
from stdb_formats.columns import Columns, ColumnType, unique_name
from stdb_formats.mlpq.comments import Description, Remark

Row = dict[str, Value]
Keyed = tuple[Value, Row, Remark]


def described_relation(description: Description, parts: Mapping[str, Predicate]) -> Relation:
    """Put a relation together from the predicates that hold its parts."""
    if parts.keys() != description.parts.keys():
        raise Outgrown
    if description.is_apart and len(parts["space"].variables) != 3:
        raise Outgrown
    try:
        builders = _APART if description.is_apart else _BUILDERS
        relation = builders[description.kind](description, parts)
    except NotRows:
        raise Outgrown from None
    roles = _roles(description, relation)
    if isinstance(relation, PointRelation):
        carried = [roles.x or "", roles.y or "", *filter(None, [roles.height, roles.measure])]
        if any(relation.attributes.get(name, "text") in ("text", "binary") for name in carried):
            raise Outgrown
    lost_time = "t" in description.roles and roles.t is None
    time: Any = None if lost_time else description.time or None
    frame = Frame(description.crs or None, time, described_clock(description))
    return relation.replace(
        name=description.name, frame=frame, roles=roles, origin=description.origin
    )


def described_clock(description: Description) -> Clock:
    """Return the clock by which a relation counts days."""
    return Clock(description.zone or None, description.daily)


def part_relation(description: Description, predicate: Predicate) -> Relation | None:
    """Read one part under its written names, as the rules of the same file see it."""
    written = Description(predicate.name, "table", {"rows": predicate.name}, description.types)
    tables = {name for part, name in description.parts.items() if part not in ("shapes", "space")}
    if description.kind == "constraints":
        return _part_tuples(description, predicate) if description.is_apart else None
    if predicate.name in tables:
        try:
            return _table(written, {"rows": predicate}).replace(name=predicate.name)
        except NotRows:
            pass
    return None


def _part_tuples(description: Description, predicate: Predicate) -> Relation:
    names, types = predicate.variables, cast(Mapping[str, ColumnType], description.types)
    written = {column: variable for variable, column in description.names.items()}
    roles = {role: written.get(name, name) for role, name in description.roles.items()}
    known = {each.name: roles.get(each.name) for each in fields(Roles)}
    kept = {role: name for role, name in known.items() if name in names}
    relation = constraint_relation(predicate, names, types)
    frame = Frame(time="numeric" if "t" in kept else None)
    return relation.replace(roles=Roles(**kept | {"id": next(iter(names), None)}), frame=frame)


def _roles(description: Description, relation: Relation) -> Roles:
    """Keep the roles whose attribute is still there, and find those that were renamed."""
    names: Collection[str] = relation.attributes
    usual = usual_roles(list(names))
    table = relation.table if isinstance(relation, RegionRelation) else None
    roles = {}
    for role in (each.name for each in fields(Roles) if each.name in description.roles):
        among = table.columns if table and role in ("t", "group") else names
        choices = description.roles[role], getattr(usual, role)
        roles[role] = next((name for name in choices if name in among), None)
    if table and roles.get("t") is None:
        raise Outgrown
    return Roles(**roles)


def _names(description: Description, variables: Sequence[str], taken: Collection[str]) -> list[str]:
    """Give variables their names back. One that an edit added may have to make room."""
    names: list[str] = []
    for variable in variables:
        name = description.names.get(variable, variable)
        names.append(unique_name(name, [*taken, *names]) if name in (*taken, *names) else name)
    return names


def _columns(
    description: Description,
    variables: Sequence[str],
    rows: Sequence[Row],
    taken: Collection[str] = (),
) -> Columns:
    types = cast(Mapping[str, ColumnType], description.types)
    return {
        name: to_column([row.get(variable) for row in rows], types.get(variable))
        for name, variable in zip(_names(description, variables, taken), variables, strict=True)
    }


def _table(description: Description, parts: Mapping[str, Predicate]) -> Relation:
    rows = [row for row, _ in parts["rows"].rows()]
    return Table(columns=_columns(description, parts["rows"].variables, rows))


def _constraints(description: Description, parts: Mapping[str, Predicate]) -> Relation:
    return _tuples(description, parts["tuples"], _names(description, parts["tuples"].variables, ()))


def _tuples(description: Description, predicate: Predicate, names: list[str]) -> ConstraintRelation:
    types: Any = {
        name: description.types[variable]
        for name, variable in zip(names, predicate.variables, strict=True)
        if variable in description.types
    }
    return constraint_relation(predicate, names, types)


def _joined_constraints(description: Description, parts: Mapping[str, Predicate]) -> Relation:
    predicates = [parts[part] for part in ("space", "constants", "time") if part in parts]
    variables = _own_variables(description, predicates)
    names = dict(zip(variables, _names(description, variables, ()), strict=True))
    link = unique_name("id", names.values())
    space, *others = (
        _tuples(description, each, [link, *map(names.__getitem__, each.variables[1:])])
        for each in predicates
    )
    shapes = taken_apart(as_source(space.tuples), *space.variables[1:])
    if shapes is None:
        raise Outgrown
    tuples = joined_by_key(shapes, [each.tuples for each in others], link, keep_key=False)
    if tuples is None:
        raise Outgrown
    types = {name: kind for each in (space, *others) for name, kind in each.types.items()}
    types.pop(link, None)
    return ConstraintRelation(variables=tuple(names.values()), types=types, tuples=tuples)


def _own_variables(description: Description, parts: Sequence[Predicate]) -> list[str]:
    """List what parts have besides the first argument, which joins them, in the described order."""
    variables = [variable for part in parts for variable in part.variables[1:]]
    if len({*variables}) < len(variables) or not all(part.variables for part in parts):
        raise Outgrown
    order = {variable: place for place, variable in enumerate(description.types)}
    return sorted(variables, key=lambda variable: order.get(variable, len(order)))


def _keyed_rows(predicate: Predicate) -> list[Keyed]:
    """List the rows of a part, each with its first argument: the number of its feature."""
    if not predicate.variables:
        raise Outgrown
    rows = [(row.get(predicate.variables[0]), row, remark) for row, remark in predicate.rows()]
    if any(key is None for key, _, _ in rows):
        raise Outgrown
    return rows


def _points(description: Description, parts: Mapping[str, Predicate]) -> Relation:
    places: dict[Value, list[Row]] = {}
    for key, place, _ in _keyed_rows(parts["shapes"]):
        places.setdefault(key, []).append(place)
    features = _keyed_rows(parts["rows"])
    rows = [row | place for key, row, _ in features for place in places.get(key, [{}])]
    known = {key for key, _, _ in features}
    rows += [place for key, group in places.items() if key not in known for place in group]
    variables = _own_variables(description, [parts["shapes"], parts["rows"]])
    columns = _columns(description, variables, rows)
    return PointRelation.from_columns(columns, roles=Roles(), frame=Frame())


def _regions(description: Description, parts: Mapping[str, Predicate]) -> Relation:
    observations = _keyed_rows(parts["times"]) if "times" in parts else []
    features, shapes = _features(parts["shapes"], parts["rows"], observations)
    columns = _columns(description, parts["rows"].variables[1:], [row for _, row, _ in features])
    table = None
    if "times" in parts:
        positions = {key: position for position, (key, _, _) in enumerate(features)}
        rows = [row for _, row, _ in observations]
        table = TimeTable(
            np.array([positions[key] for key, _, _ in observations], np.int64),
            _columns(description, parts["times"].variables[1:], rows, columns),
        )
    return _of_kind(description, shapes, columns, table)


def _joined_regions(description: Description, parts: Mapping[str, Predicate]) -> Relation:
    """Give each row in time its shape again, and the attributes that go with that."""
    course = _keyed_rows(parts["time"])
    features, shapes = _features(parts["space"], parts["constants"], course)
    positions = {key: position for position, (key, _, _) in enumerate(features)}
    variables = _own_variables(description, [parts["constants"], parts["time"]])
    if len(positions) < len(features) or len(parts["time"].variables) < 2:
        raise Outgrown
    variables.remove(parts["time"].variables[1])  # the number of the row
    region = [positions[key] for key, _, _ in course]
    rows = [features[i][1] | row for i, (_, row, _) in zip(region, course, strict=True)]
    return _of_kind(description, shapes[region], _columns(description, variables, rows), None)


def _features(
    space: Predicate, attributes: Predicate, observations: Sequence[Keyed]
) -> tuple[list[Keyed], Shapes]:
    """Return the rows of attributes, an empty one for each key that has none, and their shapes."""
    from stdb.storage.mlpq.shapes import keyed_cells, remarked_shapes

    (drawn, cells), features = keyed_cells(space), _keyed_rows(attributes)
    known = {key for key, _, _ in features}
    keys = dict.fromkeys([*drawn, *(key for key, _, _ in observations)])
    features += [(key, {}, NO_REMARK) for key in keys if key not in known]
    remarks = [(key, remark) for key, _, remark in features]
    where = f"{attributes.source.name}, {attributes.name}"
    return features, remarked_shapes(remarks, drawn, cells, where)


def _of_kind(
    description: Description, shapes: Shapes, columns: Columns, table: TimeTable | None
) -> Relation:
    if description.kind == "voronoi":
        order = max(description.order, 1)
        return VoronoiRelation(shapes=shapes, columns=columns, table=table, order=order)
    return RegionRelation(shapes=shapes, columns=columns, table=table)


_APART = {
    "constraints": _joined_constraints,
    "regions": _joined_regions,
    "voronoi": _joined_regions,
}
_BUILDERS = {
    "table": _table,
    "constraints": _constraints,
    "points": _points,
    "regions": _regions,
    "voronoi": _regions,
}
