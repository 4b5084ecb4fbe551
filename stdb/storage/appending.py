"""--append: the rows of one relation after those of another."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from stdb.geometry.arrays import Integers
from stdb.relations.base import Relation, Table
from stdb.relations.clock import Clock
from stdb.relations.constraints import ConstraintRelation
from stdb.relations.frame import crs_label
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation, TimeTable, flat_regions
from stdb.relations.reproject import in_crs
from stdb.relations.roles import fold, usual_column
from stdb_formats.columns import (
    Column,
    Columns,
    as_column,
    column_type,
    concatenate,
    null_column,
    nulls,
    take,
    to_text,
)
from stdb_formats.errors import StdbError
from stdb_formats.notes import listed, note

_FAMILIES = {"integer": "real", "date": "datetime"}  # a type, and the wider one that holds it


def appended(old: Relation, new: Relation) -> Relation:
    """Return ``old`` with the rows of ``new``, in the CRS and under the column names of ``old``."""
    if not len(old) and not isinstance(old, type(new)):
        return new.replace(name=old.name)  # a file with no rows does not show its kind
    new = in_frame_of(old, new)
    if not len(old):
        old = old.replace(
            roles=replace(old.roles, t=old.roles.t or new.roles.t),
            frame=replace(old.frame, time=new.frame.time),
        )
    if isinstance(old, ConstraintRelation) and isinstance(new, ConstraintRelation):
        return _constraints(old, new)
    if isinstance(old, RegionRelation) and isinstance(new, RegionRelation):
        return _regions(old, new)
    assert isinstance(old, PointRelation | Table) and isinstance(new, PointRelation | Table)
    columns = _stacked(old.columns, len(old), new.columns, len(new), _same_roles(old, new))
    longer = old.replace(columns=columns)
    return longer.replace(fits={}) if isinstance(old, PointRelation) else longer


def in_frame_of(old: Relation, new: Relation) -> Relation:
    """Return rows in the CRS of those that they follow; refuse another kind or sort of time."""
    if old.kind != new.kind:
        raise StdbError(f"cannot append {new.kind} to {old.name}, which holds {old.kind}")
    if getattr(old, "order", 1) != getattr(new, "order", 1):
        raise StdbError(f"cannot append Voronoi cells of another order to {old.name}")
    if old.frame.time != new.frame.time and len(old) and len(new):
        raise StdbError(
            f"cannot append rows with {new.frame.time or 'no'} time to {old.name}, which has "
            f"{old.frame.time or 'no'} time; --t-col names the column"
        )
    if old.crs is None and new.crs is not None and not isinstance(old, Table):
        note(f"{old.name} has no CRS: the new rows are added as they are, in {crs_label(new.crs)}")
    return in_crs(_on_clock(new, old.frame.clock), old.crs, what="the new rows")


def _on_clock(new: Relation, clock: Clock) -> Relation:
    """Read new times that name no zone by the clock that the old rows were given."""
    time = new.roles.t
    if clock.zone is None or new.frame.clock.zone or new.frame.time != "calendar" or time is None:
        return new
    if isinstance(new, RegionRelation) and (table := new.table) is not None:
        observed = table.columns | {time: clock.held(table.columns[time])}
        return new.replace(table=TimeTable(table.region, observed))
    if isinstance(new, PointRelation | RegionRelation | Table):
        return new.replace(columns=new.columns | {time: clock.held(new.columns[time])})
    return new


def paired_names(
    old: Relation, new: Relation, old_names: Collection[str], new_names: Collection[str]
) -> dict[str, str]:
    """Map the names of new columns to those of the old that have their role or their name."""
    known = _same_roles(old, new)
    # Another column of the old may have the very name, as a layer's key has.
    spare = {fold(name) for name in old_names if name not in old.attributes}
    known = {name: paired for name, paired in known.items() if fold(name) not in spare}
    return {own: paired for paired, own in _sources(old_names, new_names, known).items()}


def _same_roles(old: Relation, new: Relation) -> dict[str, str]:
    """Map the new names of the axes and the id to the old."""
    roles = ("x", "y", "z", "t", "height", "measure", "id")
    pairs = ((getattr(new.roles, role), getattr(old.roles, role)) for role in roles)
    return {
        name: known
        for name, known in pairs
        if name and known and (name not in old.attributes or name in old.roles.axes.values())
    }


def _sources(old: Collection[str], new: Collection[str], known: dict[str, str]) -> dict[str, str]:
    """Map the name that each new column will have to its own."""
    by_name = {fold(name): name for name in old if name not in new}
    renamed = {known.get(n) or (n if n in old else by_name.get(fold(n), n)): n for n in new}
    if len(renamed) < len(new):
        raise StdbError(
            f"the new columns, {listed(list(new))}, do not pair off with "
            f"{listed(list(dict.fromkeys(old)))}"
        )
    return renamed


def _stacked(
    old: Columns, old_count: int, new: Columns, new_count: int, known: dict[str, str]
) -> Columns:
    renamed = _sources(old, new, known)
    if lacking := [name for name in old if name not in renamed]:
        note(f"the new rows have no {listed(lacking)}, which stays empty in them")
    if extra := [name for name in renamed if name not in old]:
        note(f"the old rows have no {listed(extra)}, which stays empty in them")
    return {
        name: _one_column(
            name,
            old.get(name, null_column("text", old_count)),
            new[renamed[name]] if name in renamed else null_column("text", new_count),
        )
        for name in [*old, *extra]
    }


def _one_column(name: str, old: Column, new: Column) -> Column:
    if nulls(new).all():
        new = null_column(column_type(old), len(new))
    elif nulls(old).all():
        old = null_column(column_type(new), len(old))
    first, second = column_type(old), column_type(new)
    if _FAMILIES.get(first, first) == _FAMILIES.get(second, second):
        return concatenate([old, new])
    # Ids are text or integers by whether any has a leading zero or a letter.
    if first == "text" or ((first, second) == ("integer", "text") and usual_column("id", [name])):
        if first != "text":
            note(f"{name} becomes text, as it is in the new rows")
        return as_column(to_text(old) + to_text(new), "text")
    raise StdbError(
        f"cannot append: {name} is {first} in the old rows and {second} in the new; "
        "--nodata marks a value that means missing"
    )


def _regions(old: RegionRelation, new: RegionRelation) -> Relation:
    if (old.table is None) != (new.table is None):
        return _regions(*(flat(each) for each in (old, new)))
    known = _same_roles(old, new)
    position = np.arange(len(old), len(old) + len(new))
    table = None
    if old.table is not None and new.table is not None:
        position = region_positions(old, new)
        before, after = old.table, new.table
        table = TimeTable(
            np.concatenate([before.region, position[after.region]]),
            _stacked(before.columns, len(before.region), after.columns, len(after.region), known),
        )
    added = position >= len(old)
    columns = _stacked(old.columns, len(old), take(new.columns, added), int(added.sum()), known)
    return old.replace(
        shapes=np.append(old.shapes, new.shapes[added]), columns=columns, table=table
    )


def flat(regions: RegionRelation) -> RegionRelation:
    """Give regions a row for each observation, in place of their time table."""
    columns, shapes = flat_regions(regions)
    return regions.replace(columns=columns, shapes=shapes, table=None)


def region_positions(old: RegionRelation, new: RegionRelation) -> Integers:
    """Place each new region: on the old one with its shape and id, or else after the last."""
    import shapely

    def identities(regions: RegionRelation) -> Iterator[tuple[bytes | None, str | None]]:
        name = regions.roles.id if old.roles.id and new.roles.id else None
        ids = to_text(regions.columns[name]) if name in regions.columns else [None] * len(regions)
        return zip(shapely.to_wkb(regions.shapes), ids, strict=True)

    known = {identity: row for row, identity in enumerate(identities(old))}
    position = np.array([known.get(identity, -1) for identity in identities(new)], dtype=np.int64)
    position[position < 0] = len(old) + np.arange(np.count_nonzero(position < 0))
    return position


def _constraints(old: ConstraintRelation, new: ConstraintRelation) -> Relation:
    if set(old.variables) != set(new.variables):
        raise StdbError(
            f"cannot append tuples over ({', '.join(new.variables)}) to "
            f"{old.name}({', '.join(old.variables)})"
        )
    return old.replace(tuples=[*old.tuples, *new.tuples])
