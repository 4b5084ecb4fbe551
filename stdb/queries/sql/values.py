"""SQL expressions as the engine's."""

import re
from typing import Any

from sqlglot import exp

from stdb.constraints.expressions import variables
from stdb.queries.aggregation.aggregates import AGGREGATES
from stdb.queries.answers import solved
from stdb.queries.bodies import Literal, Missing, Use
from stdb.queries.sql.parsing import Node, check_parts, error_at, spelled, unsupported
from stdb.queries.sql.scopes import Scope, Subquery
from stdb.queries.values.expressions import NULL, hidden, number
from stdb.queries.values.functions import FUNCTIONS
from stdb.queries.values.vectors import number_in
from stdb_formats.mlpq.syntax import Aggregate, Call, Date, Expression, Operation, Text, Variable

COMPARISONS: dict[type, Any] = {
    exp.EQ: "=",
    exp.NEQ: "!=",
    exp.LT: "<",
    exp.LTE: "<=",
    exp.GT: ">",
    exp.GTE: ">=",
}
_OPERATORS: dict[type, Any] = {
    exp.Add: "+",
    exp.Sub: "-",
    exp.Neg: "-",
    exp.Mul: "*",
    exp.Div: "/",
    exp.Pow: "^",
    exp.BitwiseXor: "^",
    exp.Abs: "abs",
    exp.Sqrt: "sqrt",
}
_FUNCTIONS: dict[type, str] = {
    exp.And: "and",
    exp.Or: "or",
    exp.Mod: "mod",
    exp.DPipe: "concat",
    exp.TimeToStr: "strftime",
    exp.Substring: "substr",
}
# As in SQLite, min(a, b) is null if either is. Newer sqlglot reads it as a `least` that says so.
_EXTREMES = {"min": "least", "max": "greatest", "least": "least", "greatest": "greatest"}
_AGGREGATES = {"max": "MAX", "min": "MIN", "tuple_max": "max", "tuple_min": "min", "mean": "avg"}
_UNQUOTED_DATE = re.compile(r"\d{4} - \d\d - \d\d")


def value(scope: Scope, node: Node) -> Expression:
    """Translate an expression. A condition becomes 1, 0 or null."""
    match node:
        case exp.Paren() | exp.Alias() | exp.TsOrDsToDate() | exp.TsOrDsToTimestamp():
            return value(scope, node.this)
        case exp.Column():
            return _column(scope, node)
        case exp.Literal():
            return _literal(node)
        case exp.Boolean():
            return number(bool(node.this))
        case exp.Null():
            return NULL
        case exp.Sub() if _UNQUOTED_DATE.fullmatch(spelled(node)):
            return _date(node, spelled(node).replace(" ", ""))
        case exp.Cast():
            return _cast(scope, node)
        case exp.Subquery():
            return _single_value(scope, scope.context.query(node, scope), node)
        case exp.BitwiseXor() if not isinstance(node.this, exp.Column | exp.Literal | exp.Paren):
            raise error_at(node, "^ binds loosely in SQL: write power(a, b)")
    if type(node) in _OPERATORS:
        return Operation(_OPERATORS[type(node)], _operands(scope, node))
    return _truth(scope, node) or _call(scope, node)


def _operands(scope: Scope, node: Node) -> tuple[Expression, ...]:
    parts = node.expressions if isinstance(node, exp.Anonymous) else node.iter_expressions()
    return tuple([value(scope, each) for each in parts])


def _column(scope: Scope, node: exp.Column) -> Expression:
    if node.is_star:
        raise unsupported(node)
    if (found := scope.find(node)) is not None:
        return found
    key = node.name.casefold()
    if not node.table and (aliased := scope.aliases.pop(key, None)) is not None:
        try:
            return value(scope, aliased)
        finally:
            scope.aliases[key] = aliased
    # MLPQ puts text in double quotes, and SQLite takes that too.
    if (
        node.this.args.get("quoted")
        and not node.table
        and node.arg_key != "this"
        and isinstance(node.parent, exp.Predicate)
    ):
        return Text(node.name)
    raise scope.unknown(node)


def _literal(node: exp.Literal) -> Expression:
    if node.is_string:
        return Text(node.name)
    if (constant := number_in(node.name)) is None:
        raise error_at(node, f"{node.name[:30]} is not a number that stdb can hold")
    return number(constant)


def _date(node: Node, text: str) -> Date:
    if not re.match(r"\d{4}-\d\d", text) or number_in(text) is None:
        raise error_at(node, f"{text[:30]!r} is not an ISO 8601 date")
    return Date(text.replace(" ", "T"))


def _cast(scope: Scope, node: exp.Cast) -> Expression:
    inner, kind = value(scope, node.this), node.to.this
    if kind in exp.DataType.TEMPORAL_TYPES:
        if isinstance(inner, Text):
            return _date(node, inner.value)
        return Call("date", (inner,)) if kind == exp.DataType.Type.DATE else inner
    for kinds, function in (
        (exp.DataType.INTEGER_TYPES, "trunc"),
        (exp.DataType.REAL_TYPES, "real"),
        (exp.DataType.TEXT_TYPES, "concat"),
    ):
        if kind in kinds:
            return Call(function, (inner,))
    raise unsupported(node)


