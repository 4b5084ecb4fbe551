"""A SELECT over plain tables, run by DuckDB.

DuckDB computes in floating point. Decimals are scaled to whole numbers for it, which floats add and
multiply exactly, so that the one division at the end gives the float nearest to the true result.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from stdb.constraints.expressions import parts
from stdb.queries.engine.blocks import Block
from stdb.queries.predicates import ROW, Predicate
from stdb.queries.sql.calls import CHOOSING
from stdb.queries.sql.ordering import as_bag
from stdb.queries.sql.scopes import Key, Lookup, Nested, Select, Summing
from stdb.queries.values import scalars
from stdb.queries.values.embedded import Term, fetched
from stdb.queries.values.expressions import number
from stdb.queries.values.functions import RELATIONS, Applied, as_term, function_of
from stdb.queries.values.ratios import UNIQUE_DECIMALS
from stdb.queries.values.vectors import Vector
from stdb.queries.variable_types import sort_of
from stdb_formats.errors import StdbError
from stdb_formats.limits import check_limit, limit
from stdb_formats.mlpq.syntax import Call, Date, Expression, Number, Operation, Text, Variable

SEVERAL_VALUES = "a subquery gives more than one value; IN, ALL or ANY take several"

_LONGEST_RATIO = 2_000  # characters, past which a ratio is divided out, or the text would explode


def suits(select: Select) -> bool:
    """Whether DuckDB can do all of a SELECT."""
    return all(map(is_known, parts(*select.inputs, *select.outputs))) and all(
        entry.rows is not None for entry in select.entries
    )


def is_known(part: Expression) -> bool:
    """Whether DuckDB can do one step of an expression."""
    match part:
        case Nested():
            return suits(part.select)
        case Summing(name) if name in ("count", "sum", "avg", *CHOOSING):
            return name != "count" or part.arity < 2
        case Applied():
            return not isinstance(part, Lookup) and part.meaning.sql is not None
    return True


def evaluated(select: Select) -> Predicate:
    """Run a SELECT that `suits`. Rows that ORDER BY leaves tied keep their order."""
    # Putting one table's rows back in their order is quicker here than in DuckDB.
    is_plain = select.groups is None and not (select.order or select.distinct or select.offset)
    is_plain &= select.limit is None and sum(len(each.identity) for each in select.entries) == 1
    head = select.head | ({ROW: select.entries[0].identity[0]} if is_plain else {})
    writer = _Writer()
    sql, terms = writer.select(replace(select, head=head), is_ordered=not is_plain)
    for joined, given in writer.joins:
        most = max(limit("tuples"), given)
        counting = f"SELECT count(*) FROM (SELECT 1 {joined} LIMIT {most + 1})"
        if (count := fetched(counting, writer.tables, [Term.of(1)])[0].data[0]) > most:
            check_limit("tuples", count, "a join")
    try:
        vectors = fetched(sql, writer.tables, terms)
    except StdbError as error:
        raise StdbError(SEVERAL_VALUES) if "More than one row" in str(error) else error from None
    rows = Block(len(vectors[0]), dict(zip(head, vectors, strict=True)))
    if is_plain:
        rows = rows.narrowed(select.head).take(np.argsort(vectors[-1].data))
    sorts = {name: sort_of(each, select.context.sorts) for name, each in select.head.items()}
    return as_bag("query", sorts, rows)


class _Writer:
    """Writes SELECTs for DuckDB, and gathers the tables that they need. No name is the user's."""

    def __init__(self) -> None:
        self.tables: dict[str, dict[str, Vector]] = {}
        self.joins: list[tuple[str, int]] = []  # each FROM and WHERE, and the rows that go in
        self._terms: dict[Expression, Term] = {}
        self._places: dict[str, tuple[str, str]] = {}  # the table and column of each variable

    def select(self, select: Select, *, is_ordered: bool = False) -> tuple[str, list[Term]]:
        body = self._joined(select)
        if select.groups:
            body += f" GROUP BY {', '.join(map(self._key, select.groups))}"
            # DuckDB knows a group by its text alone.
            self._terms |= {e: Term(*self.term(e)[:3]) for e in select.groups}
        elif select.groups is not None:
            body += " GROUP BY ()"
        if select.groups is not None:
            body += f" HAVING {self.term(select.having):truth}"
        if any(select.summings(windows=True)):
            body += f" QUALIFY {self.term(select.qualify):truth}"
        terms = [*map(self.term, select.head.values())]
        items = ", ".join(f"{term} AS item{place}" for place, term in enumerate(terms))
        if select.distinct:
            items = f"DISTINCT ON ({', '.join(map(self._key, select.head.values()))}) {items}"
        if is_ordered or select.limit is not None or select.offset:
            rows = [each for entry in select.entries for each in entry.identity]
            keys = [*select.order, *map(Key, rows if select.groups is None else select.groups)]
            order = ", ".join(f"{self._key(key.expression)} {key.direction}" for key in keys)
            body += f" ORDER BY {order}" * bool(order)
            body += (
                f" LIMIT {'ALL' if select.limit is None else select.limit} OFFSET {select.offset}"
            )
        return f"SELECT {items} {body}", terms

    def _joined(self, select: Select) -> str:
        """Write FROM and WHERE."""
        text, given = "", 0
        for entry in select.entries:
            assert entry.rows is not None
            columns = self.tables[table := f"t{len(self.tables)}"] = {}
            for place, (column, variable) in enumerate(entry.arguments.items()):
                vector = entry.rows.columns[column]
                vector = vector.spelled() if entry.predicate.sorts[column].is_text else vector
                columns[f"c{place}"], self._places[variable.name] = vector, (table, f"c{place}")
                self._terms[variable] = Term.column(f"{table}.c{place}", vector)
            text += f" {entry.side} JOIN {table} ON {self.term(entry.on):truth}" if text else table
            given += entry.rows.size
        where = f"WHERE {self.term(select.where):truth}"
        if len(select.entries) > 1:
            self.joins.append((f"FROM {self._domains(select)}{text} {where}", given))
        return f"FROM {text} {where}" if text else where

    def _domains(self, select: Select) -> str:
        """Write the start of a FROM that gives a subquery each value of its outer variables."""
        used: dict[str, list[str]] = {}
        for table, column in map(self._places.__getitem__, select.outer):
            used.setdefault(table, []).append(column)
        return "".join(
            f"(SELECT DISTINCT {', '.join(columns)} FROM {table}) {table} CROSS JOIN "
            for table, columns in used.items()
        )

    def _key(self, expression: Expression) -> str:
        """Write what groups or orders, where a constant would be taken for a position."""
        is_constant = isinstance(expression, Number | Text | Date)
        return f"({self.term(expression)} IS NULL)" if is_constant else self.term(expression).sql

    def term(self, expression: Expression) -> Term:
        if expression in self._terms:
            return self._terms[expression]
        match expression:
            case Number() | Text() | Date():
                return Term.of(scalars.value(expression, {}).values()[0])
            case Operation("/", (first, Number(divisor))) if divisor:
                return _arithmetic("*", self.term(first), Term.of(1 / divisor))
            case Operation("^", (base, Number(exponent))) if exponent in (1, 2, 3, 4):
                return self.term(Operation("*", (base,) * int(exponent)))
            case Operation("^" | "sqrt" as symbol, operands):
                return self.term(Call("power" if symbol == "^" else symbol, operands))
            case Operation("-" | "abs" as symbol, (only,)):
                term = self.term(only)
                return Term(f"({symbol}({term:number}))", scale=term.scale)
            case Operation(symbol, operands):
                apply = functools.partial(_arithmetic, symbol)
                return functools.reduce(apply, map(self.term, operands))
            case Call("round", (only,)):
                return Term(f"round({self.term(only):number})::HUGEINT", scale=1)
            case Call("round", (only, Number(places))) if places in range(16):
                scaled = Call("round", (Operation("*", (only, number(10 ** int(places)))),))
                return _arithmetic("*", self.term(scaled), Term.of(Fraction(10) ** -int(places)))
            case Nested():
                return self._nested(expression)
            case Summing(operands=operands):
                return _summing(expression, [*map(self.term, operands)])
        assert not isinstance(expression, Variable)
        return _call(expression, [*map(self.term, expression.operands)])

    def _nested(self, call: Nested) -> Term:
        sql, terms = self.select(call.select)
        items = [Term(f"item{place}", *term[1:3]) for place, term in enumerate(terms)]
        if call.function == "value":
            return items[0]._replace(sql=f"(SELECT DISTINCT item0 FROM ({sql}))")
        if call.function == "exists":
            return Term.truth(f"EXISTS ({sql})")
        pairs = map(_comparable, map(self.term, call.operands), items)
        subjects, listed = map(", ".join, zip(*pairs, strict=True))
        return Term.truth(f"({subjects}) {call.function} ANY (SELECT {listed} FROM ({sql}))")


