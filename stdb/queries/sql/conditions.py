"""The joins and conditions of a SELECT over constraints, as the bodies of rules."""

import itertools
import math
from collections.abc import Collection, Iterable, Sequence
from typing import Any, TypeAlias

from stdb.constraints.expressions import rewritten, variables
from stdb.queries.answers import solved
from stdb.queries.bodies import Literal, Missing, Use, mentions
from stdb.queries.predicates import Predicate
from stdb.queries.rules import BLOCK_WEIGHT, Rule, derived, united
from stdb.queries.sql import spatial
from stdb.queries.sql.finite import SEVERAL_VALUES
from stdb.queries.sql.scopes import Entry, Lookup, Nested, Select
from stdb.queries.values.expressions import OPPOSITE, hidden, number
from stdb.queries.values.functions import RELATIONS
from stdb.queries.variable_types import sort_of
from stdb_formats.errors import StdbError
from stdb_formats.limits import check_limit
from stdb_formats.mlpq.syntax import (
    Aggregate,
    Call,
    Comparison,
    Expression,
    Number,
    Operation,
    Variable,
)

# Bodies of which any one may hold.
Cases: TypeAlias = list[list[Literal]]

_MOST_CASES = 64  # past this, alternatives are tested row by row rather than multiplied out


class Bodies:
    """Turns expressions into the engine's. A CASE that depends on ``free`` variables is split."""

    def __init__(self, select: Select, free: Collection[str] = ()) -> None:
        self._select, self.free = select, frozenset(free)
        self._factors: list[Cases] = []  # which give the variables of `value` their values
        self._values: dict[Expression, Expression | None] = {}

    def rows(self) -> Cases:
        """List the ways to meet FROM and WHERE, with all that `value` has been asked for."""
        select, waiting, known = self._select, self._factors, self._values
        joined: Cases = [[]]
        for place, entry in enumerate(select.entries):
            self._factors, self._values = [], {}
            on = conjoined([self.cases(entry.on), *self._factors])
            others, own = select.entries[:place], [Use(entry.predicate, entry.arguments)]
            both = conjoined([joined, [[*own]], on])
            alone = []
            if entry.side in ("LEFT", "FULL"):
                alone += conjoined([joined, [self._unmatched(both, on, others, [entry])]])
            if entry.side in ("RIGHT", "FULL"):
                alone += [[*own, *self._unmatched(both, on, [entry], others)]]
            joined = both + alone
        self._factors, self._values = waiting, known
        where = self.cases(select.where)
        return conjoined([joined, *self._factors, where, [self.domains()]])

    def _unmatched(
        self, both: Cases, link: Cases, kept: Sequence[Entry], nulled: Sequence[Entry]
    ) -> list[Literal]:
        """Say that one side of an outer join finds nothing on the other, which is then null."""
        own = {variable.name for entry in kept for variable in entry.arguments.values()}
        linking = sorted(own & _mentioned(link))
        if len(kept) == 1 and kept[0].rows is not None and kept[0].predicate.identity:
            # The rows of a table are told apart by their identity, however many columns link them.
            linking = [each.name for each in kept[0].identity]
        if outer := [name for name in self._select.outer if name in _mentioned(both)]:
            both, linking = conjoined([both, [self.domains()]]), [*linking, *outer]
        return [
            unmet(both, linking),
            *(m for each in nulled for m in _missing(each, each.arguments)),
        ]

    def domains(self) -> list[Literal]:
        """Give the variables of enclosing SELECTs the values that they can have there."""
        given = {each for entry in self._select.entries for each in entry.arguments.values()}
        columns: dict[Entry, dict[str, Variable]] = {}
        for name, (entry, column) in self._select.outer.items():
            if Variable(name) not in given:
                columns.setdefault(entry, {})[column] = Variable(name)
        domains: list[Literal] = []
        for entry, used in columns.items():
            rows: Cases = [
                [Use(entry.predicate, used)],
                *[_missing(entry, used)] * entry.is_optional,
            ]
            domains.append(projected(rows, [each.name for each in used.values()]))
        return domains

    def value(self, expression: Expression) -> Expression:
        """Put variables in place of subqueries and of what else takes more than one row."""

        def named(part: Expression) -> Expression | None:
            if isinstance(part, Call) and part not in self._values:
                self._values[part] = self._named(part)
            return self._values.get(part)

        return rewritten(expression, named)

    def _named(self, call: Call) -> Expression | None:
        match call:
            case Lookup("distance", (x, y), predicate=predicate):
                body: list[Literal] = []
                self._factors.append([body])
                landmarks = self._select.context.landmarks
                return landmarks.distance(predicate, self.value(x), self.value(y), body)
            case Lookup(operands=operands, predicate=predicate, columns=(*keys, column)):
                place = dict(zip(keys, map(self.value, operands), strict=True))
                return self._optional(Use(predicate, place), column)
            case Nested("value"):
                use = self._use(call)
                return self._optional(use, _single_column(use.predicate, call.select.outer))
            case Call("if", (test, then, otherwise)) if self.free & variables(call):
                failing = self.cases(test, holds=False, or_null=True)
                return self._split(call, [(self.cases(test), then), (failing, otherwise)])
            case Call(name) if isinstance(call, Nested) or (
                name in (*RELATIONS, "and", "or", "not") and self.free & variables(call)
            ):
                ways = [(self.cases(call, holds), number(holds)) for holds in (True, False)]
                return self._split(call, ways, partial=True)
        return None

    def _split(
        self, call: Call, ways: Sequence[tuple[Cases, Expression]], *, partial: bool = False
    ) -> Variable:
        """Return a variable that has each of some values where its cases hold."""
        name = hidden(call.function)
        sort = sort_of(call, self._select.context.sorts)
        factor: Cases = []
        for cases, result in ways:
            factor += conjoined([cases, [[Missing(name, sort, self.value(result))]]])
        if partial and not (isinstance(call, Nested) and call.function == "exists"):
            neither = conjoined(self.cases(call, holds, or_null=True) for holds in (True, False))
            factor += conjoined([neither, [[Missing(name, sort)]]])
        self._factors.append(factor)
        return Variable(name)

    def _optional(self, use: Use, column: str) -> Variable:
        """Return a variable for a column where a predicate holds, which is null elsewhere."""
        found = Variable(hidden(column))
        present = use._replace(arguments={**use.arguments, column: found})
        absent = use._replace(negated=True, ignored=[column])
        self._factors.append(
            [[present], [absent, Missing(found.name, use.predicate.sorts[column])]]
        )
        return found

    def cases(self, test: Expression, holds: bool = True, or_null: bool = False) -> Cases:
        """List the ways in which a condition is true, or with ``holds`` off, false."""
        match test:
            case Number(constant):
                return [[] if bool(constant) == holds else [Comparison(number(0), "=", number(1))]]
            case Call("not", (inner,)):
                return self.cases(inner, not holds, or_null)
            case Call("and" | "or" as word, operands):
                return self._combined(operands, holds, or_null, together=(word == "and") == holds)
            case Call("is_null", (inner,)) if not holds:
                return [[_is_known(self.value(inner))]]
            case Nested("exists"):
                return [[self._use(test)._replace(negated=not holds)]]
            case Nested(operator) if operator != "value":
                return self._quantified(test, holds, or_null)
            case Call(operator, (left, right)) if operator in RELATIONS:
                sides = self.value(left), self.value(right)
            case _:
                operator, sides = "!=", (self.value(test), number(0))
        comparison = Comparison(sides[0], operator if holds else OPPOSITE[operator], sides[1])  # type: ignore[arg-type]
        found: Cases = [[*spatial.candidates(self._select, comparison), comparison]]
        return found + self._unknown(sides) * or_null

    def _unknown(self, sides: Iterable[Expression]) -> Cases:
        """List the ways in which a comparison is null. What has a range of values is not."""
        found: Cases = []
        for side in sides:
            if not self.free & variables(side):
                found += [] if isinstance(side, Number) else [[_is_null(side)]]
            elif isinstance(side, Operation | Call):
                found += self._unknown(side.operands)
        return found

    def _combined(
        self, tests: Sequence[Expression], holds: bool, or_null: bool, *, together: bool
    ) -> Cases:
        found = [self.cases(test, holds, or_null) for test in tests]
        if not together and (len(tests) <= _MOST_CASES or or_null):
            return [body for each in found for body in each]
        if not together:
            return [[self._tested(Call("or" if holds else "and", tuple(tests)), holds)]]
        count = 1
        for place, test in enumerate(tests):
            if count * len(found[place]) > _MOST_CASES and len(found[place]) > 1 and not or_null:
                found[place] = [[self._tested(test, holds)]]
            count *= len(found[place])
        return conjoined(found)

    def _tested(self, test: Expression, holds: bool) -> Comparison:
        return Comparison(self.value(test), "!=" if holds else "=", number(0))

    def _use(self, call: Nested, predicate: Predicate | None = None, *given: Expression) -> Use:
        """Refer to the rows of a subquery, with arguments for its first columns."""
        predicate = predicate or self._select.context.evaluated(call.select)
        arguments = dict(zip(predicate.columns, given, strict=False))
        arguments |= {name: Variable(name) for name in call.select.outer}
        return Use(predicate, arguments, False, predicate.columns, list(call.select.outer))

    def _quantified(self, call: Nested, holds: bool, or_null: bool) -> Cases:
        """Say that a comparison is true for some row of a subquery, or false for all of them."""
        subjects = [*map(self.value, call.operands[: len(call.select.head)])]
        item = Variable(hidden("item"))
        rows = self._use(call, None, item)
        is_finite = all(rows.predicate.columns[0] in b.columns for b in rows.predicate.blocks(()))
        beaten = None if call.function == "=" else _beaten(rows, item, call.function, is_finite)
        matching = self._use(call, beaten, *subjects)._replace(negated=not holds)
        nulls = unmet([[rows, _is_null(item)]], call.select.outer) if is_finite else None
        anything = self._use(call)
        if holds:
            unknown = [[anything, *each] for each in self._unknown(subjects)]
            unknown += [[nulls._replace(negated=False)]] if nulls else []
            return [[matching], *unknown * or_null]
        if or_null:
            return [[matching]]
        known: list[Literal] = [matching, *map(_is_known, subjects), *filter(None, [nulls])]
        return [known, [anything._replace(negated=True)]]


