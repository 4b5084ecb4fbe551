"""A SELECT once it is read: its tables, its expressions, and the names that it can see."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

from sqlglot import exp

from stdb.constraints.expressions import Rewrite, parts, rewritten
from stdb.queries.distance_predicates import Landmarks
from stdb.queries.engine.blocks import Block, concatenated
from stdb.queries.predicates import Predicate
from stdb.queries.sources.catalogue import matching_name
from stdb.queries.sql.parsing import Node, error_at
from stdb.queries.values.expressions import hidden, number
from stdb.queries.values.functions import Applied
from stdb.queries.variable_types import Sort
from stdb_formats.mlpq.syntax import Expression, Variable
from stdb_formats.notes import listed

TRUE = number(1)


@dataclass(frozen=True, kw_only=True)
class Summing(Applied):
    """An aggregate or a window function. Operands after its arguments serve its clauses."""

    arity: int
    distinct: bool = False
    clauses: str = ")"  # a template of all that follows the arguments: ORDER BY, FILTER and OVER
    is_window: bool = False


@dataclass(frozen=True, kw_only=True)
class Nested(Applied):
    """A subquery: as "value", "exists", or an operator that holds of some row.

    The operands are what is compared with its rows, then the outer variables that it refers to.
    """

    select: "Select"


@dataclass(frozen=True, kw_only=True)
class Lookup(Applied):
    """The "distance" to a predicate, or the "value" of the last of its ``columns``, if any."""

    predicate: Predicate
    columns: tuple[str, ...] = ()


class Context(Protocol):
    """What is the same throughout a statement."""

    landmarks: Landmarks
    sorts: dict[str, Sort]  # of every variable
    lenient: bool  # as MLPQ is, where whatever a SELECT lists groups its aggregates
    recursing: bool

    def relation(self, name: Node) -> Predicate: ...
    def table(self, node: Node) -> "Entry": ...
    def subquery(self, node: Node, parent: "Select") -> "Select": ...
    def evaluated(self, select: "Select") -> Predicate: ...


@dataclass(eq=False)
class Entry:
    """One item of a FROM."""

    alias: str
    predicate: Predicate
    sorts: dict[str, Sort]  # the context's
    synonyms: Mapping[str, str] = field(default_factory=dict)  # more names of columns
    arguments: dict[str, Variable] = field(default_factory=dict)  # of the columns used so far
    identity: Sequence[Variable] = ()  # which tells its rows apart, and orders them
    side: str = ""  # of an outer join with the entries before it
    on: Expression = TRUE
    merged: set[str] = field(default_factory=set)  # columns that USING made one with an earlier one
    is_optional: bool = False  # whether an outer join can make all its columns null

    def __post_init__(self) -> None:
        self.identity = self.identity or [*map(self.variable, self.predicate.identity)]

    def variable(self, column: str) -> Variable:
        """Refer to a column."""
        variable = self.arguments.setdefault(column, Variable(hidden(column)))
        self.sorts[variable.name] = self.predicate.sorts[column]
        return variable

    def column(self, wanted: str, *, by_role: bool) -> str | None:
        """Find a column by its name, or else by its role, such as x for lon."""
        columns = dict.fromkeys(column for form in self.predicate.forms for column in form)
        if by_role:
            roles = {self.predicate.sorts[column].role: column for column in reversed(columns)}
            return self.synonyms.get(wanted.casefold()) or roles.get(wanted.lower())
        return matching_name(wanted, [column for column in columns if "\0" not in column])

    @functools.cached_property
    def rows(self) -> Block | None:
        """The columns that are used, if they are a plain table. Ask once the SELECT is read."""
        blocks = self.predicate.blocks(self.arguments)
        if any(b.conditions or self.arguments.keys() - b.columns.keys() for b in blocks):
            return None
        return concatenated(blocks, self.arguments) if self.identity else None


class Key(NamedTuple):
    """One item of an ORDER BY."""

    expression: Expression
    descending: bool = False
    nulls_first: bool = True

    @property
    def direction(self) -> str:
        return f"{'DESC' * self.descending} NULLS {'FIRST' if self.nulls_first else 'LAST'}"


@dataclass(eq=False)
class Select:
    """The clauses of one SELECT, with a variable for each column of each entry."""

    context: Context
    parent: "Select | None" = None
    entries: list[Entry] = field(default_factory=list)
    head: dict[str, Expression] = field(default_factory=dict)
    where: Expression = TRUE
    groups: list[Expression] | None = None  # None if there are no aggregates
    having: Expression = TRUE
    qualify: Expression = TRUE
    distinct: bool = False
    order: list[Key] = field(default_factory=list)
    limit: int | None = None
    offset: int = 0
    outer: dict[str, tuple[Entry, str]] = field(default_factory=dict)  # of SELECTs around it
    aliases: dict[str, Node] = field(default_factory=dict)  # of the select list
    # What has been made of each subquery and relation, so that it is the same wherever it recurs.
    made: dict[object, Any] = field(default_factory=dict)

    @property
    def outputs(self) -> list[Expression]:
        """The expressions that are evaluated after grouping."""
        keys = [key.expression for key in self.order]
        return [*self.head.values(), self.having, self.qualify, *keys]

    @property
    def inputs(self) -> list[Expression]:
        """The expressions that are evaluated before it."""
        return [*(entry.on for entry in self.entries), self.where, *(self.groups or ())]

    def summings(self, *, windows: bool) -> Iterator[Summing]:
        """Yield the window functions, or else the aggregates."""
        found = parts(*self.outputs)
        return (each for each in found if isinstance(each, Summing) and each.is_window == windows)

    def over(self, entry: Entry, rewrite: Rewrite) -> "Select":
        """Finish the SELECT on the rows that its joins and WHERE gave, in their variables."""
        new = functools.partial(rewritten, rewrite=rewrite)
        return replace(
            self,
            entries=[entry],
            where=TRUE,
            head={name: new(each) for name, each in self.head.items()},
            groups=self.groups and [*map(new, self.groups)],
            having=new(self.having),
            qualify=new(self.qualify),
            order=[key._replace(expression=new(key.expression)) for key in self.order],
        )

    def find(self, node: exp.Column, search: Callable[[Entry], str | None]) -> Variable | None:
        """Return the variable of a column of this SELECT or of one around it."""
        found = self._find(node, search)
        return found and found[0].variable(found[1])

    def _find(
        self, node: exp.Column, search: Callable[[Entry], str | None]
    ) -> tuple[Entry, str] | None:
        entries = self.named(node.table)
        found = [
            (entry, column)
            for entry in entries
            if (column := search(entry)) and (node.table or column not in entry.merged)
        ]
        if len(found) > 1:
            choices = " or ".join(f"{entry.alias}.{node.name}" for entry, _ in found)
            raise error_at(node, f"the column {node.name} is ambiguous: write {choices}")
        if found or self.parent is None or (node.table and entries):
            return next(iter(found), None)
        if outer := self.parent._find(node, search):
            self.outer[outer[0].variable(outer[1]).name] = outer
        return outer

    def named(self, table: str) -> list[Entry]:
        """List the entries with a name; all of them for none."""
        return [each for each in self.entries if table.casefold() in ("", each.alias.casefold())]

    def unknown(self, node: exp.Column) -> Exception:
        """Explain that there is no such column."""
        if node.table and not self.named(node.table):
            known = listed([entry.alias for entry in self.entries]) or "nothing"
            return error_at(node, f"unknown table {node.table}; FROM has {known}")
        known = listed([c for entry in self.named(node.table) for c in entry.predicate.columns], 20)
        return error_at(node, f"unknown column {node.name}" + f"; there are {known}" * bool(known))
