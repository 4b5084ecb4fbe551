"""One SELECT, as rules."""

from collections.abc import Mapping, Sequence

from sqlglot import exp

from stdb.constraints.expressions import both_sides, rewritten, variables
from stdb.queries.aggregation.aggregates import ZERO_FOR_NOTHING
from stdb.queries.bodies import Literal, Missing, Near, Use, mentions
from stdb.queries.rules import Rule, derived, united
from stdb.queries.sql.conditions import cases
from stdb.queries.sql.ordering import ordered
from stdb.queries.sql.parsing import Node, check_parts, error_at
from stdb.queries.sql.scopes import Cases, Context, Scope, Subquery, conjoined, projected
from stdb.queries.sql.tables import read_from
from stdb.queries.sql.values import function_name, value
from stdb.queries.values.expressions import NULL, hidden, number, shown
from stdb_formats.columns import unique_name
from stdb_formats.mlpq.syntax import Aggregate, Comparison, Expression, Variable

_CLAUSES = ("expressions", "from", "from_", "joins", "where", "group", "having", "distinct")


def select(context: Context, node: exp.Select, parent: Scope | None, *, lenient: bool) -> Subquery:
    """Evaluate a SELECT. If ``lenient``, as MLPQ is, whatever it lists groups its aggregates."""
    check_parts(node, *_CLAUSES, "with", "with_", "order", "limit", "offset")
    scope = Scope(context, parent)
    read_from(scope, node)
    scope.aliases = {
        e.alias.casefold(): e.this for e in node.expressions if isinstance(e, exp.Alias)
    }
    where = cases(scope, node.args["where"].this) if node.args.get("where") else [[]]
    if scope.summaries:
        raise error_at(
            node.args.get("where") or node, "an aggregate belongs in HAVING, not in WHERE or ON"
        )

    before = len(scope.factors)
    head = _head(scope, node)
    listed = list(head.values())
    groups = [_listed_or_own(scope, each, listed) for each in _grouping(node)]
    having = cases(scope, node.args["having"].this) if node.args.get("having") else [[]]
    keys = [_sort_key(scope, each.this, head) for each in _ordering(node)]
    sorting = {hidden("key"): key for key in keys}
    is_summed = bool(scope.summaries or groups or node.args.get("having"))
    if is_summed:
        _use_everything(scope)
    factors = [factor() for factor in scope.factors]
    outer = {name: Variable(name) for name in scope.outer}
    identity = {
        v.name: v
        for e in scope.entries
        for c, v in e.arguments.items()
        if c in e.predicate.identity
    }

    if is_summed:
        summed = {each.name for each in scope.summaries.values()}
        groups += [each for each in listed if lenient and summed.isdisjoint(variables(each))]
        # What an aggregate or a group needs is worked out before them, and all else after.
        inputs = set().union(
            *map(variables, [*groups, *(o for a in scope.summaries for o in a.operands)])
        )
        early = [f for i, f in enumerate(factors) if i < before or _gives(f, inputs)]
        late = [f for f in factors if not any(f is each for each in early)]
        rows = conjoined([*early, where, [scope.domains()]])
        named = {
            each: each if isinstance(each, Variable) else Variable(hidden("group"))
            for each in groups
        }
        summary = _summary(scope, rows, named, outer)
        head, sorting = (
            {c: rewritten(e, named.get) for c, e in part.items()} for part in (head, sorting)
        )
        bodies = [
            [_regrouped(each, named) for each in body]
            for body in conjoined([[[summary]], *late, having])
        ]
        _check_grouped(node, scope, [*head.values(), *sorting.values()], bodies, summary)
        identity = {each.name: each for each in named.values()}
    else:
        bodies = conjoined([*factors, where, [scope.domains()]])

    if distinct := node.args.get("distinct"):
        check_parts(distinct)
        identity = {}
    extra = {**identity, **outer, **sorting}
    parts = [derived(Rule({**head, **extra}, body)) for body in bodies]
    predicate = ordered(united("query", parts, list(extra)), node, list(sorting), outer)
    return Subquery(predicate, list(outer))


def _grouping(node: exp.Select) -> list[Node]:
    if (group := node.args.get("group")) is None:
        return []
    check_parts(group, "expressions")
    return group.expressions


def _ordering(node: exp.Select) -> list[Node]:
    return node.args["order"].expressions if node.args.get("order") else []