def _comparable(first: Term, second: Term) -> tuple[str, str]:
    """Read text as numbers if the other side has numbers."""
    wanted = "" if first.is_text == second.is_text else "number"
    return format(first, wanted), format(second, wanted)


def _call(call: Call, terms: Sequence[Term]) -> Term:
    match call.function:
        case symbol if symbol in RELATIONS:
            return Term.truth(f" {symbol} ".join(_comparable(*terms)))
        case "and" | "or" as word:
            return Term.truth(f" {word} ".join(f"{term:truth}" for term in terms))
        case "if":
            return _choice(f"CASE WHEN {_escaped(terms[0])} THEN {{}} ELSE {{}} END", terms[1:])
        case "coalesce" | "least" | "greatest" as name:
            return _choice(f"{name}({', '.join(['{}'] * len(terms))})", terms)
        case "mod":
            return _arithmetic("%", *terms)
        case "real":
            return Term(f"{terms[0]:number}") if terms[0].is_text else terms[0]
    return function_of(call).term(*terms)


def _escaped(test: Term) -> str:
    return f"{test:truth}".replace("{", "{{").replace("}", "}}")


def _choice(template: str, terms: Sequence[Term]) -> Term:
    """Write what gives one of several values. Numbers become text if any of those is."""
    if any(term.is_text for term in terms):
        return Term(template.format(*(f"{term:text}" for term in terms)), is_text=True)
    return Term(template.format(*terms), scale=_common_scale(terms))


