"""The syntax tree of MLPQ text and of Datalog queries."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal, NamedTuple, TypeAlias


class Position(NamedTuple):
    """Where something starts in its text, counting from 1."""

    line: int = 0
    column: int = 0

    def __str__(self) -> str:
        return f"line {self.line}, column {self.column}"


@dataclass(frozen=True, slots=True)
class Number:
    value: Fraction


@dataclass(frozen=True, slots=True)
class Text:
    value: str


@dataclass(frozen=True, slots=True)
class Date:
    """An unquoted ISO 8601 day or instant, as it was written."""

    value: str


@dataclass(frozen=True, slots=True)
class Variable:
    name: str


@dataclass(frozen=True, slots=True)
class Operation:
    """Arithmetic. ``+`` and ``*`` take any number of operands; ``-`` with one negates it."""

    operator: Literal["+", "-", "*", "/", "^", "abs", "sqrt"]
    operands: tuple["Expression", ...]


@dataclass(frozen=True, slots=True)
class Call:
    """A function that only a query gives meaning to, such as ``distance(R, x, y)``."""

    function: str
    operands: tuple["Expression", ...]


Expression: TypeAlias = Number | Text | Date | Variable | Operation | Call


@dataclass(frozen=True, slots=True)
class Comparison:
    left: Expression
    operator: Literal["=", "!=", "<", "<=", ">", ">=", "in"]
    right: Expression
    position: Position = field(default=Position(), compare=False)


@dataclass(frozen=True, slots=True)
class Aggregate:
    """A head argument such as ``area<x, y>``, ``avg(r)`` or ``MAX(2x + y group id)``."""

    function: str
    operands: tuple[Expression, ...]
    group: str | None = None


@dataclass(frozen=True, slots=True)
class Atom:
    relation: str
    arguments: tuple[Expression | Aggregate, ...]
    negated: bool = False
    position: Position = field(default=Position(), compare=False)


@dataclass(frozen=True, slots=True)
class Clause:
    head: Atom
    body: tuple[Atom | Comparison, ...] = ()

    @property
    def is_rule(self) -> bool:
        """Whether the clause derives tuples, where any other states one."""
        return any(isinstance(item, Atom) for item in self.body) or any(
            isinstance(argument, Aggregate) for argument in self.head.arguments
        )


@dataclass(frozen=True)
class Program:
    """The clauses of all the modules of a text, in order."""

    clauses: tuple[Clause, ...]
    source: str = "query"  # names the text in messages
