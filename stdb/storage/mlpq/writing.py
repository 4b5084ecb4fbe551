"""Writing relations as MLPQ text: clauses in the strict grammar, and comments for the rest."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from stdb.constraints.elimination import satisfiable
from stdb.constraints.pieces import planar_corners
from stdb.constraints.tuples import Conjunction
from stdb.relations.base import Relation, Table
from stdb.relations.constraints import ConstraintRelation, is_curved
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation, VoronoiRelation
from stdb.storage.mlpq.values import spell_values
from stdb.storage.origins import recorded_origin
from stdb_formats.atomic import replacing
from stdb_formats.columns import Columns, renamed, row_count, take
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.mlpq.comments import Description, Remark, spell_comment
from stdb_formats.mlpq.printer import Names, spell, spell_linear, stand_in
from stdb_formats.notes import progress

DIALECTS = ("strict", "extended")
LINK = "id"  # the variable that joins a feature's shape, attributes and times: its row number

_BLOCK = 1_000  # rows or shapes spelled at once
_SUFFIXES = {"rows": "_attributes", "times": "_times"}
_INFINITE = ("inf", "-inf")


def write_mlpq(relations: Sequence[Relation], path: Path, *, dialect: str = "strict") -> None:
    """Write relations to one file, replacing what is there."""
    text = mlpq_text(relations, dialect=dialect)
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="\n") as stream:
        stream.writelines(text)


def mlpq_text(relations: Sequence[Relation], *, dialect: str = "strict") -> Iterator[str]:
    """Spell relations as one module, a line at a time."""
    if dialect not in DIALECTS:
        raise UsageError(f"the dialect is strict or extended, not {dialect!r}")
    if not relations:
        raise StdbError("there is no relation to write as MLPQ text")
    for relation in relations:
        if dialect == "strict" and is_curved(relation):
            raise StdbError(
                f"{relation.name} has polynomial tuples, which MLPQ cannot read: write them with "
                "--dialect extended, or make them linear with --to constraints --max-error E"
            )
    return _module(relations)


def _module(relations: Sequence[Relation]) -> Iterator[str]:
    predicates = Names()
    names = [predicates.take(relation.name) for relation in relations]
    yield "begin %MLPQ%\n"
    for relation, name in zip(relations, names, strict=True):
        variables = _variables(relation)
        first, *others = _parts(relation)
        parts = {first: name} | {part: predicates.take(name + _SUFFIXES[part]) for part in others}
        yield f"\n{spell_comment(_description(relation, parts, variables))}\n"
        match relation:
            case ConstraintRelation():
                yield from _tuples(name, relation, variables)
            case RegionRelation():
                yield from _regions(parts, relation, variables)
            case PointRelation():
                yield from _points(parts, relation, variables)
            case Table():
                yield from _rows(name, renamed(relation.columns, variables))
    yield "\nend %MLPQ%\n"


def _parts(relation: Relation) -> list[str]:
    if isinstance(relation, RegionRelation) and relation.table is not None:
        return ["shapes", "rows", "times"]
    return {"table": ["rows"], "constraints": ["tuples"]}.get(relation.kind, ["shapes", "rows"])


def _variables(relation: Relation) -> dict[str, str]:
    """Give each attribute a legal name."""
    drawn = _drawn_axes(relation) if isinstance(relation, PointRelation) else {}
    link = [LINK] if len(_parts(relation)) > 1 else []
    names = Names([*drawn.values(), *link])
    given = drawn | names.take_all(name for name in relation.attributes if name not in drawn)
    return {name: given[name] for name in relation.attributes}


def _drawn_axes(points: PointRelation) -> dict[str, str]:
    """Name the axis of each column that MLPQ draws points from: ``(id, x, y[, t])``."""
    return {name: axis for axis, name in points.roles.axes.items() if axis != "z"}


def _description(
    relation: Relation, parts: dict[str, str], variables: Mapping[str, str]
) -> Description:
    return Description(
        name=relation.name,
        kind=relation.kind,
        parts=parts,
        types={variables[name]: kind for name, kind in relation.attributes.items()},
        names={variable: name for name, variable in variables.items() if variable != name},
        roles={role: name for role, name in asdict(relation.roles).items() if name is not None},
        crs=relation.crs or "",
        time=relation.frame.time or "",
        order=relation.order if isinstance(relation, VoronoiRelation) else 0,
        origin=recorded_origin(relation),
    )


def _numbered(positions: np.ndarray, columns: Columns) -> Columns:
    return {LINK: positions.astype(np.int64) + 1} | columns


def _points(
    parts: Mapping[str, str], points: PointRelation, variables: Mapping[str, str]
) -> Iterator[str]:
    columns = _numbered(np.arange(len(points)), renamed(points.columns, variables))
    axes = [variables[name] for name in _drawn_axes(points)]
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
    yield from _rows(parts["shapes"], take(drawn, placed))
    yield from _rows(parts["rows"], columns, unplaced)


def _regions(
    parts: Mapping[str, str], regions: RegionRelation, variables: Mapping[str, str]
) -> Iterator[str]:
    remarks: dict[int, Remark] = {}
    yield from _at_least_one(parts["shapes"], [LINK, "x", "y"], _shapes(regions, remarks))
    columns = _numbered(np.arange(len(regions)), renamed(regions.columns, variables))
    yield from _rows(parts["rows"], columns, remarks)
    if regions.table is not None:
        columns = _numbered(regions.table.region, renamed(regions.table.columns, variables))
        yield from _rows(parts["times"], columns)


def _shapes(regions: RegionRelation, remarks: dict[int, Remark]) -> Iterator[str]:
    """Spell a body per tuple, and gather in ``remarks`` what the tuples do not say."""
    from stdb.constraints.shape_tuples import shape_tuples
    from stdb.storage.mlpq.shapes import shape_remark

    starts = range(0, len(regions), _BLOCK)
    for start in progress(starts, f"writing {regions.name}", len(starts)):
        shapes = regions.shapes[start : start + _BLOCK]
        for row, (shape, tuples) in enumerate(
            zip(shapes, shape_tuples(shapes), strict=True), start
        ):
            remark = shape_remark(shape, [planar_corners(each, "x", "y") for each in tuples])
            if remark != Remark():
                remarks[row] = remark
            for constraints in tuples:
                yield _body([f"{LINK} = {row + 1}", *(spell_linear(*c) for c in constraints)])


def _rows(
    predicate: str, columns: Columns, remarks: Mapping[int, Remark] | None = None
) -> Iterator[str]:
    return _at_least_one(predicate, list(columns), _row_bodies(columns, remarks or {}))


def _row_bodies(columns: Columns, remarks: Mapping[int, Remark]) -> Iterator[str]:
    """Spell a body per row. A null is a variable that the row leaves out."""
    is_text = [column.dtype == object for column in columns.values()]
    for start in range(0, row_count(columns), _BLOCK):
        spelled = [spell_values(column[start : start + _BLOCK]) for column in columns.values()]
        for row, values in enumerate(zip(*spelled, strict=True), start):
            texts: dict[str, str] = {}
            items, numbers = [], {}
            for name, quoted, value in zip(columns, is_text, values, strict=True):
                if value is None:
                    continue
                if quoted:
                    items.append(_label(name, value, texts))
                elif value in _INFINITE:
                    numbers[name] = value
                else:
                    items.append(f"{name} = {value}")
            remark = remarks.get(row)
            if texts or numbers:
                old = remark or Remark()
                remark = replace(old, texts=old.texts | texts, numbers=old.numbers | numbers)
            yield _body(items, remark)


def _tuples(
    predicate: str, relation: ConstraintRelation, variables: Mapping[str, str]
) -> Iterator[str]:
    names = _Renaming(variables)
    tuples = progress(relation.tuples, f"writing {relation.name}", len(relation))
    bodies = (_tuple_body(each, names) for each in tuples)
    return _at_least_one(predicate, list(variables.values()), filter(None, bodies))


class _Renaming(dict[str, str]):
    """Also names auxiliary variables, so that none reads as an exponent or as a product."""

    def terms(self, terms: Iterable[tuple[str, int]]) -> list[tuple[str, int]]:
        """Rename the terms of a constraint and put them in the order of the head."""
        given = dict(terms)
        ordered = [(new, given.pop(name)) for name, new in self.items() if name in given]
        return ordered + [(self[name], a) for name, a in given.items()] if given else ordered

    def __missing__(self, name: str) -> str:
        self[name] = Names(self.values()).take("aux")
        return self[name]


def _tuple_body(conjunction: Conjunction, names: _Renaming) -> str | None:
    constant = [each for each in conjunction.linear if not each.terms]
    if constant and not satisfiable(constant):
        return None
    texts: dict[str, str] = {}
    labels = [(names[name], text) for name, text in conjunction.labels]
    items = [_label(name, text, texts) for name, text in labels if text is not None]
    items += [
        spell_linear(names.terms(terms), operator, bound)
        for terms, operator, bound in conjunction.linear
        if terms
    ]
    items += [spell(each, names.__getitem__) for each in conjunction.curved]
    nulls = [name for name, text in labels if text is None]
    return _body(items, Remark(texts=texts, nulls=nulls) if texts or nulls else None)


def _label(name: str, text: str, texts: dict[str, str]) -> str:
    """Spell ``name = "text"``, and add the text to ``texts`` if that is only its stand-in."""
    if (written := stand_in(text)) != text:
        texts[name] = text
    return f'{name} = "{written}"'


def _body(items: list[str], remark: Remark | None = None) -> str:
    """Spell all of a clause's line that follows its head."""
    body = f" :- {', '.join(items)}." if items else "."
    return f"{body} {spell_comment(remark)}\n" if remark else f"{body}\n"


def _at_least_one(predicate: str, variables: list[str], bodies: Iterable[str]) -> Iterator[str]:
    head, body = f"{predicate}({', '.join(variables)})", None
    for body in bodies:
        yield head + body
    if body is None:
        name = variables[0] if variables else "none"
        yield head + _body([f"{name} = 0", f"{name} = 1"], Remark(empty=True))