def _beaten(rows: Use, item: Variable, operator: Any, is_finite: bool) -> Predicate:
    """Make the predicate of the values that compare so with some item of a subquery."""
    subject, sort = Variable(hidden("subject")), rows.predicate.sorts[rows.predicate.columns[0]]
    outer = {name: Variable(name) for name in rows.null_safe}
    if operator != "!=" and is_finite:  # then only its extreme matters
        extreme = Aggregate("MAX" if operator[0] == "<" else "MIN", (item,))
        best = united("a subquery", [derived(Rule({item.name: extreme, **outer}, [rows]))])
        rows = Use(best, {item.name: item, **outer})
    found = derived(
        Rule({"subject": subject, **outer}, [rows, Comparison(subject, operator, item)])
    )
    found.sorts["subject"] = sort
    return united("a subquery", [found], list(outer))


def _single_column(predicate: Predicate, outer: Collection[str]) -> str:
    _, rows = solved(predicate)
    if rows is not None:
        rows = rows.narrowed([*predicate.columns, *outer]).distinct()
    if rows is None or rows.size > rows.narrowed(outer).distinct().size:
        raise StdbError(SEVERAL_VALUES)
    return predicate.columns[0]


def _is_known(expression: Expression) -> Comparison:
    """Say that something is not null, in a way that holds of a whole range of values too."""
    return Comparison(expression, "=", expression)


def _is_null(expression: Expression) -> Comparison:
    return Comparison(Call("is_null", (expression,)), "=", number(1))


def _missing(entry: Entry, columns: Iterable[str]) -> list[Literal]:
    return [Missing(entry.variable(each).name, entry.predicate.sorts[each]) for each in columns]


def _mentioned(bodies: Cases) -> set[str]:
    return {name for body in bodies for each in body for name in mentions(each)}


def projected(cases: Cases, names: Collection[str]) -> Use:
    """Evaluate bodies for some of their variables, and refer to the outcome by the same names."""
    head = {name: Variable(name) for name in names}
    return Use(united("a subquery", [derived(Rule(head, body)) for body in cases]), head)


def unmet(cases: Cases, names: Collection[str]) -> Use:
    """Say that no body holds for the values, null or not, that some of its variables have."""
    return projected(cases, names)._replace(negated=True, null_safe=names)


def conjoined(factors: Iterable[Cases]) -> Cases:
    """Multiply out conditions that must all hold."""
    factors = list(factors)
    check_limit("tuples", (math.prod(map(len, factors)) - 1) * BLOCK_WEIGHT, "multiplying out OR")
    return [[each for body in bodies for each in body] for bodies in itertools.product(*factors)]