def _common_scale(terms: Sequence[Term]) -> int | None:
    scale = math.lcm(*(term.scale or 0 for term in terms))
    return scale if 0 < scale <= UNIQUE_DECIMALS else None


def _summing(call: Summing, terms: Sequence[Term]) -> Term:
    def over(name: str, arguments: str) -> str:
        return f"{name}({'DISTINCT ' * call.distinct}{arguments}{call.clauses.format(*terms)}"

    name, arguments = call.function, terms[: call.arity]
    if call.meaning.sql is not None:
        return as_term(over(name, call.meaning.sql.format(*arguments)), call.meaning.kind)
    if name == "count":
        return Term(over(name, arguments[0].sql if arguments else "*"), scale=1)
    if name in ("lag", "lead") and call.arity > 1:
        # DuckDB would cast the default to the type of the column.
        value, offset, default = [*arguments, Term.of(None)][:3]
        widened = _choice("CASE WHEN true THEN {} ELSE {} END", [value, default])
        return widened._replace(sql=over(name, f"{widened}, {offset:whole}, {default}"))
    if name in CHOOSING:
        return Term(over(name, ", ".join(term.sql for term in arguments)), *arguments[0][1:3])
    (term,) = arguments
    if term.scale is None:
        return as_term(over(f"f{name}", term.sql), "real")  # Kahan's summation
    whole = term.sql if term.scale == 1 else _whole(term, term.scale)
    total = over("sum" if term.scale == 1 else "fsum", whole)
    if name == "sum":
        return _scaled(total, term.scale)
    return _quotient(total, f"({over('count', whole)} * {term.scale}::DOUBLE)")


def _whole(term: Term, scale: int) -> str:
    return f"({term})::HUGEINT" if scale == 1 else f"round({term} * {scale}::DOUBLE)"


def _scaled(whole: str, scale: int) -> Term:
    return Term(f"({whole})" if scale == 1 else f"(({whole}) / {scale})", scale=scale)


def _quotient(above: str, below: str) -> Term:
    sql = f"(({above}) / nullif({below}, 0))"
    return Term(sql, quotient=(above, below) if len(sql) < _LONGEST_RATIO else None)


def _arithmetic(symbol: str, first: Term, second: Term) -> Term:
    """Compute with whole numbers wherever both sides are known as such, or as their ratio."""
    if symbol == "*" and first.scale and second.scale:
        if (scale := first.scale * second.scale) <= UNIQUE_DECIMALS:
            return _scaled(f"{_whole(first, first.scale)} * {_whole(second, second.scale)}", scale)
    elif common := _common_scale([first, second]):
        a, b = _whole(first, common), _whole(second, common)
        if symbol == "/":
            return _quotient(a, b)
        return _scaled(f"{a} % nullif({b}, 0)" if symbol == "%" else f"{a} {symbol} {b}", common)
    ratios = [(_whole(t, t.scale), t.scale) if t.scale else t.quotient for t in (first, second)]
    if ratios[0] and ratios[1] and symbol != "%":
        a, b, c, d = (f"({each})::DOUBLE" for each in (*ratios[0], *ratios[1]))
        if symbol == "/":
            return _quotient(f"{a} * nullif({d}, 0)", f"{b} * {c}")
        above = f"{a} * {c}" if symbol == "*" else f"{a} * {d} {symbol} {c} * {b}"
        return _quotient(above, f"{b} * {d}")
    right = f"nullif({second:number}, 0)" if symbol in "/%" else f"{second:number}"
    return as_term(f"{first:number} {symbol} {right}", "real")
