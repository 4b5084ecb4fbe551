"""Relations from clauses alone, as other programs and people write them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

from stdb.constraints.elimination import fixed_values
from stdb.constraints.expressions import variables
from stdb.constraints.linear_tuples import LinearTuples
from stdb.constraints.tuples import Conjunction
from stdb.relations.base import Relation, Table
from stdb.relations.constraints import ConstraintRelation
from stdb.relations.frame import WGS84, Frame
from stdb.relations.roles import LATITUDES, LONGITUDES, Roles, fold, usual_column
from stdb.storage.mlpq.predicates import NotRows, Predicate
from stdb.storage.mlpq.values import Value, as_text, to_column, to_float
from stdb_formats.columns import ColumnType
from stdb_formats.errors import StdbError


def inferred_relation(predicate: Predicate) -> Relation:
    """Make a table of finite rows with no geometry, and a constraint relation of all else."""
    names, dated = predicate.variables, predicate.dated()
    roles = usual_roles(names)
    in_degrees = fold(roles.x or "") in LONGITUDES and fold(roles.y or "") in LATITUDES
    frame = Frame(WGS84 if in_degrees else None)
    if roles.t is not None:
        frame = replace(frame, time="calendar" if roles.t in dated else "numeric")
    given: dict[str, ColumnType] = dict.fromkeys(dated, "date")
    rows = _exact_rows(predicate) if roles.x is None else None
    relation: Relation
    if rows is not None:
        columns = {name: to_column([row[name] for row in rows], given.get(name)) for name in names}
        relation = Table(name=predicate.name, frame=frame, roles=roles, columns=columns)
    else:
        given |= dict.fromkeys({*roles.axes.values()} - dated, "real")
        relation = constraint_relation(predicate, names, given)
        roles = replace(roles, value=_value(relation, roles))
    if relation.attributes.get(roles.t or "") == "text":
        frame, roles = replace(frame, time=None), replace(roles, t=None)
    return relation.replace(frame=frame, roles=roles)


def usual_roles(names: Sequence[str]) -> Roles:
    """Give roles by the names in a head."""
    x, y = usual_column("x", names), usual_column("y", names)
    roles = Roles(t=usual_column("t", names), id=usual_column("id", names))
    if x is None or y is None:
        return roles
    return replace(roles, x=x, y=y, z=next((name for name in names if fold(name) == "z"), None))


def constraint_relation(
    predicate: Predicate, names: Sequence[str], given: Mapping[str, ColumnType]
) -> ConstraintRelation:
    """Read a predicate's tuples. A variable has its ``given`` type unless they contradict that."""
    tuples = predicate.tuples(names)
    labelled = () if isinstance(tuples, LinearTuples) else tuples
    texts = {name for each in labelled for name, text in each.labels if text is not None}
    if texts:
        tuples = [_with_labels(each, texts, predicate) for each in tuples]
    types: dict[str, ColumnType] = {}
    for name in names:
        kind = given.get(name)
        if name in texts:
            types[name] = "binary" if kind == "binary" else "text"
        elif kind in (None, "integer", "boolean", "date"):
            types[name] = _numeric_type(_fixed_values(name, tuples), kind)
        elif kind:
            types[name] = kind
    return ConstraintRelation(
        name=predicate.name,
        variables=tuple(names),
        tuples=tuples,
        types={name: kind for name, kind in types.items() if kind != "real"},
    )


def _exact_rows(predicate: Predicate) -> list[dict[str, Value]] | None:
    """Return the rows, if they are finitely many and columns can hold their very numbers."""
    rows = []
    try:
        for row, _ in predicate.rows():
            if row.keys() != {*predicate.variables} or not all(map(_fits, row.values())):
                return None
            rows.append(row)
    except NotRows:
        return None
    return rows


def _fits(value: Value) -> bool:
    if value is None or isinstance(value, str):
        return True
    rounded = to_float(value)
    return value in (Decimal(repr(rounded)), rounded) or (
        -(2**63) < value < 2**63 and not value % 1
    )


def _numeric_type(values: Iterable[Fraction | None], given: ColumnType | None) -> ColumnType:
    """Unless told, take for an integer a variable that every tuple fixes to a whole number."""
    for value in values:
        if value is None and given is None:
            return "real"
        if value is not None and (value.denominator > 1 or abs(value) >= 2**63):
            return "datetime" if given == "date" else "real"
    return given or "integer"


def _fixed_values(name: str, tuples: Sequence[Conjunction]) -> Iterable[Fraction | None]:
    if isinstance(tuples, LinearTuples):
        values, which = tuples.constants(name)
        if (which >= 0).all():
            return values
    return (_fixed(name, each) for each in tuples)


def _fixed(name: str, conjunction: Conjunction) -> Fraction | None:
    for terms, operator, bound in conjunction.linear:
        if operator == "=" and len(terms) == 1 and terms[0][0] == name:
            return Fraction(bound, terms[0][1])
    return None


def _with_labels(conjunction: Conjunction, texts: set[str], predicate: Predicate) -> Conjunction:
    """Make a text of a number that stands where other tuples have a text."""
    clashing = [c for c in conjunction.linear if any(name in texts for name, _ in c.terms)]
    if not clashing:
        return conjunction
    numbers = fixed_values(clashing)
    if len(numbers) < len(clashing) or any(variables(c) & {*numbers} for c in conjunction.curved):
        name = min(name for each in clashing for name, _ in each.terms if name in texts)
        raise StdbError(
            f"{predicate.source.name}: in {predicate.name}, {name} is a text in one tuple "
            "and a quantity in another"
        )
    labels = dict(conjunction.labels) | {name: as_text(value) for name, value in numbers.items()}
    linear = tuple(each for each in conjunction.linear if each not in clashing)
    return conjunction._replace(linear=linear, labels=tuple(sorted(labels.items())))


def _value(relation: ConstraintRelation, roles: Roles) -> str | None:
    """Find the one variable without a role that equalities fix, or failing that tie to others."""
    taken = {*roles.axes.values(), roles.id}
    free = {name for name, kind in relation.attributes.items() if kind in ("integer", "real")}
    fixed: set[str] = set()
    tied: set[str] = set()
    tuples = relation.tuples
    if isinstance(tuples, LinearTuples):
        tuples = tuples.with_each_equality()
    for conjunction in tuples if free - taken else ():
        equated = [
            {n for n, _ in each.terms} for each in conjunction.linear if each.operator == "="
        ]
        equated += [{*variables(each)} for each in conjunction.curved if each.operator == "="]
        fixed.update(*equated)
        tied.update(*(names for names in equated if len(names) > 1))
    choices = (names & free - taken for names in (fixed, tied))
    return next((names.pop() for names in choices if len(names) == 1), None)
