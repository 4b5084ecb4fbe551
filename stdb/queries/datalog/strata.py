"""Which predicates depend on which, and so the order in which to evaluate them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from stdb.constraints.expressions import parts
from stdb_formats.mlpq.syntax import Aggregate, Atom, Call, Clause, Position, Text, Variable


class Dependence(NamedTuple):
    """A predicate that a clause uses."""

    name: str
    through: str | None  # what needs all of it at once, and so rules out recursion
    position: Position


def buffered(item: Atom | Call) -> str | None:
    """Name the relation of ``buffer(R, d, x, y)`` or ``distance(R, x, y)``."""
    match item:
        case Atom("buffer", (first, _, _, _)) | Call("distance", (first, _, _)):
            match first:
                case Variable(name) | Text(name):
                    return name
    return None


def dependences(clause: Clause) -> Iterator[Dependence]:
    """Yield the predicates that a clause uses."""
    summed = any(isinstance(each, Aggregate) for each in clause.head.arguments)
    for item in (clause.head, *clause.body):
        if isinstance(item, Atom) and item is not clause.head:
            through = "negation" if item.negated else "an aggregate" if summed else None
            name = buffered(item)
            yield Dependence(name or item.relation, "a buffer" if name else through, item.position)
        for part in parts(*item.arguments) if isinstance(item, Atom) else parts(item):
            if isinstance(part, Call) and (name := buffered(part)):
                yield Dependence(name, "a distance", item.position)


def strata(needs: Mapping[str, Sequence[Dependence]]) -> list[list[str]]:
    """Group the predicates that depend on each other, each group after those that it needs.

    This is Kosaraju's method, without recursion.
    """
    uses = {
        name: [each.name for each in needed if each.name in needs] for name, needed in needs.items()
    }
    users: dict[str, list[str]] = {name: [] for name in needs}
    for name, used in uses.items():
        for each in used:
            users[each].append(name)
    seen: set[str] = set()
    order = [each for name in needs for each in _finished(name, users, seen)]
    seen = set()
    return [group for name in reversed(order) if (group := list(_finished(name, uses, seen)))]


def _finished(start: str, edges: Mapping[str, list[str]], seen: set[str]) -> Iterator[str]:
    """Search depth first, and yield each new name when all that it leads to is done."""
    stack = [] if start in seen else [(start, iter(edges[start]))]
    seen.add(start)
    while stack:
        if (name := next((each for each in stack[-1][1] if each not in seen), None)) is None:
            yield stack.pop()[0]
        else:
            seen.add(name)
            stack.append((name, iter(edges[name])))