def _head(scope: Scope, node: exp.Select) -> dict[str, Expression]:
    """Translate the select list, and name each column."""
    head: dict[str, Expression] = {}
    for item in node.expressions:
        if isinstance(item, exp.Star) or (isinstance(item, exp.Column) and item.is_star):
            for name, variable in _star(scope, item):
                head[unique_name(name, head)] = variable
            continue
        expression = value(scope, item)
        name = item.alias or (item.name if isinstance(item, exp.Column) else "")
        name = name or function_name(item).removeprefix("tuple_") or f"column{len(head) + 1}"
        head[unique_name(name, head)] = expression
    if not head:
        raise error_at(node, "this SELECT lists nothing")
    return head


def _star(scope: Scope, item: Node) -> list[tuple[str, Variable]]:
    table = item.table if isinstance(item, exp.Column) else ""
    check_parts(item.this if isinstance(item, exp.Column) else item)
    entries = [each for each in scope.entries if table.casefold() in ("", each.alias.casefold())]
    if table and not entries:
        raise scope.unknown(item)  # type: ignore[arg-type]
    return [
        (column, entry.variable(column))
        for entry in entries
        for column in entry.predicate.columns
        if table or column not in entry.merged
    ]


def _listed_or_own(scope: Scope, node: Node, listed: Sequence[Expression]) -> Expression:
    """Translate an expression, or a position in the select list."""
    if not (isinstance(node, exp.Literal) and node.is_int):
        return value(scope, node)
    if not 1 <= int(node.name) <= len(listed):
        raise error_at(node, f"there is no column {node.name[:20]}: the SELECT lists {len(listed)}")
    return listed[int(node.name) - 1]


def _sort_key(scope: Scope, node: Node, head: Mapping[str, Expression]) -> Expression:
    if isinstance(node, exp.Column) and not node.table:
        for name, expression in head.items():
            if name.casefold() == node.name.casefold():
                return expression
    return _listed_or_own(scope, node, list(head.values()))


def _use_everything(scope: Scope) -> None:
    """Refer to all columns of what has no identity, so that an aggregate tells its rows apart."""
    for entry in scope.entries:
        for column in () if entry.predicate.identity else entry.predicate.columns:
            entry.variable(column)


def _gives(factor: Cases, names: set[str]) -> bool:
    """Whether a factor that defines a value, which it names last, defines one of some names."""
    return any(
        (each.name if isinstance(each, Missing) else each.condition.names[2]) in names
        for body in factor
        for each in body
        if isinstance(each, Missing | Near)
    )


def _summary(
    scope: Scope, rows: Cases, groups: Mapping[Expression, Variable], outer: Mapping[str, Variable]
) -> Use:
    """Evaluate the aggregates, and refer to them and to their groups."""
    head: dict[str, Expression | Aggregate] = {v.name: each for each, v in groups.items()}
    head |= outer
    keys = {name: Variable(name) for name in head}
    head |= {variable.name: aggregate for aggregate, variable in scope.summaries.items()}
    head[hidden("count")] = Aggregate("count", (number(1),))
    if len(head) > len(keys) + 1:
        head.popitem()  # GROUP BY alone needs some aggregate, and this one applies to anything
    body = rows[0]
    if len(rows) > 1:
        everywhere = set.intersection(
            *({n for each in case for n in mentions(each)} for case in rows)
        )
        body = [projected(rows, sorted(everywhere))]
    parts = [derived(Rule(head, body))]
    if outer and not groups:  # a row even where the subquery has none
        absent = Use(united("query", parts), keys, negated=True, null_safe=keys)
        nothing = {
            name: number(0) if each.function in ZERO_FOR_NOTHING else NULL
            for name, each in head.items()
            if isinstance(each, Aggregate)
        }
        parts.append(derived(Rule({**keys, **nothing}, [*scope.domains(), absent])))
    return Use(united("query", parts), {name: Variable(name) for name in head})


def _regrouped(literal: Literal, named: Mapping[Expression, Variable]) -> Literal:
    if isinstance(literal, Comparison):
        return both_sides(literal, named.get)
    if isinstance(literal, Use):
        return literal._replace(
            arguments={c: rewritten(e, named.get) for c, e in literal.arguments.items()}
        )
    return literal


def _check_grouped(
    node: Node, scope: Scope, expressions: Sequence[Expression], bodies: Cases, summary: Use
) -> None:
    used = set().union(
        *map(variables, expressions), *(mentions(e) for body in bodies for e in body)
    )
    columns = {variable.name for entry in scope.entries for variable in entry.arguments.values()}
    if loose := sorted(used & columns - summary.arguments.keys()):
        raise error_at(node, f"{shown(loose[0])} must be in GROUP BY or inside an aggregate")
