"""The predicates in which a relation is written, and the rules that join them.

A shape's tuples are written once, however many times it comes. The predicates that have them once
for each time are then rules, so that a query finds the same ones whatever the layout.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stdb.constraints.joined_tuples import JoinedTuples, Key, State, split_off, taken_apart
from stdb.constraints.row_tuples import fixing, joined
from stdb.constraints.tuples import Conjunction
from stdb.geometry.arrays import Integers
from stdb.relations.base import Relation, Table
from stdb.relations.constraints import ConstraintRelation
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation
from stdb.storage.mlpq.spelling import atom, row_clauses, shape_clauses, tuple_clauses
from stdb.storage.mlpq.values import spell_values
from stdb_formats.columns import Column, Columns, codes, renamed, take, unique_name
from stdb_formats.mlpq.comments import Remark
from stdb_formats.mlpq.printer import Names

LINK = "id"  # the variable that joins a feature's shape, attributes and times: its row number

_SUFFIXES = {"rows": "_attributes", "times": "_times"}


class Layout(NamedTuple):
    """How one relation is written."""

    parts: dict[str, str]  # the predicate that states each
    clauses: Iterable[str]
    rules: Sequence[str] = ()
    moving: str = ""  # the predicate that MLPQ can animate


def usual_parts(relation: Relation, name: str, predicates: Names) -> dict[str, str]:
    """Name the predicates that a relation has in every layout."""
    first, *others = _parts(relation)
    return {first: name} | {part: predicates.take(name + _SUFFIXES[part]) for part in others}


def _parts(relation: Relation) -> list[str]:
    if isinstance(relation, RegionRelation) and relation.table is not None:
        return ["shapes", "rows", "times"]
    return {"table": ["rows"], "constraints": ["tuples"]}.get(relation.kind, ["shapes", "rows"])


def legal_variables(relation: Relation) -> dict[str, str]:
    """Give each attribute a legal name."""
    drawn = drawn_axes(relation) if isinstance(relation, PointRelation) else {}
    link = [LINK] if len(_parts(relation)) > 1 else []
    names = Names([*drawn.values(), *link])
    given = drawn | names.take_all(name for name in relation.attributes if name not in drawn)
    return {name: given[name] for name in relation.attributes}


def drawn_axes(points: PointRelation) -> dict[str, str]:
    """Name the axis of each column that MLPQ draws points from: ``(id, x, y[, t])``."""
    return {name: axis for axis, name in points.roles.axes.items() if axis != "z"}


def lay_out(
    relation: Relation, parts: dict[str, str], variables: Mapping[str, str], predicates: Names
) -> Layout:
    """Choose a layout, given the `usual_parts`. Any further predicates come from ``predicates``."""
    match relation:
        case ConstraintRelation():
            return _tuples_apart(parts["tuples"], relation, variables, predicates) or Layout(
                parts, tuple_clauses(parts["tuples"], relation.tuples, variables)
            )
        case RegionRelation():
            layout = _regions_apart(parts, relation, variables, predicates)
            layout = layout or Layout(parts, _regions(parts, relation, variables))
            if not _may_change(relation):
                return layout
            name = predicates.take(f"{parts['shapes']}_moving")
            rule = _moving(name, parts, relation, variables)
            return layout._replace(rules=[*layout.rules, rule], moving=name)
        case PointRelation():
            return Layout(parts, _points(parts, relation, variables))
    assert isinstance(relation, Table)
    return Layout(parts, row_clauses(parts["rows"], renamed(relation.columns, variables)))


def _numbered(positions: np.ndarray, columns: Columns) -> Columns:
    return {LINK: positions.astype(np.int64) + 1} | columns


def _points(
    parts: Mapping[str, str], points: PointRelation, variables: Mapping[str, str]
) -> Iterator[str]:
    columns = _numbered(np.arange(len(points)), renamed(points.columns, variables))
    axes = [variables[name] for name in drawn_axes(points)]
    drawn = {LINK: columns[LINK]} | {axis: columns.pop(axis) for axis in axes}
    placed = np.isfinite(points.coordinates("x")) & np.isfinite(points.coordinates("y"))
    # A clause with no x would be drawn as a line, so such a row has only a remark.
    unplaced = {}
    spelled = [spell_values(drawn[axis][~placed]) for axis in axes]
    for row, *values in zip(np.flatnonzero(~placed).tolist(), *spelled, strict=True):
        texts: dict[str, str] = {}
        numbers: dict[str, str] = {}
        for axis, value in zip(axes, values, strict=True):
            if value is not None:
                (texts if drawn[axis].dtype == object else numbers)[axis] = value
        unplaced[row] = Remark(texts=texts, numbers=numbers)
    yield from row_clauses(parts["shapes"], take(drawn, placed))
    yield from row_clauses(parts["rows"], columns, unplaced)


def _regions(
    parts: Mapping[str, str], regions: RegionRelation, variables: Mapping[str, str]
) -> Iterator[str]:
    remarks: dict[int, Remark] = {}
    yield from shape_clauses(parts["shapes"], LINK, regions.shapes, remarks)
    columns = _numbered(np.arange(len(regions)), renamed(regions.columns, variables))
    yield from row_clauses(parts["rows"], columns, remarks)
    if regions.table is not None:
        columns = _numbered(regions.table.region, renamed(regions.table.columns, variables))
        yield from row_clauses(parts["times"], columns)


def _regions_apart(
    usual: Mapping[str, str],
    regions: RegionRelation,
    variables: Mapping[str, str],
    predicates: Names,
) -> Layout | None:
    """Lay out rows that repeat their shapes, as a shapefile with a row per county and year does."""
    if (repeats := _repeats(regions)) is None:
        return None
    first, shape = repeats
    names = Names([LINK, *variables.values()])
    link, x, y = map(names.take, ("shape", "x", "y"))
    constants: Columns = {link: np.arange(len(first)) + 1}
    course: Columns = {link: shape + 1, LINK: np.arange(len(regions)) + 1}
    for name, column in regions.columns.items():
        if name != regions.roles.t and _is_constant(column, first[shape]):
            constants[variables[name]] = column[first]
        else:
            course[variables[name]] = column
    parts = _further_parts(usual["shapes"], ["space", "constants", "time"], predicates)

    def clauses() -> Iterator[str]:
        remarks: dict[int, Remark] = {}
        yield from shape_clauses(parts["space"], link, regions.shapes[first], remarks)
        yield from row_clauses(parts["constants"], constants, remarks)
        yield from row_clauses(parts["time"], course)

    space, time = atom(parts["space"], [link, x, y]), atom(parts["time"], course)
    rows = atom(usual["rows"], [LINK, *variables.values()])
    rules = [
        _rule(atom(usual["shapes"], [LINK, x, y]), time, space),
        _rule(rows, time, atom(parts["constants"], constants)),
    ]
    return Layout(parts, clauses(), rules)


def _repeats(regions: RegionRelation) -> tuple[Integers, Integers] | None:
    """Find the first row of each distinct shape and the shape of each row, if shapes come again.

    With no time to explain that, they count only if they would double the text.
    """
    import shapely

    if regions.table is not None:
        return None
    firsts: dict[bytes | None, int] = {}
    spelled = shapely.to_wkb(regions.shapes, output_dimension=4)
    rows = np.array([firsts.setdefault(wkb, row) for row, wkb in enumerate(spelled)], np.int64)
    first, shape = np.unique(rows, return_inverse=True)
    sizes = shapely.get_num_coordinates(regions.shapes)
    needed, spared = sizes[first].sum(), sizes.sum() - sizes[first].sum()
    return (first, shape) if spared and (regions.roles.t or spared >= needed) else None


def _is_constant(column: Column, first: Integers) -> bool:
    spelled = np.array(spell_values(column), dtype=object)
    return bool((spelled == spelled[first]).all())


def _may_change(regions: RegionRelation) -> bool:
    """Whether each shape has a time of its own, or an id has several shapes over time."""
    t, key = regions.roles.t, regions.roles.id
    if t is None or regions.attributes[t] == "text":
        return False
    if regions.table is None:
        return True
    return key in regions.columns and len(np.unique(codes(regions.columns[key]))) < len(regions)


def _moving(
    predicate: str, usual: Mapping[str, str], regions: RegionRelation, variables: Mapping[str, str]
) -> str:
    """Spell the rule for the form that MLPQ animates: ``(id, x, y, t)``."""
    t, key, table = str(regions.roles.t), regions.roles.id, regions.table
    if key == t or key not in regions.columns:
        key = None
    names = Names([LINK, "x", "y", "t"])
    row = names.take("row") if key else LINK
    called = {t: "t"} | ({key: LINK} if key else {})
    called |= {name: names.take(each) for name, each in variables.items() if name not in called}
    body = [atom(usual["shapes"], [row, "x", "y"])]
    for part, columns in {"rows": regions.columns, "times": table and table.columns}.items():
        if columns:
            body.append(atom(usual[part], [row, *(called[name] for name in columns)]))
    return _rule(atom(predicate, [LINK, "x", "y", "t"]), *body)


def _tuples_apart(
    name: str, relation: ConstraintRelation, variables: Mapping[str, str], predicates: Names
) -> Layout | None:
    """Lay out tuples that are the pieces of shapes times their states, if that spares any."""
    x, y = relation.roles.x, relation.roles.y
    if x is None or y is None or relation.roles.t is None:
        return None
    tuples = taken_apart(relation.tuple_source, x, y)
    if tuples is None or len(tuples) <= min(len(tuples.states), sum(map(len, tuples.shapes))):
        return None
    link = unique_name(LINK, [*variables, *variables.values()])
    others = [name for name in variables if name not in (x, y)]
    fixed, constants, states = _constants(tuples, [n for n in others if n != relation.roles.t])
    pieces = [(shape, Conjunction(each)) for shape, own in enumerate(tuples.shapes) for each in own]
    contents = {
        "space": ([x, y], pieces),
        **({"constants": (fixed, constants)} if fixed else {}),
        "time": ([name for name in others if name not in fixed], states),
    }
    parts = _further_parts(name, contents, predicates)
    keys = [fixing(link, shape + 1) for shape in range(len(tuples.shapes))]
    atoms, clauses = [], []
    for part, (own, content) in contents.items():
        head = {link: link} | {name: variables[name] for name in own}
        keyed = [joined(keys[shape], each) for shape, each in content]
        atoms.append(atom(parts[part], head.values()))
        clauses.append(tuple_clauses(parts[part], keyed, head))
    rule = _rule(atom(name, variables.values()), *reversed(atoms))
    return Layout(parts, itertools.chain(*clauses), [rule])


def _constants(
    tuples: JoinedTuples, names: Sequence[str]
) -> tuple[list[str], list[State], list[State]]:
    """Find the variables that no shape's states differ in; return their values, and the rest."""
    fixed, states = [], tuples.states
    own = dict.fromkeys((shape for shape, _ in states), Conjunction())
    for name in names if len(states) > len(own) else ():
        values: dict[int, Key | None] = {}
        rests = []
        for shape, state in states:
            found = split_off(state, name)
            if found is None or values.setdefault(shape, found[0]) != found[0]:
                break
            rests.append((shape, found[1]))
        else:
            fixed.append(name)
            own = {shape: joined(own[shape], fixing(name, values[shape])) for shape in own}
            states = rests
    return fixed, list(own.items()), states


def _further_parts(name: str, parts: Iterable[str], predicates: Names) -> dict[str, str]:
    return {part: predicates.take(f"{name}_{part}") for part in parts}


def _rule(head: str, *body: str) -> str:
    return f"{head} :- {', '.join(body)}.\n"
