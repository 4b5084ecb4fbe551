"""Relations from clauses and the comments that stdb wrote with them. The clauses win."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields
from typing import Any, cast

import numpy as np

from stdb.constraints.elimination import fixed_values
from stdb.constraints.pieces import planar_corners
from stdb.relations.base import Relation, Table
from stdb.relations.frame import Frame
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation, TimeTable, VoronoiRelation
from stdb.relations.roles import Roles
from stdb.storage.mlpq.inferred import constraint_relation, usual_roles
from stdb.storage.mlpq.predicates import NO_REMARK, NotRows, Predicate
from stdb.storage.mlpq.values import Value, to_column
from stdb_formats.columns import Columns, ColumnType, unique_name
from stdb_formats.errors import StdbError
from stdb_formats.mlpq.comments import Description, Remark
from stdb_formats.notes import counted, note

Row = dict[str, Value]


class Outgrown(Exception):
    """The clauses were edited into something that the described kind cannot hold."""


def described_relation(description: Description, parts: Mapping[str, Predicate]) -> Relation:
    """Put a relation together from the predicates that hold its parts."""
    if parts.keys() != description.parts.keys():
        raise Outgrown
    try:
        relation = _BUILDERS[description.kind](description, parts)
    except NotRows:
        raise Outgrown from None
    roles = _roles(description, relation)
    if isinstance(relation, PointRelation):
        carried = [roles.x or "", roles.y or "", *filter(None, [roles.height, roles.measure])]
        if any(relation.attributes.get(name, "text") in ("text", "binary") for name in carried):
            raise Outgrown
    lost_time = "t" in description.roles and roles.t is None
    time: Any = None if lost_time else description.time or None
    frame = Frame(description.crs or None, time)
    return relation.replace(
        name=description.name, frame=frame, roles=roles, origin=description.origin
    )


def part_relation(description: Description, predicate: Predicate) -> Relation | None:
    """Read one part under its written names, as the rules of the same file see it."""
    written = Description(predicate.name, "table", {"rows": predicate.name}, description.types)
    if predicate.name in (description.parts.get("rows"), description.parts.get("times")):
        try:
            return _table(written, {"rows": predicate}).replace(name=predicate.name)
        except NotRows:
            pass
    return None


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
    variables = parts["tuples"].variables
    names = _names(description, variables, ())
    types: Any = {
        name: description.types[variable]
        for name, variable in zip(names, variables, strict=True)
        if variable in description.types
    }
    return constraint_relation(parts["tuples"], names, types)


def _keyed_rows(predicate: Predicate) -> list[tuple[Value, Row, Remark]]:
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
    variables = [*parts["shapes"].variables[1:], *parts["rows"].variables[1:]]
    if len({*variables}) < len(variables):
        raise Outgrown
    order = {variable: place for place, variable in enumerate(description.types)}
    variables.sort(key=lambda variable: order.get(variable, len(order)))
    columns = _columns(description, variables, rows)
    return PointRelation.from_columns(columns, roles=Roles(), frame=Frame())


def _regions(description: Description, parts: Mapping[str, Predicate]) -> Relation:
    cells, features = _cells(parts["shapes"]), _keyed_rows(parts["rows"])
    observations = _keyed_rows(parts["times"]) if "times" in parts else []
    known = {key for key, _, _ in features}
    keys = dict.fromkeys([*cells, *(key for key, _, _ in observations)])
    features += [(key, {}, NO_REMARK) for key in keys if key not in known]
    shapes = _shapes(parts["rows"], [(remark, cells[key]) for key, _, remark in features])
    columns = _columns(description, parts["rows"].variables[1:], [row for _, row, _ in features])
    table = None
    if "times" in parts:
        positions = {key: position for position, (key, _, _) in enumerate(features)}
        rows = [row for _, row, _ in observations]
        table = TimeTable(
            np.array([positions[key] for key, _, _ in observations], np.int64),
            _columns(description, parts["times"].variables[1:], rows, columns),
        )
    if description.kind == "voronoi":
        order = max(description.order, 1)
        return VoronoiRelation(shapes=shapes, columns=columns, table=table, order=order)
    return RegionRelation(shapes=shapes, columns=columns, table=table)


def _cells(predicate: Predicate) -> defaultdict[Value, list[Any]]:
    """Gather the corners of each feature's tuples."""
    if len(predicate.variables) != 3:
        raise Outgrown
    cells = defaultdict(list)
    for constraints, labels, curved in predicate.tuples(("id", "x", "y")):
        keyed = [each for each in constraints if each.terms and each.terms[0][0] == "id"]
        key = fixed_values(keyed).get("id")
        if labels or curved or key is None or len(keyed) > 1:
            raise Outgrown
        try:
            cells[key].append(planar_corners(constraints, "x", "y"))
        except StdbError:  # unbounded
            raise Outgrown from None
    return cast(defaultdict[Value, list[Any]], cells)


def _shapes(predicate: Predicate, features: Sequence[tuple[Remark, Any]]) -> np.ndarray:
    from shapely.errors import ShapelyError

    from stdb.storage.mlpq.shapes import is_outdated, remarked_shape

    where = f"{predicate.source.name}, {predicate.name}"
    shapes = np.empty(len(features), dtype=object)
    for row, feature in enumerate(features):
        try:
            shapes[row] = remarked_shape(*feature)
        except (ShapelyError, NotImplementedError, UnicodeError) as error:
            raise StdbError(f"{where}: the shape of row {row + 1} is damaged: {error}") from None
    if edited := sum(is_outdated(*feature) for feature in features):
        note(
            f"{where}: the tuples of {counted(edited, 'shape')} were edited, "
            "so the Z, M and vertex order in the comments are not used"
        )
    return shapes


_BUILDERS = {
    "table": _table,
    "constraints": _constraints,
    "points": _points,
    "regions": _regions,
    "voronoi": _regions,
}
