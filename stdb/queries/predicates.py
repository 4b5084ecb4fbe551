"""Predicates: relations as rules and SELECTs refer to them."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from stdb.queries.engine.blocks import Block
from stdb.queries.values.expressions import hidden, shown
from stdb.queries.variable_types import Sort
from stdb.relations.roles import USUAL_NAMES, fold
from stdb_formats.errors import StdbError
from stdb_formats.mlpq.syntax import Aggregate, Expression, Number, Text, Variable
from stdb_formats.notes import note

ROW = hidden("row", "number")  # tells apart the rows of a source that are otherwise the same
GEOMETRY = hidden("geometry", "shape")  # the shape of a region as one value, in WKB

_USUAL_NAMES = {**USUAL_NAMES, "z": ("z",), "value": ("value", "val", "v", "w")}


@dataclass(frozen=True, eq=False)
class Predicate:
    """Named columns, and the blocks that hold their values."""

    name: str
    sorts: Mapping[str, Sort]  # of every column
    # Takes the columns that are referred to; a source may leave out the others.
    blocks: Callable[[Collection[str]], list[Block]]
    # The ways to list columns as arguments. The first is what `SELECT *` gives.
    forms: Sequence[tuple[str, ...]]
    # More columns, which make it a bag: rows that differ in them count separately.
    identity: tuple[str, ...] = field(default=())

    @classmethod
    def of(
        cls, name: str, sorts: Mapping[str, Sort], blocks: list[Block], identity: Sequence[str] = ()
    ) -> Self:
        """Name blocks that are already there."""
        columns = tuple([column for column in sorts if column not in identity])
        return cls(name, sorts, lambda _: blocks, [columns], tuple(identity))

    @property
    def columns(self) -> tuple[str, ...]:
        return self.forms[0]

    def form(self, arguments: Sequence[Expression | Aggregate]) -> tuple[str, ...]:
        """Choose the form with so many columns; among several, the one that the arguments suit."""
        fitting = [form for form in self.forms if len(form) == len(arguments)]
        if not fitting:
            spelled = map(self._spelled, self.forms)
            raise StdbError(
                f"{self.name} has the wrong number of arguments: {len(arguments)}, "
                f"where it takes {' or '.join(dict.fromkeys(spelled))}"
            )
        fitting.sort(key=lambda form: any(self.sorts[column].role == "key" for column in form))
        form = max(fitting, key=lambda form: sum(map(self._suitability, form, arguments)))
        roles = {
            each: self.sorts[column].role for column, each in zip(form, arguments, strict=True)
        }
        if {"x", "y"} <= {*roles.values()} and all(roles.get(Variable(n), n) != n for n in "xy"):
            note(f"neither x nor y is in its own place in {self._spelled(form)}")
        return form

    def _spelled(self, form: tuple[str, ...]) -> str:
        return f"{self.name}({', '.join(map(shown, form))})"

    def _suitability(self, column: str, argument: Expression | Aggregate) -> int:
        sort = self.sorts[column]
        match argument:
            case Text():
                return 1 if sort.is_text or sort.time == "calendar" else -1
            case Number():
                return -sort.is_text
            case Variable(name):
                stem = fold(re.sub(r"[\d_']+$", "", shown(name)))
                if stem == fold(shown(column)) or stem in _USUAL_NAMES.get(sort.role or "", ()):
                    return 2
        return 0
