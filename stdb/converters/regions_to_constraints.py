"""Edge C: a tuple for each triangle, segment or point of a region, in each stretch of its time."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Self

import numpy as np
import shapely

from stdb.constraints.joined_tuples import JoinedTuples
from stdb.constraints.row_tuples import joined, row_tuples
from stdb.constraints.shape_tuples import shape_tuples, without_shared_sides
from stdb.constraints.tuples import Conjunction
from stdb.converters.regression import thinned
from stdb.converters.time_series_tuples import chains, regression_lines
from stdb.geometry.triangulation import out_of_range
from stdb.relations.base import Relation, Table, column_types
from stdb.relations.constraints import ConstraintRelation
from stdb.relations.derived_tuples import Blocks, DerivedTuples, Ingredients
from stdb.relations.field import Field
from stdb.relations.frame import Frame
from stdb.relations.histories import gather_histories, tabled
from stdb.relations.region_field import region_field
from stdb.relations.regions import RegionRelation, TimeTable, VoronoiRelation
from stdb.relations.roles import Roles
from stdb.relations.times import read_times
from stdb_formats.columns import Columns, ColumnType, codes, names_with_room, renamed, take
from stdb_formats.errors import StdbError, UsageError, check_choice
from stdb_formats.notes import counted, listed, note

FITS = ("linear", "piecewise")


def regions_to_constraints(
    relation: RegionRelation, *, fit: str | None = None, max_error: float | None = None
) -> ConstraintRelation:
    """Return tuples over the id, x, y, the time if any, what was observed, and the attributes."""
    _check_fit(relation, fit, max_error)
    regions = _present(_with_room(tabled(_with_sole_value(relation))))
    regions = _fitted(regions, fit, max_error)

    roles = replace(regions.roles, x="x", y="y")
    attributes, key = column_types(regions.columns), str(roles.id)
    axes: dict[str, ColumnType] = dict.fromkeys(roles.axes.values(), "real")
    types = {key: attributes[key]} | axes | _observed_types(regions) | attributes
    tuples = _tuples(regions, fit == "linear", isinstance(relation, VoronoiRelation))
    return _relation(regions, roles, types, tuples)


def table_to_constraints(
    table: Table, *, fit: str | None = None, max_error: float | None = None
) -> ConstraintRelation:
    """Fit the series of each id, or the one series of a table with none: edge C with no space."""
    roles, columns = table.roles, dict(table.columns)
    if roles.t is None:
        raise UsageError(f"--fit needs values over time, and {table.name} has none; see --t-col")
    own: Columns = {}
    region = np.zeros(len(table), np.int64)
    if roles.id is not None and roles.id != roles.t:
        ids = columns.pop(roles.id)
        _, first, position = np.unique(codes(ids), return_index=True, return_inverse=True)
        first, region = np.unique(first[position], return_inverse=True)  # in the order of the rows
        own = {roles.id: ids[first]}
    regions = RegionRelation(
        name=table.name,
        frame=table.frame,
        roles=roles,
        shapes=np.full(region.max(initial=-1) + 1, None),
        columns=own,
        table=TimeTable(region, columns),
    )
    _check_fit(regions, fit, max_error)
    regions = _fitted(_with_sole_value(regions), fit, max_error)
    histories, keys = gather_histories(regions), row_tuples(own, len(regions))
    courses = (regression_lines if fit == "linear" else chains)(histories, roles.t)
    time: dict[str, ColumnType] = {roles.t: "real"}
    tuples = [
        joined(keys[series], each)
        for series, course in zip(histories.region.tolist(), courses, strict=True)
        for each in course
    ]
    types = column_types(own) | time | _observed_types(regions)
    return _relation(regions, regions.roles, types, tuples)


def _relation(
    source: Relation, roles: Roles, types: dict[str, ColumnType], tuples: Sequence[Conjunction]
) -> ConstraintRelation:
    return ConstraintRelation(
        name=source.name,
        frame=source.frame,
        roles=roles,
        variables=tuple(types),
        types={name: kind for name, kind in types.items() if kind != "real"},
        tuples=tuples,
    )


def _fitted(regions: RegionRelation, fit: str | None, max_error: float | None) -> RegionRelation:
    if fit == "piecewise" and max_error is not None:
        return thinned(regions, max_error)
    return _fittable(regions) if fit == "linear" else regions


def _tuples(regions: RegionRelation, regress: bool, tiling: bool) -> Sequence[Conjunction]:
    if regions.roles.t is None:
        owners, courses = list(range(len(regions))), [[Conjunction()]] * len(regions)
    elif regress:
        histories = gather_histories(regions)
        owners, courses = histories.region.tolist(), regression_lines(histories, regions.roles.t)
    else:
        return RegionTuples(regions, tiling)
    return _crossed(regions, owners, courses, tiling)[:]


def _check_fit(relation: RegionRelation, fit: str | None, max_error: float | None) -> None:
    check_choice("--fit", fit, FITS)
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


def _with_sole_value(relation: RegionRelation) -> RegionRelation:
    """Name the value now, while the time table still tells it from the other attributes."""
    sole = len(relation.value_candidates()) == 1 or relation.table is not None
    return relation.measured() if sole and relation.has_value() else relation


def _with_room(regions: RegionRelation) -> RegionRelation:
    """Give the regions an id if they lack one, and free the names x and y."""
    numbered = {} if regions.roles.id in regions.columns else {"id": np.arange(len(regions)) + 1}
    table = regions.table
    given = regions.columns | (table.columns if table else {})
    names = names_with_room(given, ["x", "y", *numbered])
    roles = regions.roles.renamed(names)
    return regions.replace(
        roles=replace(roles, id="id") if numbered else roles,
        columns=numbered | renamed(regions.columns, names),
        table=table and TimeTable(table.region, renamed(table.columns, names)),
    )


def _present(regions: RegionRelation) -> RegionRelation:
    """Keep the regions that have a shape and, if there are times, a row with one."""
    kept = shapely.get_num_coordinates(regions.shapes) > 0
    if (table := regions.table) is not None:
        timed = np.isfinite(read_times(table.columns[str(regions.roles.t)])[0])
        kept &= np.isin(np.arange(len(regions)), table.region[timed])
        regions = regions.replace(table=TimeTable(table.region[timed], take(table.columns, timed)))
    if missing := int((~kept).sum()):
        note(f"left out {counted(missing, 'region')} with no shape or no observation")
    if (far := out_of_range(regions.shapes)).size:
        note(f"left out {counted(far.size, 'region')} with a coordinate too large to be a place")
        kept[far] = False
    return regions.select(kept)


def _fittable(regions: RegionRelation) -> RegionRelation:
    """Leave out what no line can stand for."""
    assert regions.table is not None
    histories = gather_histories(regions)
    dropped = [*filter(histories.varies, histories.columns.keys() - histories.measures)]
    if dropped:
        note(f"left out {listed(sorted(dropped))}: no line fits what changes and is not a number")
    kept = {name: column for name, column in regions.table.columns.items() if name not in dropped}
    return regions.replace(table=replace(regions.table, columns=kept))


def _observed_types(regions: RegionRelation) -> dict[str, ColumnType]:
    if regions.table is None:
        return {}
    histories = gather_histories(regions)
    reals: dict[str, ColumnType] = dict.fromkeys(histories.measures, "real")
    return column_types(histories.columns) | reals


class RegionTuples(DerivedTuples):
    """Each piece of a region in each stretch between its observations.

    The cells of a ``tiling`` have no point in common.
    """

    rule = "regions"
    curved = False
    regions: RegionRelation

    def __init__(self, regions: RegionRelation, tiling: bool) -> None:
        assert regions.table is not None and regions.roles.t is not None
        self.regions, self.table, self.tiling = regions, regions.table, tiling
        self.frame, self.bounds, self.times = regions.frame, regions.bounds, regions.times
        self.axes = {"x": "x", "y": "y", "t": regions.roles.t}

    def blocks(self) -> Blocks:
        tuples = self.apart("x", "y")
        return Blocks(tuples.sizes, tuples.of_state)

    def apart(self, x: str, y: str) -> JoinedTuples:
        histories = gather_histories(self.regions)
        courses = chains(histories, self.axes["t"])
        return _crossed(self.regions, histories.region.tolist(), courses, self.tiling)

    def field(self, value: str) -> Field | None:
        return region_field(self.regions.with_value(value)) if value in self.table.columns else None

    def ingredients(self) -> Ingredients:
        tables = {
            "shapes": {"wkb": shapely.to_wkb(self.regions.shapes, output_dimension=2)},
            "regions": self.regions.columns,
            "rows": {"region": self.table.region},
            "table": self.table.columns,
        }
        settings = {"name": self.regions.name, "roles": asdict(self.regions.roles)}
        return Ingredients(tables, settings | {"tiling": self.tiling})

    @classmethod
    def from_ingredients(cls, frame: Frame, ingredients: Ingredients) -> Self:
        tables, settings = ingredients
        regions = RegionRelation(
            name=settings["name"],
            frame=frame,
            roles=Roles(**settings["roles"]),
            shapes=shapely.from_wkb(tables["shapes"]["wkb"], on_invalid="ignore"),
            columns=tables["regions"],
            table=TimeTable(tables["rows"]["region"], tables["table"]),
        )
        return cls(regions, settings["tiling"])


def _crossed(
    regions: RegionRelation, owners: list[int], courses: list[list[Conjunction]], tiling: bool
) -> JoinedTuples:
    """Join each tuple of each course with every piece of its region."""
    pieces, own = shape_tuples(regions.shapes), row_tuples(regions.columns, len(regions))
    if tiling:
        diagrams = regions.columns.get("diagram", np.zeros(len(regions)))
        for diagram in np.unique(diagrams):
            cells = np.flatnonzero(diagrams == diagram).tolist()
            for cell, parts in zip(
                cells, without_shared_sides([pieces[i] for i in cells]), strict=True
            ):
                pieces[cell] = parts
    states = [
        (region, joined(own[region], each))
        for region, course in zip(owners, courses, strict=True)
        for each in course
    ]
    return JoinedTuples(("x", "y"), pieces, states)
