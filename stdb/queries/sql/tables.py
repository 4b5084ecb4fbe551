"""The FROM of a SELECT, with its joins."""

from collections.abc import Sequence

from sqlglot import exp

from stdb.queries.answers import solved
from stdb.queries.bodies import Literal, Use, mentions
from stdb.queries.predicates import Predicate
from stdb.queries.rules import Rule, derived, united
from stdb.queries.sources.catalogue import matching_name
from stdb.queries.sql.conditions import cases
from stdb.queries.sql.ordering import as_bag
from stdb.queries.sql.parsing import Node, check_parts, error_at, unsupported
from stdb.queries.sql.scopes import Cases, Entry, Scope, conjoined, unmet
from stdb_formats.columns import unique_name
from stdb_formats.errors import StdbError
from stdb_formats.mlpq.syntax import Comparison, Variable


def read_from(scope: Scope, select: exp.Select) -> None:
    """Put the tables of a SELECT into its scope, and their joins among its factors."""
    if (start := select.args.get("from_") or select.args.get("from")) is None:
        return
    _add(scope, start.this, None)
    for join in select.args.get("joins") or ():
        check_parts(join, "this", "on", "side", "kind", "using", "method")
        if join.kind not in ("", "INNER", "OUTER", "CROSS") or join.method not in ("", "NATURAL"):
            raise unsupported(join)
        _add(scope, join.this, join)


def _add(scope: Scope, node: Node, join: exp.Join | None) -> None:
    entry, earlier = _entry(scope, node), list(scope.factors)
    if entry.alias and any(
        each.alias.casefold() == entry.alias.casefold() for each in scope.entries
    ):
        raise error_at(node, f"FROM has {entry.alias} twice: give one another name with AS")
    others = list(scope.entries)
    scope.entries.append(entry)
    scope.factors.clear()
    link: Cases = [[]]
    if join is not None:
        link = (
            cases(scope, join.args["on"]) if join.args.get("on") else [_using(others, entry, join)]
        )
    needed, side = list(scope.factors), join.side if join else ""
    entry.is_optional = side in ("LEFT", "FULL")
    for other in others:
        other.is_optional |= side in ("RIGHT", "FULL")

    def joined() -> Cases:
        left, right = conjoined(factor() for factor in earlier), [[entry.use()]]
        on = conjoined([link, *(factor() for factor in needed)])
        both = conjoined([left, right, on])  # type: ignore[list-item]
        alone = []
        if side in ("LEFT", "FULL"):
            alone += conjoined([left, [_unmatched(scope, both, on, others, [entry])]])
        if side in ("RIGHT", "FULL"):
            alone += [[entry.use(), *_unmatched(scope, both, on, [entry], others)]]
        return both + alone

    scope.factors[:] = [joined]


def _unmatched(
    scope: Scope, both: Cases, link: Cases, kept: Sequence[Entry], nulled: Sequence[Entry]
) -> list[Literal]:
    """Say that one side of an outer join finds nothing on the other, which is then null."""
    own = {variable.name for entry in kept for variable in entry.arguments.values()}
    linking = sorted(own & _mentioned(link))
    if len(kept) == 1 and kept[0].predicate.identity:
        # The rows of a table are told apart by their identity, however many columns link them.
        bound = [kept[0].variable(column).name for column in kept[0].predicate.identity]
        linking = bound if _is_table(kept[0]) else linking
    if outer := [name for name in scope.outer if name in _mentioned(both)]:
        both, linking = conjoined([both, [scope.domains()]]), [*linking, *outer]
    return [unmet(both, linking), *(each for e in nulled for each in e.missing(e.arguments))]


def _mentioned(bodies: Cases) -> set[str]:
    return {name for body in bodies for each in body for name in mentions(each)}


def _is_table(entry: Entry) -> bool:
    blocks = entry.predicate.blocks(entry.arguments)
    columns = entry.predicate.identity
    return all(
        not b.conditions and all(c in b.columns and not b.columns[c].null.any() for c in columns)
        for b in blocks
    )


def _entry(scope: Scope, node: Node) -> Entry:
    if isinstance(node, exp.Table):
        check_parts(node, "this", "alias")
        predicate = scope.context.relation(node.this)
    else:
        predicate = scope.context.query(node, None).predicate
    if node.alias_column_names:
        predicate = renamed(predicate, predicate.name, node.alias_column_names)
    predicate = _countable(predicate)
    entry = Entry(node.alias or (node.name if isinstance(node, exp.Table) else ""), predicate)
    for column in predicate.identity:
        entry.variable(column)
    return entry


def _countable(predicate: Predicate) -> Predicate:
    """Number the rows of a finite set, which stay apart when only some columns are selected."""
    columns = {*predicate.columns}
    if predicate.identity or any(columns - b.columns.keys() for b in predicate.blocks(columns)):
        return predicate
    _, rows = solved(predicate)
    return predicate if rows is None else as_bag(predicate, rows)


def renamed(predicate: Predicate, name: str, columns: Sequence[str]) -> Predicate:
    """Give a predicate a name, and its columns theirs if there are any."""
    if columns and len(columns) != len(predicate.columns):
        raise StdbError(f"{name} has {len(predicate.columns)} columns, not {len(columns)}")
    names: list[str] = []
    for column in columns or predicate.columns:
        names.append(unique_name(column, names))
    return relabelled(predicate, name, names)


def relabelled(predicate: Predicate, name: str, columns: Sequence[str]) -> Predicate:
    """Rename the columns of a predicate by position."""
    old = [*predicate.columns, *predicate.identity]
    use = Use(predicate, {column: Variable(column) for column in old})
    head = dict(zip([*columns, *predicate.identity], map(Variable, old), strict=True))
    return united(name, [derived(Rule(head, [use]))], predicate.identity)


def _using(others: Sequence[Entry], entry: Entry, join: exp.Join) -> list[Literal]:
    """Equate the columns of USING, or those that a NATURAL join has on both sides."""
    earlier = {c: each for each in reversed(others) for c in each.predicate.columns}
    names = [each.name for each in join.args.get("using") or ()]
    if join.method:
        names = [name for name in entry.predicate.columns if matching_name(name, earlier)]
    if names and join.side in ("RIGHT", "FULL"):
        raise error_at(join, f"a {join.side} JOIN needs ON")
    tests: list[Literal] = []
    for name in names:
        left, right = matching_name(name, earlier), entry.column(name, by_role=False)
        if left is None or right is None:
            raise error_at(join, f"USING needs the column {name} on both sides")
        entry.merged.add(right)
        tests.append(Comparison(earlier[left].variable(left), "=", entry.variable(right)))
    return tests