def _truth(scope: Scope, node: Node) -> Expression | None:
    """Translate the conditions, and the choices that they make."""

    def call(function: str, *parts: Node) -> Call:
        return Call(function, tuple([value(scope, each) for each in parts]))

    found: Expression
    match node:
        case exp.Not():
            found = call("not", node.this)
        case exp.Is() if isinstance(node.expression, exp.Null):
            found = call("is_null", node.this)
        case exp.Like() | exp.ILike():
            found = call("like", node.this, node.expression)
        case exp.Between():
            check_parts(node, "this", "low", "high")
            ends = call(">=", node.this, node.args["low"]), call("<=", node.this, node.args["high"])
            found = Call("and", ends)
        case exp.In() if node.expressions:
            found = Call("or", tuple([call("=", node.this, each) for each in node.expressions]))
        case exp.Nullif():
            found = Call(
                "if", (call("=", node.this, node.expression), NULL, value(scope, node.this))
            )
        case exp.Case() | exp.If():
            last = node.args.get("default") or node.args.get("false")
            found = value(scope, last) if last else NULL
            for branch in reversed(node.args.get("ifs") or [node]):
                is_switch = branch is not node and node.this is not None
                test = call("=", node.this, branch.this) if is_switch else value(scope, branch.this)
                found = Call("if", (test, value(scope, branch.args["true"]), found))
        case _ if type(node) in COMPARISONS:
            found = call(COMPARISONS[type(node)], node.this, node.expression)
        case _:
            return None
    return Call("not", (found,)) if node.args.get("negate") else found


def function_name(node: Node) -> str:
    """Name the function that a node calls, in lower case; "" if it is no call."""
    if isinstance(node, exp.Anonymous):
        return node.name.lower()
    return _FUNCTIONS.get(type(node), node.sql_name().lower() if isinstance(node, exp.Func) else "")


def _call(scope: Scope, node: Node) -> Expression:
    name = function_name(node)
    if name in _EXTREMES and node.expressions and not node.args.get("ignore_nulls"):
        operands = _operands(scope, node)
        unknown = Call("or", tuple([Call("is_null", (each,)) for each in operands]))
        return Call("if", (unknown, NULL, Call(_EXTREMES[name], operands)))
    if name == "extract" and (part := node.name.lower()) in ("year", "month", "day"):
        return Call(part, (value(scope, node.expression),))
    if name == "strftime":
        return Call("strftime", (value(scope, node.args["format"]), value(scope, node.this)))
    if name in ("distance", "stdb_value") and len(node.expressions) > 2:
        return _measured(scope, node, name)
    if name == "length" and not node.args.get("encoding") and len([*node.iter_expressions()]) == 1:
        return Call(name, _operands(scope, node))
    if _AGGREGATES.get(name, name) in AGGREGATES:
        return _aggregate(scope, node, _AGGREGATES.get(name, name))
    if name == "date" and isinstance(node.this, exp.Literal):
        return _date(node, node.name)
    if name.startswith("st_"):
        raise error_at(node, f"there is no {name}: a.x = b.x AND a.y = b.y is the spatial join")
    if name not in FUNCTIONS or (name == "trim" and node.args.get("position")):
        raise unsupported(node)
    return Call(name, _operands(scope, node))


def _aggregate(scope: Scope, node: Node, function: str) -> Expression:
    if isinstance(node.this, exp.Distinct):
        operands = _operands(scope, node.this)
        function += "_distinct" * (f"{function}_distinct" in AGGREGATES)
    else:
        operands = () if isinstance(node.this, exp.Star) else _operands(scope, node)
    if len(operands) not in AGGREGATES[function]:
        raise error_at(node, f"{spelled(node)} has the wrong number of arguments")
    summed = {each.name for each in scope.summaries.values()}
    if any(not summed.isdisjoint(variables(each)) for each in operands):
        raise error_at(node, "an aggregate cannot hold another; use a subquery")
    name = function_name(node).removeprefix("tuple_")
    return scope.summaries.setdefault(Aggregate(function, operands), Variable(hidden(name)))


def _measured(scope: Scope, node: Node, function: str) -> Expression:
    """Translate ``distance(R, x, y)`` and ``stdb_value(R, x, y[, z][, t])``."""
    predicate = scope.context.relation(node.expressions[0])
    place = [value(scope, each) for each in node.expressions[1:]]
    if function == "distance":
        if len(place) != 2:
            raise error_at(node, "a distance is written distance(relation, x, y)")
        body: list[Literal] = []
        distance = scope.context.landmarks.distance(predicate, place[0], place[1], body)
        scope.factors.append(lambda: [body])
        return distance
    roles = {sort.role: column for column, sort in reversed(list(predicate.sorts.items()))}
    axes = [roles[axis] for axis in "xyzt" if axis in roles]
    if "value" not in roles or len(axes) != len(place):
        raise error_at(node, f"stdb_value needs a relation with a value, and its {', '.join(axes)}")
    return _optional(scope, Use(predicate, dict(zip(axes, place, strict=True))), roles["value"])


def _single_value(scope: Scope, subquery: Subquery, node: Node) -> Expression:
    predicate = subquery.predicate
    if len(predicate.columns) != 1:
        raise error_at(node, f"this subquery must give one column, not {len(predicate.columns)}")
    _, rows = solved(predicate)
    if rows is not None:
        rows = rows.narrowed([*predicate.columns, *subquery.outer]).distinct()
    if rows is None or rows.size > rows.narrowed(subquery.outer).distinct().size:
        raise error_at(node, "this subquery gives more than one value; IN, ALL or ANY take several")
    return _optional(scope, subquery.use(), predicate.columns[0])


def _optional(scope: Scope, use: Use, column: str) -> Variable:
    """Return a variable for a column where a predicate holds, which is null elsewhere."""
    found = Variable(hidden(column))
    present = use._replace(arguments={**use.arguments, column: found})
    absent = use._replace(negated=True, ignored=[column])
    missing = Missing(found.name, use.predicate.sorts[column])
    scope.factors.append(lambda: [[present], [absent, missing]])
    return found
