"""What a call means: one of stdb's functions, or one of DuckDB's with its operands converted."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NoReturn

from stdb.constraints.expressions import parts, variables
from stdb.queries.aggregation.aggregates import AGGREGATES, Summary, summary_sort
from stdb.queries.sql.parsing import Node
from stdb.queries.sql.scopes import Key, Select, Summing
from stdb.queries.values import scalars
from stdb.queries.values.embedded import Term, aggregate_names, type_of
from stdb.queries.values.expressions import NULL, number
from stdb.queries.values.functions import FUNCTIONS, Applied, Function, embedded
from stdb.queries.variable_types import Sort, sort_of, typed_call
from stdb_formats.columns import ColumnType
from stdb_formats.errors import StdbError
from stdb_formats.mlpq.syntax import Call, Expression, Number, Operation, Text

# Those that give one of the values of their first argument.
CHOOSING = (
    *("min", "max", "mode", "quantile_disc", "any_value", "first", "last", "arg_min", "arg_max"),
    *("min_by", "max_by", "lag", "lead", "first_value", "last_value", "nth_value"),
)
_IN_RULES = {"max": "MAX", "min": "MIN", "tuple_max": "max", "tuple_min": "min", "mean": "avg"}
_ORDERED_SETS = {"percentile_cont": "quantile_cont", "percentile_disc": "quantile_disc"}
_KINDS: dict[str, ColumnType] = {
    "BOOLEAN": "boolean",
    "[A-Z]*INT(EGER)?": "integer",
    "DOUBLE|FLOAT": "real",
    "DATE": "date",
    "TIMESTAMP[A-Z_ ]*": "datetime",
    "VARCHAR": "text",
}
# How operands are offered to one of DuckDB's functions, until it takes them: by their kind, and
# the first one by its place.
_OFFERS: Sequence[dict[object, str]] = (
    {"date": "time", "datetime": "time", "boolean": "truth"},
    {"date": "time", "datetime": "time", "integer": "whole"},
    {},
    {"date": "time", "datetime": "time", "integer": "span"},
    {0: "text", "integer": "whole"},
    {"date": "time", "datetime": "time", "integer": "whole", "column": "time"},
    dict.fromkeys(_KINDS.values(), "text"),
)


def giving(sort: Sort) -> tuple[Function, str | None, str | None]:
    """Return the fields of an `Applied` that is never evaluated a row at a time."""

    def refuse(*_: object) -> NoReturn:
        raise StdbError("an aggregate, a window or a subquery cannot stand here")

    return Function(refuse, range(0), sort.kind), sort.role, sort.crs


def called(select: Select, name: str, operands: tuple[Expression, ...]) -> Expression:
    """Call a function of the values of one row."""
    sorts = select.context.sorts
    match name, operands:
        case ("abs" | "sqrt", (_,)) | ("power", (_, _)):
            return Operation("^" if name == "power" else name, operands)  # type: ignore[arg-type]
        case (("min" | "max"), _):  # as in SQLite, null if any is
            unknown = Call("or", tuple([Call("is_null", (each,)) for each in operands]))
            extreme = called(select, "least" if name == "min" else "greatest", operands)
            return Call("if", (unknown, NULL, extreme))
        case "strftime", (Text("%s"), time):
            seconds = Call("floor", (Operation("*", (time, number(86_400))),))
            return called(select, "concat", (seconds,))
        case "strftime", (Text(form), time):  # SQLite's order, so its %f
            operands = Text(form.replace("%f", "%S.%g")), time
        case ("strftime", (_, _, _, *_)) | ("date", (_, _, *_)):
            raise StdbError(f"{name} takes no modifiers: write t + INTERVAL 1 DAY, or date_trunc")
    if name in FUNCTIONS and len(operands) in FUNCTIONS[name].arity:
        return typed_call(Call(name, operands), sorts)
    arguments, kind = _signature(select, name, operands)
    meaning = embedded(f"{name}({arguments})", range(0), kind)
    return typed_call(Applied(name, operands, meaning), sorts)


def months_later(select: Select, time: Expression, count: Expression) -> Expression:
    """Add months, which have no one length."""
    kind: ColumnType = "date" if sort_of(time, select.context.sorts).kind == "date" else "datetime"
    meaning = embedded("{0:time} + to_months({1:whole})", range(0), kind)
    return Applied("months_later", (time, count), meaning)


def as_instant(select: Select, time: Expression) -> Expression:
    """Cast to a time of day."""
    if not sort_of(time, select.context.sorts).is_text:
        return time
    return Applied("instant", (time,), embedded("{0:time}", range(0), "datetime"))


def constant(expression: Expression) -> str:
    """Write an expression that has one value, such as the length of a window's frame."""
    if variables(expression):
        raise StdbError("the ends of a frame are constants")
    return Term.of(scalars.value(expression, {}).values()[0]).sql


