"""The literals of a rule, and its body once every argument is a variable of its own."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from stdb.constraints.expressions import variables
from stdb.queries.engine.blocks import Condition
from stdb.queries.engine.conditions import Compare, Distance
from stdb.queries.predicates import Predicate
from stdb.queries.values.expressions import NULL, equality, hidden
from stdb.queries.variable_types import Sort, check_calls, inferred, typed, unified
from stdb_formats.mlpq.syntax import Comparison, Expression, Variable


class Use(NamedTuple):
    """A predicate in a body, with an argument for each column that is referred to."""

    predicate: Predicate
    arguments: Mapping[str, Expression]
    negated: bool = False
    ignored: Collection[str] = ()  # columns that may have any value, but must have one
    null_safe: Collection[str] = ()  # columns that look up a value, be it null, and do not test it


class Near(NamedTuple):
    """A distance in a body, with the sorts of its x and y."""

    condition: Distance
    sorts: tuple[Sort, Sort]


class Missing(NamedTuple):
    """A variable that is null, as where an outer join finds nothing, or else has a ``value``."""

    name: str
    sort: Sort
    value: Expression = NULL


Literal: TypeAlias = Use | Near | Missing | Comparison


def mentions(literal: Literal) -> set[str]:
    """Name the variables of a literal."""
    match literal:
        case Use():
            return set().union(*map(variables, literal.arguments.values()))
        case Near():
            return set(literal.condition.names)
        case Missing():
            return {literal.name, *variables(literal.value)}
    return set(variables(literal))


class Body:
    """Predicates whose arguments are distinct variables, and conditions on those."""

    def __init__(self, literals: Sequence[Literal]) -> None:
        self.uses: list[tuple[Use, dict[str, str]]] = []  # with the variable of each column
        self.conditions: list[Condition] = []
        self.sorts: dict[str, Sort] = {}
        self.aliases: dict[str, str] = {}  # the new names of variables that were equated
        self._missing: list[str] = []
        for literal in literals:
            self._add(literal)
        for condition in self.conditions.copy():
            match condition:
                case Compare(Comparison(Variable(first), "=", Variable(second))):
                    if self._unite(*(self.aliases.get(name, name) for name in (first, second))):
                        self.conditions.remove(condition)
        if self.aliases:
            self.conditions = [each.renamed(self.aliases) for each in self.conditions]

    @property
    def identity(self) -> list[str]:
        """The variables that tell apart what an aggregate adds up."""
        return [name for use, names in self.uses if not use.negated for name in names.values()]

    @property
    def null_safe(self) -> set[str]:
        """The variables that are only looked up. One that two literals give is an equality."""
        given = [(use, names) for use, names in self.uses if not use.negated]
        givers = Counter(self.aliases.get(name, name) for name in self._missing)
        givers.update(n for use, names in given for c, n in names.items() if c not in use.null_safe)
        return {names[c] for use, names in given for c in use.null_safe if givers[names[c]] < 2}

    def define(self, definitions: Sequence[Comparison]) -> None:
        """Add what gives a head's expressions their values, then read constants by their sorts."""
        self.conditions += [Compare(each, defines=True) for each in definitions]
        stated = [each for each in self.conditions if isinstance(each, Compare)]
        for each in stated:
            check_calls(each.comparison)
        self.sorts = inferred(self.sorts, [each.comparison for each in stated])
        self.conditions = [each for each in self.conditions if not isinstance(each, Compare)]
        for each in stated:
            self.conditions += [
                Compare(c, each.defines) for c in typed(each.comparison, self.sorts)
            ]

    def _add(self, literal: Literal) -> None:
        match literal:
            case Comparison():
                self.conditions.append(Compare(literal))
            case Missing(name, sort, value):
                self.conditions.append(Compare(equality(name, value), defines=True))
                self._missing.append(name)
                self._has_sort(name, sort)
            case Near(condition, sorts):
                self.conditions.append(condition)
                for name, sort in zip(condition.names, (*sorts, Sort("real")), strict=True):
                    self._has_sort(name, sort)
            case Use(predicate, arguments):
                names: dict[str, str] = {}
                for column, argument in arguments.items():
                    if isinstance(argument, Variable) and argument.name not in names.values():
                        names[column] = argument.name
                    else:
                        names[column] = hidden(column)
                        self.conditions.append(Compare(equality(names[column], argument)))
                    self._has_sort(names[column], predicate.sorts[column])
                self.uses.append((literal, names))

    def _has_sort(self, name: str, sort: Sort) -> None:
        self.sorts[name] = unified(self.sorts.get(name), sort, name)

    def _unite(self, first: str, second: str) -> bool:
        """Give one name to arguments of different predicates, so that a join can index them."""
        pair = {first, second}
        lists = [{*names.values()} for _, names in self.uses]
        distances = [each for each in self.conditions if isinstance(each, Distance)]
        lists += [{self.aliases.get(name, name) for name in each.names} for each in distances]
        if not pair <= {*self.identity} or any(pair <= each for each in lists):
            return False
        if self.sorts[first].is_text != self.sorts[second].is_text:
            return False  # each keeps its own spelling of the value
        self._has_sort(first, self.sorts[second])
        self.aliases = {old: first if new == second else new for old, new in self.aliases.items()}
        self.aliases[second] = first
        for _, names in self.uses:
            names.update({column: first for column, name in names.items() if name == second})
        return True
