"""Reading the expressions of a SELECT. A condition is one that gives 1, 0 or null."""

import datetime as dt
import re
from fractions import Fraction
from typing import Any

from sqlglot import exp

from stdb.constraints.expressions import variables
from stdb.queries.sql import calls, spatial
from stdb.queries.sql.parsing import (
    Misplaced,
    Node,
    check_parts,
    error_at,
    function_name,
    spelled,
    unsupported,
)
from stdb.queries.sql.scopes import TRUE, Key, Nested, Select
from stdb.queries.values.expressions import NULL, OPPOSITE, number, shown
from stdb.queries.values.vectors import number_in
from stdb.queries.variable_types import Sort, sort_of, typed
from stdb_formats.errors import StdbError
from stdb_formats.mlpq.syntax import Call, Comparison, Date, Expression, Operation, Text, Variable

_COMPARISONS: dict[type, str] = {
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
    exp.BitwiseXor: "^",
}
_SECONDS = {"second": 1, "minute": 60, "hour": 3_600, "day": 86_400, "week": 604_800}
_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_PARTS = {"dow": "dayofweek", "doy": "dayofyear"}
_UNQUOTED_DATE = re.compile(r"\d{4} - \d\d - \d\d")


def value(select: Select, node: Node) -> Expression:
    """Read an expression. Whatever is wrong with it is said of its place in the text."""
    try:
        found = _truth(select, node) or _value(select, node)
    except Misplaced:
        raise
    except StdbError as error:
        raise error_at(node, str(error)) from None
    return Call("not", (found,)) if node.args.get("negate") else found


def _value(select: Select, node: Node) -> Expression:
    match node:
        case exp.Paren() | exp.Alias():
            return value(select, node.this)
        case exp.Column() if not node.is_star:
            return _column(select, node)
        case exp.Literal() if node.is_string:
            return Text(node.name)
        case exp.Literal():
            if (constant := number_in(node.name)) is None:
                raise StdbError(f"{node.name[:30]} is not a number that stdb can hold")
            return number(constant)
        case exp.Boolean():
            return number(bool(node.this))
        case exp.Null():
            return NULL
        case exp.CurrentDate():
            return Date(str(dt.datetime.now(dt.UTC).date()))
        case exp.Sub() if type(node.this) is exp.Sub and _UNQUOTED_DATE.fullmatch(spelled(node)):
            return _date(spelled(node).replace(" ", ""))
        case exp.Add() | exp.Sub() if _unit(node.expression) in _MONTHS:
            months = _MONTHS[_unit(node.expression)] * (1 if isinstance(node, exp.Add) else -1)
            count = Operation("*", (_amount(select, node.expression), number(months)))
            return calls.months_later(select, value(select, node.this), count)
        case exp.Interval() if _unit(node) in _SECONDS:
            days = number(Fraction(_SECONDS[_unit(node)], _SECONDS["day"]))
            return Operation("*", (_amount(select, node), days))
        case exp.Cast():
            return _cast(value(select, node.this), node, select)
        case exp.Subquery():
            return _nested(select, "value", [], node)
        case exp.BitwiseXor() if not isinstance(node.this, exp.Column | exp.Literal | exp.Paren):
            raise StdbError("^ binds loosely in SQL: write power(a, b)")
        case _ if type(node) in _OPERATORS:
            return Operation(_OPERATORS[type(node)], _values(select, *node.iter_expressions()))
    return _call(select, node)


def _values(select: Select, *nodes: Node) -> tuple[Expression, ...]:
    return tuple([value(select, each) for each in nodes])


def _column(select: Select, node: exp.Column) -> Expression:
    key = node.name.casefold()
    aliased = None if node.table else select.aliases.get(key)
    # After grouping, an alias comes before a column that could not be used anyway.
    is_late = isinstance(node.find_ancestor(exp.Having, exp.Qualify, exp.Anonymous), exp.Having)
    grouped = {shown(name).casefold() for name in variables(*select.groups or ())}
    is_alias = aliased is not None and is_late and key not in grouped
    if not is_alias and (found := select.find(node, lambda e: e.column(node.name, by_role=False))):
        return found
    if aliased is not None:
        try:
            return value(select, select.aliases.pop(key))
        finally:
            select.aliases[key] = aliased
    if found := select.find(node, lambda entry: entry.column(node.name, by_role=True)):
        return found
    if key in ("geometry", "geom") and (shape := spatial.geometry(select, node)):
        return shape
    # MLPQ puts text in double quotes, and SQLite takes that too.
    is_compared = node.arg_key != "this" and isinstance(node.parent, exp.Predicate)
    if node.this.args.get("quoted") and not node.table and is_compared:
        return Text(node.name)
    raise select.unknown(node)


