"""Edge C: a tuple for each triangle, segment or point of a region, in each stretch of its time."""

import functools
from dataclasses import replace

import numpy as np

from formats.columns import Columns, ColumnType, make_room
from formats.errors import StdbError, UsageError
from formats.notes import counted, note
from stdb.converters.courses import Courses, chains, regression_lines
from stdb.converters.stretches import BlockTuples, without_shared_sides
from stdb.relations.base import column_types
from stdb.relations.constraints import ConstraintRelation
from stdb.relations.histories import gather_histories, tabled
from stdb.relations.regions import RegionRelation, TimeTable, VoronoiRelation
from stdb.relations.roles import Roles
from stdb.relations.row_tuples import joined, row_tuples
from stdb.relations.shape_tuples import Tuple, shape_tuples
from stdb.relations.tuples import Conjunction

FITS = ("linear", "piecewise")


def regions_to_constraints(
    relation: RegionRelation, *, fit: str | None = None, max_error: float | None = None
) -> ConstraintRelation:
    """Return tuples over the id, x, y, the time if any, what was observed, and the attributes."""
    _check_fit(relation, fit, max_error)
    regions = _with_room(tabled(relation).with_value(_sole_value(relation)))
    roles, key = regions.roles, str(regions.roles.id)
    courses = _courses(regions, fit, max_error)
    pieces = shape_tuples(regions.shapes)
    if isinstance(relation, VoronoiRelation):
        pieces = without_shared_sides(pieces)

    own = row_tuples(regions.columns, len(regions))
    blocks = [
        (pieces[region], [joined(own[region], each) for each in course])
        for region, course in zip(courses.region.tolist(), courses.tuples, strict=True)
    ]
    sizes = [len(space) * len(course) for space, course in blocks]
    if missing := len(regions) - len(np.unique(courses.region[np.array(sizes, bool)])):
        note(f"left out {counted(missing, 'region')} with no shape or no observation")

    attributes = column_types(regions.columns)
    axes: dict[str, ColumnType] = dict.fromkeys(roles.axes.values(), "real")
    types = {key: attributes[key]} | axes | courses.types | attributes
    return ConstraintRelation(
        frame=regions.frame,
        roles=roles,
        variables=tuple(types),
        types={name: kind for name, kind in types.items() if kind != "real"},
        tuples=BlockTuples(sizes, functools.partial(_crossed, blocks)),
    )


def _check_fit(relation: RegionRelation, fit: str | None, max_error: float | None) -> None:
    if fit not in (None, *FITS):
        raise UsageError(f"--fit must be one of {', '.join(FITS)}, not {fit!r}")
    if fit == "piecewise" and max_error is None:
        raise UsageError("--fit piecewise needs --max-error, the most that a value may be off")
    if fit == "linear" and max_error is not None:
        raise UsageError("a regression line has no bound on its error: use --fit piecewise")
    if fit is not None and relation.roles.t is None:
        raise UsageError(f"--fit needs values over time, and {relation.name} has none; see --table")
    diagrams = relation.columns.get("diagram", ()) if isinstance(relation, VoronoiRelation) else ()
    if fit == "linear" and len(np.unique(diagrams)) > 1:
        raise StdbError(
            f"{relation.name} has several diagrams, whose lines would overlap; use --fit piecewise"
        )


def _sole_value(relation: RegionRelation) -> str | None:
    """Name the value now, while the time table still tells it from the other attributes."""
    try:
        return relation.value_name()
    except StdbError:
        return None


def _with_room(regions: RegionRelation) -> RegionRelation:
    """Give the regions an id if they lack one, and free the names x and y."""
    numbered = {} if regions.roles.id in regions.columns else {"id": np.arange(len(regions)) + 1}
    table = regions.table
    given = regions.columns | (table.columns if table else {})
    names = dict(zip(given, make_room(given, ["x", "y", *numbered]), strict=True))

    def renamed(columns: Columns) -> Columns:
        return {names[name]: column for name, column in columns.items()}

    kept = {r: names.get(getattr(regions.roles, r)) for r in ("t", "id", "value", "group")}
    return regions.replace(
        roles=replace(Roles(**kept), x="x", y="y", id="id" if numbered else kept["id"]),
        columns=numbered | renamed(regions.columns),
        table=table and TimeTable(table.region, renamed(table.columns)),
    )


def _courses(regions: RegionRelation, fit: str | None, max_error: float | None) -> Courses:
    if regions.roles.t is None:
        return Courses(np.arange(len(regions)), [[Conjunction()]] * len(regions), {})
    histories = gather_histories(regions)
    if fit == "linear":
        return regression_lines(histories, regions.roles.t)
    return chains(histories, regions.roles.t, max_error if fit else None)


def _crossed(blocks: list[tuple[list[Tuple], list[Conjunction]]], block: int) -> list[Conjunction]:
    space, course = blocks[block]
    return [Conjunction(piece + each.linear, each.labels) for each in course for piece in space]
