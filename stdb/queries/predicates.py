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
        self._check_places(form, arguments)
        return form

    def signature(self, form: tuple[str, ...]) -> str:
        """Say how arguments are taken, and in which other ways they can be given."""
        others = [each for each in self.forms if each != form]
        said = f"the arguments are taken as {self._spelled(form)}"
        if others:
            said += f", and the other forms are {', '.join(map(self._spelled, others))}"
        # As many arguments as there are columns besides x and y were likely meant for those.
        for other in others:
            blanked = tuple("_" if self.sorts[c].role in ("x", "y") else c for c in other)
            if blanked.count("_") == 2 and len(other) - 2 == len(form):
                return f"{said}; with no place, write {self._spelled(blanked)}"
        return said

    def _check_places(
        self, form: tuple[str, ...], arguments: Sequence[Expression | Aggregate]
    ) -> None:
        """Point out variables called x, y or t that stand for something else. Any name is legal."""
        roles = [self.sorts[column].role for column in form]
        if not {"x", "y"} <= {*roles}:
            return
        role_of = {
            a.name: r for a, r in zip(arguments, roles, strict=True) if isinstance(a, Variable)
        }
        shifted = all(role_of.get(name, name) != name for name in "xy")
        timed = any(sort.role == "t" for sort in self.sorts.values())
        times = [n for n in role_of if timed and fold(n) in USUAL_NAMES["t"]]
        misplaced = next((name for name in times if role_of[name] in ("x", "y")), None)
        if shifted and misplaced and "t" not in roles:
            raise StdbError(
                f"x, y and {misplaced} are in the wrong places: {self.signature(form)}. "
                "Write _ for an argument that does not matter"
            )
        if shifted:
            note(f"neither x nor y is in its own place: {self.signature(form)}")
        elif misplaced:
            note(f"{misplaced} is in the place of {role_of[misplaced]}: {self.signature(form)}")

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
