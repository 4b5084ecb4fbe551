"""SQL statements: views, common table expressions and their recursion, and set operations."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from sqlglot import exp

from stdb.interpolation.fields import Source
from stdb.queries.answers import solved
from stdb.queries.distance_predicates import Landmarks
from stdb.queries.engine.blocks import concatenated
from stdb.queries.fixpoint import Closure
from stdb.queries.predicates import ROW, Predicate
from stdb.queries.rules import Derived, Rule, derived, united
from stdb.queries.sources.catalogue import Catalogue, matching_name
from stdb.queries.sql import parsing
from stdb.queries.sql.ordering import as_bag, combined, ordered
from stdb.queries.sql.parsing import Misplaced, Node, Statement, check_parts, error_at, unsupported
from stdb.queries.sql.saved import plain_sql
from stdb.queries.sql.scopes import Scope, Subquery
from stdb.queries.sql.selects import select
from stdb.queries.sql.tables import relabelled, renamed
from stdb.queries.sql.values import function_name, value
from stdb.queries.values.expressions import number
from stdb_formats.errors import StdbError
from stdb_formats.limits import check_limit

_TAKING_A_RELATION = ("distance", "buffer", "stdb_value")


def evaluate(
    text: str, relations: Mapping[str, Source], goal: str | None, source: str, *, saved: bool
) -> Predicate:
    """Run the statements of a text, and return the last or the view that is the goal."""
    text = plain_sql(text, source) if saved else text
    try:
        statements = parsing.parse(text)
        used = [name.name for each in statements for name in _relations_in(each.query)]
        context = _Context(Catalogue(relations, [*used, *filter(None, [goal])]), saved)
        results = [context.run(statement) for statement in statements]
        if goal is not None:
            return context.relation(exp.to_identifier(goal))
    except StdbError as error:
        is_placed = isinstance(error, Misplaced) or str(error).startswith("line ")
        cause = str(error).removeprefix("line 0, column 0: ")
        raise StdbError(
            f"{source}{', ' if is_placed and cause == str(error) else ': '}{cause}"
        ) from None
    if not results:
        raise StdbError(f"{source} has no SELECT")
    return results[-1]


def _relations_in(statement: Node) -> Iterator[Node]:
    for node in statement.dfs():
        if isinstance(node, exp.Table):
            yield node
        elif function_name(node) in _TAKING_A_RELATION and node.expressions:
            yield node.expressions[0]


@dataclass
class _Context:
    catalogue: Catalogue
    lenient: bool
    views: dict[str, Predicate] = field(default_factory=dict)
    landmarks: Landmarks = field(default_factory=Landmarks)

    def run(self, statement: Statement) -> Predicate:
        predicate = self.query(statement.query, None).predicate
        if statement.view is None:
            return replace(predicate, name="query")
        self.views.pop(statement.view, None)
        self.views[statement.view] = renamed(predicate, statement.view, statement.columns)
        return self.views[statement.view]

    def relation(self, name: Node) -> Predicate:
        if not isinstance(name, exp.Identifier | exp.Column | exp.Literal):
            raise unsupported(name)
        for view in reversed(self.views):
            if view.casefold() == name.name.casefold():
                return self.views[view]
        if (found := self.catalogue.get(name.name)) is None:
            raise error_at(name, str(self.catalogue.unknown(name.name, self.views)))
        return found

    def query(self, node: Node, parent: Scope | None) -> Subquery:
        inner = self
        if common := node.args.get("with_") or node.args.get("with"):
            inner = replace(self, views=dict(self.views))
            for each in common.expressions:
                inner.views[each.alias] = inner._common(each, bool(common.args.get("recursive")))
        match node:
            case exp.Select():
                return select(inner, node, parent, lenient=self.lenient)
            case exp.Subquery() | exp.Paren():
                check_parts(node, "this", "alias", "with", "with_", "order", "limit", "offset")
                found = inner.query(node.this, parent)
                return found._replace(predicate=_sorted(found.predicate, node, found.outer))
            case exp.Values():
                return Subquery(inner._values(node), ())
            case exp.Union() | exp.Intersect() | exp.Except():
                check_parts(
                    node,
                    "this",
                    "expression",
                    "distinct",
                    "with",
                    "with_",
                    "order",
                    "limit",
                    "offset",
                )
                first = inner.query(node.this, None).predicate
                second = _like(first, inner.query(node.expression, None).predicate, node)
                return Subquery(_sorted(combined(node, first, second), node, ()), ())
        raise unsupported(node)

    def _values(self, node: exp.Values) -> Predicate:
        scope = Scope(self, None)
        parts: list[Derived] = []
        for place, row in enumerate(node.expressions):
            cells = row.expressions if isinstance(row, exp.Tuple) else [row]
            head = {f"column{i}": value(scope, cell) for i, cell in enumerate(cells, 1)}
            if scope.summaries or scope.factors or (parts and len(head) + 1 != len(parts[0].sorts)):
                raise error_at(row, "VALUES needs rows of constants, all of one length")
            parts.append(derived(Rule(head | {ROW: number(place)}, [])))
        return united("query", parts, [ROW])

    def _common(self, node: exp.CTE, recursive: bool) -> Predicate:
        name, body = node.alias, node.this
        columns = node.alias_column_names
        steps = [t for t in body.find_all(exp.Table) if t.name.casefold() == name.casefold()]
        if not steps or not (
            recursive or (name not in self.views and not self.catalogue.get(name))
        ):
            return renamed(self.query(body, None).predicate, name, columns)
        is_linear = isinstance(body, exp.Union) and len(steps) == 1
        if (
            not is_linear
            or steps[0].parent_select is not body.expression
            or body.expression.find(exp.AggFunc)
        ):
            raise error_at(
                steps[0],
                f"a recursion is a first SELECT, UNION, and one that has {name} once in its FROM; "
                "it cannot go through negation or an aggregate",
            )
        check_parts(body, "this", "expression", "distinct")
        return self._recursion(renamed(self.query(body.this, None).predicate, name, columns), body)

    def _recursion(self, start: Predicate, union: exp.Union) -> Predicate:
        """Apply the second SELECT to the rows that it last gave, until there are none."""
        name, latest, total = start.name, start, 0
        closure = Closure(name, {column: start.sorts[column] for column in start.columns})
        rounds = []  # of UNION ALL, which keeps repeats
        for count in itertools.count():
            blocks, rows = solved(latest)
            closure.widen(latest.sorts)
            if union.args.get("distinct"):
                closure.add(block.narrowed(start.columns) for block in blocks)
                latest = closure.latest
            elif rows is None:
                raise error_at(union, "a recursion over constraints needs UNION, not UNION ALL")
            else:
                rounds.append(rows)
                latest, total = as_bag(latest, rows), total + rows.size
                check_limit("tuples", total, f"the recursion of {name}")
            if not any(block.size for block in latest.blocks(())):
                break
            check_limit("rounds", count, f"the recursion of {name} does not end")
            step = replace(self, views={**self.views, name: latest}).query(union.expression, None)
            latest = _like(start, step.predicate, union)
        whole = closure.predicate
        return as_bag(whole, concatenated(rounds, start.columns)) if rounds else whole


def _like(first: Predicate, second: Predicate, node: Node) -> Predicate:
    """Give the second side of a set operation the names of the first."""
    if len(first.columns) != len(second.columns):
        counts = f"{len(second.columns)} columns, but the one before {len(first.columns)}"
        raise error_at(node.expression, f"this SELECT gives {counts}")
    return relabelled(second, first.name, first.columns)


def _sorted(predicate: Predicate, node: Node, outer: Sequence[str]) -> Predicate:
    """Apply the ORDER BY of a whole query, which can only name its columns."""
    keys = []
    for key in (
        (each.this for each in node.args["order"].expressions) if node.args.get("order") else ()
    ):
        places = {str(place): name for place, name in enumerate(predicate.columns, 1)}
        name = (
            places.get(key.name)
            if isinstance(key, exp.Literal)
            else matching_name(key.name, predicate.columns)
        )
        if name is None or not isinstance(key, exp.Literal | exp.Column):
            raise error_at(key, f"ORDER BY here takes one of {', '.join(predicate.columns)}")
        keys.append(name)
    return ordered(predicate, node, keys, outer)