def _date(text: str) -> Date:
    if not re.match(r"\d{4}-\d\d", text) or number_in(text) is None:
        raise StdbError(f"{text[:30]!r} is not an ISO 8601 date")
    return Date(text.replace(" ", "T"))


def _unit(node: Node) -> str:
    return node.text("unit").lower().removesuffix("s") if isinstance(node, exp.Interval) else ""


def _amount(select: Select, interval: Node) -> Expression:
    amount = interval.this
    return value(select, exp.Literal.number(amount.name) if amount.is_string else amount)


def _cast(inner: Expression, node: exp.Cast, select: Select) -> Expression:
    kind = node.to.this
    if kind in exp.DataType.TEMPORAL_TYPES and isinstance(inner, Text):
        return _date(inner.value)
    if kind in exp.DataType.TEMPORAL_TYPES - {exp.DataType.Type.DATE}:
        return calls.as_instant(select, inner)
    if kind == exp.DataType.Type.BOOLEAN:
        return Call("and", (inner,))
    if kind == exp.DataType.Type.DECIMAL and len(sizes := node.to.expressions) == 2:
        return Call("round", (inner, value(select, sizes[1].this)))
    for kinds, function in (
        (exp.DataType.TEMPORAL_TYPES, "date"),
        (exp.DataType.INTEGER_TYPES, "trunc"),
        (exp.DataType.REAL_TYPES, "real"),
        (exp.DataType.TEXT_TYPES, "concat"),
    ):
        if kind in kinds:
            return calls.called(select, function, (inner,))
    raise unsupported(node)


def compared(select: Select, left: Expression, operator: Any, right: Expression) -> Expression:
    """Make a comparison, with each constant read as what it is compared with."""
    tests = typed(Comparison(left, operator, right), select.context.sorts)
    found = tuple([Call(test.operator, (test.left, test.right)) for test in tests])
    return found[0] if len(found) == 1 else Call("and", found)


def _truth(select: Select, node: Node) -> Expression | None:
    """Read the conditions, and the choices that they make."""

    def test(operator: str, right: Node) -> Expression:
        return compared(select, value(select, node.this), operator, value(select, right))

    match node:
        case exp.And() | exp.Or():
            return Call(function_name(node), _values(select, *node.flatten()))
        case exp.Not():
            return Call("not", _values(select, node.this))
        case exp.Is() if isinstance(node.expression, exp.Null):
            return Call("is_null", _values(select, node.this))
        case exp.Is() if isinstance(node.expression, exp.Boolean):
            is_true = Call("and" if node.expression.this else "not", _values(select, node.this))
            return Call("coalesce", (is_true, Call("not", (TRUE,))))
        case exp.Is() | exp.NullSafeEQ() | exp.NullSafeNEQ():
            both = [Call("is_null", (each,)) for each in _values(select, *node.iter_expressions())]
            same = Call("coalesce", (test("=", node.expression), Call("and", tuple(both))))
            return Call("not", (same,)) if isinstance(node, exp.NullSafeNEQ) else same
        case exp.Between():
            check_parts(node, "this", "low", "high", "negate")
            return Call("and", (test(">=", node.args["low"]), test("<=", node.args["high"])))
        case exp.Exists():
            return _nested(select, "exists", [], node.this)
        case exp.In() if query := node.args.get("query"):
            subjects = node.this.expressions if isinstance(node.this, exp.Tuple) else [node.this]
            return _nested(select, "=", subjects, query)
        case exp.In() if period := node.args.get("field"):  # t IN 1999
            return test("in", period.find(exp.Literal) or period)
        case exp.In():
            check_parts(node, "this", "expressions", "negate")
            tests = tuple([test("=", each) for each in node.expressions])
            return Call("or", tests) if tests else number(0)
        case exp.Case() | exp.If():
            last = node.args.get("default") or node.args.get("false")
            found = value(select, last) if last else NULL
            for branch in reversed(node.args.get("ifs") or [node]):
                is_switch = branch is not node and node.this is not None
                when = test("=", branch.this) if is_switch else value(select, branch.this)
                then = value(select, branch.args["true"])
                found = calls.called(select, "if", (when, then, found))
            return found
        case exp.Anonymous() if function_name(node) == "nullif" and len(node.expressions) == 2:
            first, second = _values(select, *node.expressions)
            return Call("if", (compared(select, first, "=", second), NULL, first))
    if (operator := _COMPARISONS.get(type(node))) is None:
        return None
    if isinstance(node.expression, exp.Any):
        return _nested(select, operator, [node.this], node.expression.this)
    if isinstance(node.expression, exp.All):
        return Call(
            "not", (_nested(select, OPPOSITE[operator], [node.this], node.expression.this),)
        )
    return test(operator, node.expression)


