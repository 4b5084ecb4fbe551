"""The names that one SELECT can see, and the variables that stand for them."""

import itertools
import math
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, TypeAlias

from sqlglot import exp

from stdb.queries.bodies import Literal, Missing, Use
from stdb.queries.distance_predicates import Landmarks
from stdb.queries.predicates import Predicate
from stdb.queries.rules import BLOCK_WEIGHT, Rule, derived, united
from stdb.queries.sources.catalogue import matching_name
from stdb.queries.sql.parsing import Node, error_at
from stdb.queries.values.expressions import hidden
from stdb_formats.limits import check_limit
from stdb_formats.mlpq.syntax import Aggregate, Expression, Variable
from stdb_formats.notes import listed

# Bodies of which any one may hold.
Cases: TypeAlias = list[list[Literal]]


class Subquery(NamedTuple):
    """A predicate with a column for each variable of an enclosing SELECT that it refers to."""

    predicate: Predicate
    outer: Sequence[str]

    def use(self, values: Sequence[Expression] = (), *, negated: bool = False) -> Use:
        """Refer to it, with arguments for its first columns."""
        arguments = dict(zip(self.predicate.columns, values, strict=False))
        outer = {name: Variable(name) for name in self.outer}
        return Use(self.predicate, arguments | outer, negated, self.predicate.columns, self.outer)


class Context(Protocol):
    """What is the same throughout a statement."""

    landmarks: Landmarks

    def relation(self, name: Node) -> Predicate: ...
    def query(self, node: Node, parent: "Scope | None") -> Subquery: ...


@dataclass(eq=False)
class Entry:
    """One item of a FROM."""

    alias: str
    predicate: Predicate
    arguments: dict[str, Variable] = field(default_factory=dict)  # of the columns used so far
    merged: set[str] = field(default_factory=set)  # columns that USING made one with an earlier one
    is_optional: bool = False  # whether an outer join can make all its columns null

    def variable(self, column: str) -> Variable:
        """Refer to a column."""
        return self.arguments.setdefault(column, Variable(hidden(column)))

    def column(self, wanted: str, *, by_role: bool) -> str | None:
        """Find a column by its name, or else by its role, such as x for lon."""
        columns = dict.fromkeys(column for form in self.predicate.forms for column in form)
        if by_role:
            return next(
                (c for c in columns if self.predicate.sorts[c].role == wanted.lower()), None
            )
        return matching_name(wanted, [column for column in columns if "\0" not in column])

    def use(self) -> Use:
        """Refer to the predicate, with whichever columns turn out to be used."""
        return Use(self.predicate, self.arguments)

    def missing(self, columns: Iterable[str]) -> list[Literal]:
        """Say that some columns are null."""
        return [Missing(self.variable(each).name, self.predicate.sorts[each]) for each in columns]


@dataclass(eq=False)
class Scope:
    """One SELECT while it is being read."""

    context: Context
    parent: "Scope | None"
    entries: list[Entry] = field(default_factory=list)
    aliases: dict[str, Node] = field(default_factory=dict)  # of the select list
    outer: dict[str, tuple[Entry, str]] = field(default_factory=dict)  # by variable
    summaries: dict[Aggregate, Variable] = field(default_factory=dict)
    # What the rows must meet besides WHERE. Each is made last, when all columns used are known.
    factors: list[Callable[[], Cases]] = field(default_factory=list)

    def find(self, node: exp.Column) -> Variable | None:
        """Return the variable of a column of this SELECT or of one around it."""
        for by_role in (False, True):
            if found := self._find(node, by_role):
                return found[0].variable(found[1])
            if not node.table and node.name.casefold() in self.aliases:
                break
        return None

    def _find(self, node: exp.Column, by_role: bool) -> tuple[Entry, str] | None:
        entries = [e for e in self.entries if node.table.casefold() in ("", e.alias.casefold())]
        found = [
            (entry, column)
            for entry in entries
            if (column := entry.column(node.name, by_role=by_role))
            and (node.table or column not in entry.merged)
        ]
        if len(found) > 1:
            choices = " or ".join(f"{entry.alias}.{column}" for entry, column in found)
            raise error_at(node, f"the column {node.name} is ambiguous: write {choices}")
        if found or self.parent is None or (node.table and entries):
            return next(iter(found), None)
        if outer := self.parent._find(node, by_role):
            self.outer[outer[0].variable(outer[1]).name] = outer
        return outer

    def unknown(self, node: exp.Column) -> Exception:
        """Explain that there is no such column."""
        entries = [e for e in self.entries if node.table.casefold() in ("", e.alias.casefold())]
        if node.table and not entries:
            known = listed([entry.alias for entry in self.entries]) or "nothing"
            return error_at(node, f"unknown table {node.table}; FROM has {known}")
        known = listed([c for entry in entries for c in entry.predicate.columns], 20)
        return error_at(node, f"unknown column {node.name}" + f"; there are {known}" * bool(known))

    def domains(self) -> list[Literal]:
        """Give the variables of enclosing SELECTs the values that they can have there."""
        columns: dict[Entry, dict[str, Variable]] = {}
        for name, (entry, column) in self.outer.items():
            columns.setdefault(entry, {})[column] = Variable(name)
        domains: list[Literal] = []
        for entry, used in columns.items():
            rows: Cases = [[Use(entry.predicate, used)]]
            if entry.is_optional:
                rows.append(entry.missing(used))
            domains.append(projected(rows, [each.name for each in used.values()]))
        return domains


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
