"""SQL conditions as the bodies of rules, with negation pushed down to the comparisons."""

from typing import Any

from sqlglot import exp

from stdb.queries.bodies import Literal, Use
from stdb.queries.predicates import Predicate
from stdb.queries.rules import Rule, derived, united
from stdb.queries.sql.parsing import Node, check_parts, error_at
from stdb.queries.sql.scopes import Cases, Scope, Subquery, conjoined, unmet
from stdb.queries.sql.values import COMPARISONS, function_name, value
from stdb.queries.values.expressions import OPPOSITE, hidden, number
from stdb_formats.mlpq.syntax import Aggregate, Call, Comparison, Expression, Variable

_MOST_CASES = 64  # past this, alternatives are tested row by row rather than multiplied out


def cases(scope: Scope, node: Node, holds: bool = True) -> Cases:
    """List the ways in which a condition is true, or with ``holds`` off, false. Null is neither."""
    holds ^= bool(node.args.get("negate"))
    match node:
        case exp.Paren():
            return cases(scope, node.this, holds)
        case exp.Not():
            return cases(scope, node.this, not holds)
        case exp.And() | exp.Or():
            parts = list(node.flatten())
            return _combined(scope, parts, holds, together=isinstance(node, exp.And) == holds)
        case exp.Between():
            check_parts(node, "this", "low", "high", "negate")
            ends = [(">=", node.args["low"]), ("<=", node.args["high"])]
            tests = [_compared(scope, node.this, operator, end, holds) for operator, end in ends]
            return [tests] if holds else [[test] for test in tests]
        case exp.Is() if isinstance(node.expression, exp.Null) and not holds:
            return [[_is_known(value(scope, node.this))]]
        case exp.Exists():
            return [[scope.context.query(node.this, scope).use(negated=not holds)]]
        case exp.In():
            return _among(scope, node, holds)
    if type(node) in COMPARISONS:
        operator = COMPARISONS[type(node)]
        if not isinstance(node.expression, exp.Any | exp.All):
            return [[_compared(scope, node.this, operator, node.expression, holds)]]
        is_any = isinstance(node.expression, exp.Any)
        operator = operator if is_any else OPPOSITE[operator]
        return _quantified(scope, node.this, operator, node.expression.this, holds == is_any)
    if function_name(node) == "buffer" and len(node.expressions) == 4:
        body: list[Literal] = []
        radius, x, y = (value(scope, each) for each in node.expressions[1:])
        predicate = scope.context.relation(node.expressions[0])
        scope.context.landmarks.buffer(predicate, radius, x, y, not holds, body)
        return [body]
    return [[_tested(scope, node, holds ^ bool(node.args.get("negate")))]]


def _compared(scope: Scope, left: Node, operator: Any, right: Node, holds: bool) -> Literal:
    return Comparison(
        value(scope, left), operator if holds else OPPOSITE[operator], value(scope, right)
    )


def _tested(scope: Scope, node: Node, holds: bool) -> Comparison:
    return Comparison(value(scope, node), "!=" if holds else "=", number(0))


def _is_known(expression: Expression) -> Comparison:
    """Say that something is not null, in a way that holds of a whole range of values too."""
    return Comparison(expression, "=", expression)


def _combined(scope: Scope, parts: list[Node], holds: bool, *, together: bool) -> Cases:
    found = [cases(scope, part, holds) for part in parts]
    if not together:
        return [body for each in found for body in each]
    count = 1
    for place, part in enumerate(parts):
        if (
            count * len(found[place]) > _MOST_CASES
            and len(found[place]) > 1
            and not part.find(exp.Select)
        ):
            found[place] = [[_tested(scope, part, holds)]]
        count *= len(found[place])
    return conjoined(found)


def _among(scope: Scope, node: exp.In, holds: bool) -> Cases:
    if subquery := node.args.get("query"):
        return _quantified(scope, node.this, "=", subquery, holds)
    if period := node.args.get("field"):  # t IN 1999
        test = Comparison(
            value(scope, node.this), "in", value(scope, period.find(exp.Literal) or period)
        )
        if not holds:
            raise error_at(node, "NOT IN needs a list or a subquery; compare year(t) with a year")
        return [[test]]
    check_parts(node, "this", "expressions", "negate")
    tests = [_compared(scope, node.this, "=", each, holds) for each in node.expressions]
    if not holds:
        return [tests]
    if len(tests) > _MOST_CASES:
        return [[_tested(scope, node, not node.args.get("negate"))]]
    return [[test] for test in tests] or [[Comparison(number(0), "=", number(1))]]


def _quantified(scope: Scope, left: Node, operator: Any, query: Node, holds: bool) -> Cases:
    """Say that ``left operator v`` is true for some v of a subquery, or false for all of them."""
    subquery = scope.context.query(query, scope)
    parts = left.expressions if isinstance(left, exp.Tuple) and operator == "=" else [left]
    subjects = [value(scope, each) for each in parts]
    columns = subquery.predicate.columns
    if len(columns) != len(subjects):
        raise error_at(
            query, f"this subquery must give {len(subjects)} column(s), not {len(columns)}"
        )
    if operator == "=":
        matching = subquery.use(subjects, negated=not holds)
    else:
        matching = _beaten(subquery, operator).use(subjects, negated=not holds)
    if holds:
        return [[matching]]
    item = Variable(hidden("item"))
    is_null = Comparison(Call("is_null", (item,)), "=", number(1))
    body: list[Literal] = [matching, *map(_is_known, subjects)]
    if _is_finite(subquery.predicate):
        body.append(unmet([[subquery.use([item]), is_null]], subquery.outer))
    return [body, [subquery.use(negated=True)]]


def _is_finite(predicate: Predicate) -> bool:
    return all(predicate.columns[0] in block.columns for block in predicate.blocks(()))


def _beaten(subquery: Subquery, operator: Any) -> Subquery:
    """Make the predicate of the values that compare so with some value of a subquery."""
    subject, item = Variable(hidden("subject")), Variable(hidden("item"))
    outer = {name: Variable(name) for name in subquery.outer}
    source = subquery.use([item])
    if operator != "!=" and _is_finite(subquery.predicate):  # then only its extreme matters
        extreme = Aggregate("MAX" if operator[0] == "<" else "MIN", (item,))
        best = united("a subquery", [derived(Rule({item.name: extreme, **outer}, [source]))])
        source = Use(best, {item.name: item, **outer})
    found = derived(
        Rule({"subject": subject, **outer}, [source, Comparison(subject, operator, item)])
    )
    found.sorts["subject"] = subquery.predicate.sorts[subquery.predicate.columns[0]]
    return Subquery(united("a subquery", [found], subquery.outer), subquery.outer)
