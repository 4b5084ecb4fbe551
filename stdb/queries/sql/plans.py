"""Evaluating a SELECT: by rules as far as it has constraints, and by DuckDB from there on."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace

from stdb.constraints.expressions import parts, variables
from stdb.queries.aggregation.aggregates import ZERO_FOR_NOTHING
from stdb.queries.answers import solved
from stdb.queries.bodies import Use, mentions
from stdb.queries.predicates import Predicate
from stdb.queries.rules import Derived, Rule, derived, united
from stdb.queries.sql import finite
from stdb.queries.sql.calls import in_rules
from stdb.queries.sql.conditions import Bodies, projected
from stdb.queries.sql.ordering import as_bag, ordered
from stdb.queries.sql.scopes import TRUE, Entry, Select, Summing
from stdb.queries.values.embedded import OutOfRange
from stdb.queries.values.expressions import NULL, hidden, number, shown
from stdb.queries.values.functions import RELATIONS
from stdb_formats.errors import StdbError
from stdb_formats.mlpq.syntax import Aggregate, Call, Expression, Variable


def evaluated(select: Select) -> Predicate:
    """Make the predicate of a SELECT, with a column for each outer variable that it refers to."""
    # The rounds of a recursion are many and small, and rules start sooner.
    is_whole = select.entries and not select.outer and not select.context.recursing
    if is_whole and finite.suits(select):
        with contextlib.suppress(OutOfRange):  # rules hold numbers of any size
            return finite.evaluated(select)
    if select.groups is not None:
        select = _after_aggregates(select)
    if any(select.summings(windows=True)):
        if select.outer:
            raise StdbError("a window over constraints cannot refer to an enclosing query")
        return _handed_over(select)
    keys = {hidden("key"): key.expression for key in select.order}
    identity = [] if select.distinct else [v for entry in select.entries for v in entry.identity]
    extra = {each.name: each for each in [*identity, *map(Variable, select.outer)]} | keys
    return ordered(_rows(select, select.head, extra), select, list(keys))


def _rows(
    select: Select, head: Mapping[str, Expression], identity: Mapping[str, Expression]
) -> Predicate:
    bodies = _bodies(select)
    _check_countable(select, bodies)
    values = {name: bodies.value(each) for name, each in {**head, **identity}.items()}
    return united("query", [derived(Rule(values, body)) for body in bodies.rows()], list(identity))


def _bodies(select: Select) -> Bodies:
    """Find which variables under a CASE, or under a condition that is a value, stay free."""
    choices: list[Expression] = [
        p for p in parts(*select.inputs) if isinstance(p, Call) and p.function == "if"
    ]
    values = parts(*select.outputs, *select.groups or ())
    choices += [p for p in values if _is_choice(p)]
    used = variables(*choices)
    loose = [entry for entry in select.entries if entry.rows is None]
    names = [v.name for entry in loose for v in entry.arguments.values() if v.name in used]
    if not names:
        return Bodies(select)
    # A condition that waits for them cannot give them values.
    where = select.where
    tests = where.operands if isinstance(where, Call) and where.function == "and" else [where]
    plain = [each for each in tests if not any(part in choices for part in parts(each))]
    rows = Bodies(replace(select, where=Call("and", (TRUE, *plain)))).rows()
    blocks = projected(rows, names).predicate.blocks(names)
    return Bodies(select, [name for name in names if any(name not in b.columns for b in blocks)])


def _check_countable(select: Select, bodies: Bodies) -> None:
    """Refuse to add up the few values of a split CASE, which stand for infinitely many rows."""
    has_rows = any(entry.identity for entry in select.entries)
    for call in [*select.summings(windows=False), *select.summings(windows=True)]:
        split = [p for p in parts(*call.operands) if _is_choice(p) and bodies.free & variables(p)]
        is_count = call.function == "count" and not call.operands and not has_rows
        if (split and in_rules(call) not in ("MIN", "MAX")) or (is_count and bodies.free):
            raise StdbError(
                f"{shown(min(bodies.free))} has infinitely many values, so there is no "
                f"{call.function} of a condition on it: GROUP BY the CASE, and take area(x, y)"
            )


def _is_choice(part: Expression) -> bool:
    return isinstance(part, Call) and part.function in ("if", "exists", *RELATIONS)


def _entry(select: Select, predicate: Predicate, identity: list[Variable]) -> Entry:
    """Make an entry of a predicate whose columns are named as variables."""
    arguments = {name: Variable(name) for name in predicate.columns}
    select.context.sorts |= {name: predicate.sorts[name] for name in arguments}
    return Entry("", predicate, select.context.sorts, arguments=arguments, identity=identity)


def _name(expression: Expression) -> Variable:
    if isinstance(expression, Variable):
        return expression
    return Variable(hidden(expression.function if isinstance(expression, Call) else "value"))


def _after_aggregates(select: Select) -> Select:
    """Evaluate the aggregates, and return what is left to do on the row of each group."""
    groups = {each: _name(each) for each in [*(select.groups or ()), *map(Variable, select.outer)]}
    summings = {each: _name(each) for each in select.summings(windows=False)}
    named = dict([*groups.items(), *summings.items()])
    head = {name.name: each for each, name in named.items()}
    inner = Select(select.context, None, select.entries, head, select.where, list(groups))
    inner.outer = select.outer
    if all(map(in_rules, summings)):
        found = _aggregates(inner)
    else:
        rows = _handed_over(inner)
        found = Derived(
            {n: rows.sorts[n] for n in head}, [b.narrowed(head) for b in rows.blocks(())]
        )
    rules = [found]
    if select.outer and not select.groups:  # a row even where the subquery has none
        keys = {name: Variable(name) for name in select.outer}
        absent = Use(united("query", rules), keys, negated=True, null_safe=keys)
        nothing = {
            name.name: number(0) if each.function in ZERO_FOR_NOTHING else NULL
            for each, name in summings.items()
        }
        rules.append(derived(Rule({**keys, **nothing}, [*Bodies(select).domains(), absent])))
    entry = _entry(select, united("query", rules), list(groups.values()))
    rest = select.over(entry, named.get)
    return replace(rest, groups=None, where=rest.having, having=TRUE)


def _aggregates(select: Select) -> Derived:
    bodies = _bodies(select)
    _check_countable(select, bodies)
    head: dict[str, Expression | Aggregate] = {
        name: Aggregate(str(in_rules(each)), tuple(map(bodies.value, each.operands)))
        if isinstance(each, Summing)
        else bodies.value(each)
        for name, each in select.head.items()
    }
    if not any(select.summings(windows=False)):  # GROUP BY alone needs some aggregate
        head[hidden("count")] = Aggregate("count", (number(1),))
    rows = bodies.rows()
    if len(rows) > 1:
        everywhere = set.intersection(*({n for e in case for n in mentions(e)} for case in rows))
        rows = [[projected(rows, sorted(everywhere))]]
    return derived(Rule(head, rows[0]))


def _handed_over(select: Select) -> Predicate:
    """List what the windows or the aggregates of a SELECT take, and let DuckDB do the rest."""
    named: dict[Expression, Variable] = {}

    def name(part: Expression) -> Expression | None:
        within = list(parts(part))
        if any(isinstance(each, Summing) for each in within):
            return None
        is_constant = not variables(part) and all(map(finite.is_known, within))
        return part if is_constant else named.setdefault(part, _name(part))

    rest = select.over(select.entries[0], name) if select.entries else select
    identity = [v for entry in select.entries for v in entry.identity or entry.arguments.values()]
    head = {each.name: part for part, each in named.items()}
    predicate = _rows(select, head, {hidden(each.name): each for each in identity})
    blocks, rows = solved(predicate)
    needy = [*select.summings(windows=True), *select.summings(windows=False)]
    function = next((each for each in needy if not in_rules(each)), needy[0]).function
    if rows is None:
        loose = next(name for block in blocks for name in head if name not in block.columns)
        raise StdbError(
            f"{shown(loose)} has infinitely many values, but this {function} needs rows: join "
            "with a table of places and times, or write the condition of a FILTER in WHERE or as a "
            "GROUP BY, and take area, avg, min or max"
        )
    table = as_bag("query", {name: predicate.sorts[name] for name in head}, rows)
    rest = replace(rest, entries=[_entry(select, table, [])])
    if not finite.suits(rest):
        raise StdbError(
            f"work out {function} in a subquery: measures and shapes cannot share its SELECT"
        )
    return finite.evaluated(rest)