def _nested(select: Select, function: str, subjects: list[Node], query: Node) -> Nested:
    if (text := (function == "exists", query.sql())) not in select.made:
        select.made[text] = select.context.subquery(query, select)
    inner = select.made[text]
    items, wanted = list(inner.head.values()), len(subjects) or 1
    if function != "exists" and len(items) != wanted:
        raise error_at(query, f"this subquery must give {wanted} column(s), not {len(items)}")
    operands = [
        compared(select, subject, function, item).operands[0]  # type: ignore[union-attr]
        for subject, item in zip(_values(select, *subjects), items, strict=False)
    ]
    sort = sort_of(items[0], select.context.sorts) if function == "value" else Sort("boolean")
    operands += map(Variable, inner.outer)
    return Nested(function, tuple(operands), *calls.giving(sort), select=inner)


def _call(select: Select, node: Node) -> Expression:
    name = function_name(node)
    match node:
        case exp.Like() | exp.ILike():
            return calls.called(select, "like", _values(select, node.this, node.expression))
        case exp.Extract():
            part = node.name.lower()
            return calls.called(select, _PARTS.get(part, part), _values(select, node.expression))
        case exp.StrPosition():
            return calls.called(select, "instr", _values(select, node.this, node.args["substr"]))
        case exp.Trim() if node.args.get("position"):
            name = {"LEADING": "ltrim", "TRAILING": "rtrim"}.get(node.text("position"), name)
        case exp.Anonymous() if name in spatial.TAKING_A_RELATION and len(node.expressions) > 2:
            predicate = select.context.relation(node.expressions[0])
            return spatial.lookup(select, name, predicate, _values(select, *node.expressions[1:]))
        case exp.Anonymous() if name == "date" and [e.is_string for e in node.expressions] == [
            True
        ]:
            return _date(node.expressions[0].name)
        case exp.Window() | exp.Filter() | exp.WithinGroup() | exp.IgnoreNulls():
            return _summing(select, node)
    if not isinstance(node, exp.Anonymous | exp.DPipe | exp.Mod | exp.Trim | exp.Substring):
        raise unsupported(node)
    if calls.is_aggregate(name, node):
        return _summing(select, node)
    nodes = node.expressions if isinstance(node, exp.Anonymous) else node.iter_expressions()
    if name.startswith("st_"):
        return spatial.called(select, name, _values(select, *nodes))
    return calls.called(select, name, _values(select, *nodes))


def _summing(select: Select, node: Node) -> Expression:
    """Read an aggregate or a window function, from its outermost clause in to its arguments."""
    found = calls.Clauses()

    def keys(order: Node) -> list[Key]:
        items = [(each.this, each.args) for each in order.expressions]
        return [Key(value(select, e), bool(a.get("desc")), a["nulls_first"]) for e, a in items]

    while not isinstance(node, exp.Anonymous):
        match node:
            case exp.Window():
                window = _window(node)
                found.partition = list(_values(select, *window.get("partition_by", ())))
                found.window_order = keys(window["order"]) if "order" in window else []
                found.frame = _frame(select, window["spec"]) if "spec" in window else ""
            case exp.Filter():
                found.filter = value(select, node.expression.this)
            case exp.WithinGroup():
                found.within = keys(node.expression)
            case exp.IgnoreNulls():
                found.ignores_nulls = True
            case _:
                raise unsupported(node)
        node = node.this
    arguments = [each for each in node.expressions if not isinstance(each, exp.Star)]
    while arguments and isinstance(
        last := arguments[-1], exp.Order | exp.IgnoreNulls | exp.Distinct
    ):
        found.order = keys(last) if isinstance(last, exp.Order) else found.order
        found.ignores_nulls |= isinstance(last, exp.IgnoreNulls)
        found.distinct |= isinstance(last, exp.Distinct)
        arguments[-1:] = last.expressions if isinstance(last, exp.Distinct) else [last.this]
    return calls.summing(select, function_name(node), _values(select, *arguments), found)


def _window(node: Node) -> dict[str, Any]:
    """Return the clauses of a window, with those of the one that it names."""
    own = {clause: part for clause, part in node.args.items() if part}
    if not node.alias:
        return own
    owner = node.parent_select
    for named in (owner and owner.args.get("windows")) or ():
        if named is not node and named.name.casefold() == node.alias.casefold():
            return _window(named) | own
    raise StdbError(f"there is no WINDOW {node.alias}")


def _frame(select: Select, spec: Node) -> str:
    ends = []
    for end in ("start", "end"):
        bound = spec.args.get(end) or "CURRENT ROW"
        bound = bound if isinstance(bound, str) else calls.constant(value(select, bound))
        ends.append(f"{bound} {spec.text(f'{end}_side')}")
    excluded = f" EXCLUDE {spec.text('exclude')}" if spec.args.get("exclude") else ""
    return f"{spec.text('kind')} BETWEEN {ends[0]} AND {ends[1]}{excluded}"