def _signature(
    select: Select, name: str, operands: Sequence[Expression], suffix: str = ""
) -> tuple[str, ColumnType]:
    """Find the arguments that a function of DuckDB's takes, as a template, and its result."""
    if not (name.isidentifier() and name.isascii()):
        raise StdbError(f"there is no function {name[:30]!r}")
    kinds = [sort_of(each, select.context.sorts).kind for each in operands]
    stubs, labels = [], []
    for operand, kind in zip(operands, kinds, strict=True):
        is_text = kind in ("text", "binary")
        is_constant = all(isinstance(part, Number | Text | Operation) for part in parts(operand))
        unknown = Term(f"NULL::{'VARCHAR' if is_text else 'DOUBLE'}", is_text)
        stubs.append(Term(constant(operand), is_text) if is_constant else unknown)
        labels.append("column" if is_text and not is_constant else kind)
    errors = []
    for offer in _OFFERS:
        wanted = [offer.get(place, offer.get(label, "")) for place, label in enumerate(labels)]
        arguments = ", ".join(f"{{{place}:{each}}}" for place, each in enumerate(wanted))
        try:
            found = type_of(f"{name}({arguments.format(*stubs)}){suffix}")
        except StdbError as error:
            errors.append(error)
            continue
        result = next((kind for form, kind in _KINDS.items() if re.fullmatch(form, found)), None)
        if result is None:
            errors.append(StdbError(f"{name} gives {found}; a column holds numbers, text or times"))
            continue
        is_day = result == "datetime" and "date" in kinds and "datetime" not in kinds
        return arguments, "date" if is_day else result
    raise errors[0]


@dataclass
class Clauses:
    """What can be said of an aggregate or a window function, besides its arguments."""

    distinct: bool = False
    ignores_nulls: bool = False
    order: list[Key] = field(default_factory=list)
    within: list[Key] = field(default_factory=list)
    filter: Expression | None = None
    partition: list[Expression] | None = None  # None if it is no window
    window_order: list[Key] = field(default_factory=list)
    frame: str = ""

    def template(self, operands: list[Expression]) -> str:
        """Write all that follows the arguments, and add what that needs to the operands."""

        def slot(expression: Expression, wanted: str = "") -> str:
            operands.append(expression)
            return f"{{{len(operands) - 1}:{wanted}}}"

        def by(keys: list[Key]) -> str:
            items = ", ".join(f"{slot(key.expression)} {key.direction}" for key in keys)
            return items and f" ORDER BY {items}"

        text = f"{by(self.order)}{' IGNORE NULLS' * self.ignores_nulls})"
        if self.filter is not None:
            text += f" FILTER (WHERE {slot(self.filter, 'truth')})"
        if self.partition is not None:
            partition = "PARTITION BY " * bool(self.partition) + ", ".join(
                map(slot, self.partition)
            )
            text += f" OVER ({partition}{by(self.window_order)} {self.frame})"
        return text


def is_aggregate(name: str, node: Node) -> bool:
    """Tell aggregates from the functions of one row, of which some have the same names."""
    if name in ("min", "max", "length"):
        return len(node.expressions) == (2 if name == "length" else 1)
    if name in FUNCTIONS or name.startswith("st_") or name == "abs":
        return False
    return _IN_RULES.get(name, name) in AGGREGATES or name in aggregate_names()


def in_rules(call: Summing) -> str | None:
    """Name the aggregate of rules that does the same, if there is one."""
    name = _IN_RULES.get(call.function, call.function)
    name += "_distinct" * (call.distinct and f"{name}_distinct" in AGGREGATES)
    return name if name in AGGREGATES and call.clauses == ")" else None


def summing(
    select: Select, name: str, arguments: Sequence[Expression], clauses: Clauses
) -> Summing:
    """Call an aggregate or a window function."""
    name, sorts = {"mean": "avg"}.get(name, name), select.context.sorts
    is_window = clauses.partition is not None
    if clauses.within and name in (*_ORDERED_SETS, "mode"):
        key, name = clauses.within[0], _ORDERED_SETS.get(name, name)
        shares = [Operation("-", (each,)) if key.descending else each for each in arguments]
        arguments = [key.expression, *shares]  # DuckDB counts a negative share from the top
    else:
        clauses.order = clauses.order or clauses.within
    operands, sql = list(arguments), None
    first = sort_of(arguments[0], sorts) if arguments else Sort()
    if (own := _IN_RULES.get(name, name)) in AGGREGATES:
        if len(arguments) not in AGGREGATES[own]:
            raise StdbError(f"{name} has the wrong number of arguments")
        if first.is_text and name in ("sum", "avg"):
            raise StdbError(f"{name} needs numbers, and this is text: CAST it AS REAL")
        sort = summary_sort(Summary(own, ["first"]), {"first": first})
    elif name in CHOOSING and arguments:
        sort = first
    else:
        sql, kind = _signature(select, name, arguments, " OVER ()" * is_window)
        sort = Sort(kind)
    template = clauses.template(operands)
    if any(isinstance(p, Summing) and p.is_window >= is_window for p in parts(*operands)):
        raise StdbError("an aggregate cannot hold another, nor anything a window; use a subquery")
    meaning, role, crs = giving(sort)
    return Summing(
        *(name, tuple(operands), meaning._replace(sql=sql), role, crs),
        arity=len(arguments),
        distinct=clauses.distinct,
        clauses=template,
        is_window=is_window,
    )
