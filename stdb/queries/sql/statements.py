"""SQL statements: views, common table expressions and their recursion, and set operations."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from sqlglot import exp

from stdb.interpolation.fields import Source
from stdb.queries.answers import solved
from stdb.queries.distance_predicates import Landmarks
from stdb.queries.engine.blocks import Block, concatenated
from stdb.queries.fixpoint import Closure
from stdb.queries.predicates import ROW, Predicate
from stdb.queries.rules import Derived, Rule, derived, united
from stdb.queries.sources.catalogue import Catalogue
from stdb.queries.sql import parsing, plans
from stdb.queries.sql.calls import is_aggregate
from stdb.queries.sql.ordering import as_bag, combined
from stdb.queries.sql.parsing import Misplaced, Node, Statement, check_parts, error_at, unsupported
from stdb.queries.sql.saved import plain_sql
from stdb.queries.sql.scopes import Entry, Select
from stdb.queries.sql.selects import read
from stdb.queries.sql.spatial import TAKING_A_RELATION
from stdb.queries.sql.values import value
from stdb.queries.values.expressions import number
from stdb.queries.variable_types import Sort
from stdb_formats.columns import unique_name
from stdb_formats.errors import StdbError
from stdb_formats.limits import check_limit

_LAST_CLAUSES = ("order", "limit", "offset")


def evaluate(
    texts: Sequence[tuple[str, str, bool]], relations: Mapping[str, Source], goal: str | None
) -> tuple[Predicate, Mapping[str, Predicate]]:
    """Run texts, each with its source and whether MLPQ saved it. Return the goal and the views."""
    statements = []
    for text, source, is_saved in texts:
        text = plain_sql(text, source) if is_saved else text
        with _placed(source):
            statements += [(each, source, is_saved) for each in parsing.parse(text)]
    if not statements and goal is None:
        raise StdbError(f"{source} has no SELECT")
    used = [name.name for each, _, _ in statements for name in _relations_in(each.query)]
    with _placed(source):
        context = _Context(Catalogue(relations, [*used, *filter(None, [goal])]))
    for statement, source, is_saved in statements:
        with _placed(source):
            last = replace(context, lenient=is_saved).run(statement)
    with _placed(source):
        return last if goal is None else context.relation(exp.to_identifier(goal)), context.views


@contextmanager
def _placed(source: str) -> Iterator[None]:
    try:
        yield
    except StdbError as error:
        is_placed = isinstance(error, Misplaced) or str(error).startswith("line ")
        cause = str(error).removeprefix("line 0, column 0: ")
        raise StdbError(
            f"{source}{', ' if is_placed and cause == str(error) else ': '}{cause}"
        ) from None


def _relations_in(statement: Node) -> Iterator[Node]:
    for node in statement.dfs():
        if isinstance(node, exp.Table):
            yield node
        elif parsing.function_name(node) in TAKING_A_RELATION and node.expressions:
            yield node.expressions[0]


@dataclass
class _Context:
    catalogue: Catalogue
    lenient: bool = False
    recursing: bool = False
    views: dict[str, Predicate] = field(default_factory=dict)
    synonyms: dict[Predicate, dict[str, str]] = field(default_factory=dict)
    landmarks: Landmarks = field(default_factory=Landmarks)
    sorts: dict[str, Sort] = field(default_factory=dict)
    results: dict[Select, Predicate] = field(default_factory=dict)

    def run(self, statement: Statement) -> Predicate:
        query, name, columns = statement
        predicate = self.query(query, columns)
        if name is None:
            return replace(predicate, name="query")
        self.views.pop(name, None)
        view = self.views[name] = _renamed(predicate, name, columns)
        # MLPQ calls the column A.n of a view A_n.
        items = zip(getattr(query, "selects", ()), view.columns, strict=False)
        self.synonyms[view] = {
            f"{item.table}_{item.name}".casefold(): column
            for item, column in itertools.takewhile(lambda pair: not pair[0].is_star, items)
            if isinstance(item, exp.Column)
        }
        return view

    def relation(self, name: Node) -> Predicate:
        if not isinstance(name, exp.Identifier | exp.Column | exp.Literal):
            raise unsupported(name)
        for view in reversed(self.views):
            if view.casefold() == name.name.casefold():
                return self.views[view]
        if (found := self.catalogue.get(name.name)) is None:
            raise error_at(name, str(self.catalogue.unknown(name.name, self.views)))
        return found

    def table(self, node: Node) -> Entry:
        if isinstance(node, exp.Table):
            check_parts(node, "this", "alias")
        predicate = self.relation(node.this) if isinstance(node, exp.Table) else self.query(node)
        synonyms = self.synonyms.get(predicate, {})
        if node.alias_column_names:
            predicate = _renamed(predicate, predicate.name, node.alias_column_names)
        alias = node.alias or (node.name if isinstance(node, exp.Table) else "")
        return Entry(alias, _countable(predicate), self.sorts, synonyms)

    def subquery(self, node: Node, parent: Select) -> Select:
        """Read a subquery. One that does not refer to its parent is evaluated at once."""
        while isinstance(node, exp.Subquery) and not any(map(node.args.get, _LAST_CLAUSES)):
            node = node.this
        if isinstance(node, exp.Select):
            select = read(Select(self._with(node), parent), node)
            if select.outer:
                return select
        predicate = self.evaluated(select) if isinstance(node, exp.Select) else self.query(node)
        entry = Entry("", _countable(predicate), self.sorts)
        select = Select(self, None, [entry], {c: entry.variable(c) for c in predicate.columns})
        self.results[select] = predicate
        return select

    def evaluated(self, select: Select) -> Predicate:
        if select not in self.results:
            self.results[select] = plans.evaluated(select)
        return self.results[select]

    def _with(self, node: Node) -> "_Context":
        if not (common := node.args.get("with_")):
            return self
        inner = replace(self, views=dict(self.views))
        for each in common.expressions:
            inner.views[each.alias] = inner._common(each, bool(common.args.get("recursive")))
        return inner

    def query(self, node: Node, names: Sequence[str] = ()) -> Predicate:
        """Evaluate a query that stands by itself."""
        inner = self._with(node)
        match node:
            case exp.Select():
                return plans.evaluated(read(Select(inner), node, names))
            case exp.Values():
                return inner._values(node)
            case exp.Subquery() | exp.Paren():
                check_parts(node, "this", "alias", "with_", *_LAST_CLAUSES)
                found = inner.query(node.this)
            case exp.Union() | exp.Intersect() | exp.Except():
                check_parts(node, "this", "expression", "distinct", "with_", *_LAST_CLAUSES)
                first = inner.query(node.this)
                found = combined(node, first, _like(first, inner.query(node.expression), node))
            case _:
                raise unsupported(node)
        if not (last := {c: node.args[c].copy() for c in _LAST_CLAUSES if node.args.get(c)}):
            return found
        select = Select(inner, None, [Entry("", _countable(found), self.sorts)])
        return plans.evaluated(read(select, exp.Select(expressions=[exp.Star()], **last)))

    def _values(self, node: exp.Values) -> Predicate:
        parts: list[Derived] = []
        for place, row in enumerate(node.expressions):
            cells = row.expressions if isinstance(row, exp.Tuple) else [row]
            head = {f"column{i}": value(Select(self), cell) for i, cell in enumerate(cells, 1)}
            if parts and len(head) + 1 != len(parts[0].sorts):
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
            return _renamed(self.query(body), name, columns)
        is_linear = isinstance(body, exp.Union) and len(steps) == 1
        if (
            not is_linear
            or steps[0].parent_select is not body.expression
            or any(
                is_aggregate(parsing.function_name(e), e)
                for e in body.expression.find_all(exp.Anonymous)
            )
        ):
            raise error_at(
                steps[0],
                f"a recursion is a first SELECT, UNION, and one that has {name} once in its FROM; "
                "it cannot go through negation or an aggregate",
            )
        check_parts(body, "this", "expression", "distinct")
        return self._recursion(_renamed(self.query(body.this), name, columns), body)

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
                latest, total = _bag(latest, rows), total + rows.size
                check_limit("tuples", total, f"the recursion of {name}")
            if not any(block.size for block in latest.blocks(())):
                break
            check_limit("rounds", count, f"the recursion of {name} does not end")
            inner = replace(self, recursing=True, views={**self.views, name: latest}, results={})
            latest = _like(start, inner.query(union.expression), union)
        whole = closure.predicate
        return _bag(whole, concatenated(rounds, start.columns)) if rounds else whole


def _like(first: Predicate, second: Predicate, node: Node) -> Predicate:
    """Give the second side of a set operation the names of the first."""
    if len(first.columns) != len(second.columns):
        counts = f"{len(second.columns)} columns, but the one before {len(first.columns)}"
        raise error_at(node.expression, f"this SELECT gives {counts}")
    return _renamed(second, first.name, first.columns)


def _renamed(predicate: Predicate, name: str, columns: Sequence[str]) -> Predicate:
    """Give a predicate a name, and its columns theirs if there are any."""
    if columns and len(columns) != len(predicate.columns):
        raise StdbError(f"{name} has {len(predicate.columns)} columns, not {len(columns)}")
    names: dict[str, str] = {}
    for old, new in zip(predicate.columns, columns or predicate.columns, strict=True):
        names[old] = unique_name(new, names.values())
    names |= {column: column for column in predicate.identity}
    blocks = [block.renamed(names, canonical=True) for block in predicate.blocks(names)]
    sorts = {new: predicate.sorts[old] for old, new in names.items()}
    return Predicate.of(name, sorts, blocks, predicate.identity)


def _countable(predicate: Predicate) -> Predicate:
    """Number the rows of a finite predicate, which stay apart when some columns are selected."""
    columns = {*predicate.columns}
    if ROW in predicate.identity or any(
        columns - b.columns.keys() for b in predicate.blocks(columns)
    ):
        return predicate
    _, rows = solved(predicate)
    return predicate if rows is None else _bag(predicate, rows)


def _bag(like: Predicate, rows: Block) -> Predicate:
    return as_bag(like.name, {column: like.sorts[column] for column in like.columns}, rows)
