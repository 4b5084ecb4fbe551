"""Reading the clauses of a SELECT."""

from collections.abc import Sequence

from sqlglot import exp

from stdb.constraints.expressions import parts, rewritten, variables
from stdb.queries.sources.catalogue import matching_name
from stdb.queries.sql.parsing import Node, check_parts, error_at, function_name, unsupported
from stdb.queries.sql.scopes import TRUE, Entry, Key, Select, Summing
from stdb.queries.sql.values import compared, value
from stdb.queries.values.expressions import shown
from stdb_formats.columns import unique_name
from stdb_formats.mlpq.syntax import Call, Expression

_CLAUSES = ("expressions", "from_", "joins", "where", "group", "having", "qualify", "windows")


def read(select: Select, node: exp.Select, names: Sequence[str] = ()) -> Select:
    """Fill in a SELECT. The ``names`` that a view gives to its columns serve as aliases."""
    check_parts(node, *_CLAUSES, "distinct", "with_", "order", "limit", "offset")
    for join in filter(None, [node.args.get("from_"), *(node.args.get("joins") or ())]):
        _join(select, join)
    select.aliases = {
        e.alias.casefold(): e.this for e in node.expressions if isinstance(e, exp.Alias)
    }
    select.aliases |= zip(map(str.casefold, names), node.expressions, strict=False)
    select.where = _condition(select, node, "where")
    _head(select, node)
    listed = list(select.head.values())
    groups = [_listed_or_own(select, each, listed) for each in _items(node, "group")]
    if any(isinstance(part, Summing) for part in parts(*select.inputs, *groups)):
        raise error_at(
            node.args.get("where") or node,
            "an aggregate belongs in HAVING, and a window in QUALIFY, not in WHERE, ON or GROUP BY",
        )
    select.groups = groups
    select.having, select.qualify = (_condition(select, node, c) for c in ("having", "qualify"))
    for each in _items(node, "order"):
        key = _sort_key(select, each.this)
        select.order.append(Key(key, bool(each.args.get("desc")), each.args["nulls_first"]))
    if groups or node.args.get("having") or any(select.summings(windows=False)):
        _check_grouped(select, node, groups)
    else:
        select.groups = None
    if node.args.get("qualify") and not any(select.summings(windows=True)):
        raise error_at(node.args["qualify"], "QUALIFY is for windows: write this in WHERE")
    if distinct := node.args.get("distinct"):
        if distinct.args.get("on"):
            raise unsupported(distinct)
        select.distinct = True
    select.limit, select.offset = _count(node, "limit"), _count(node, "offset") or 0
    if isinstance(node.parent, exp.Exists) and select.groups is None and not select.offset:
        select.head = {"one": TRUE}  # listing an x or a y would turn its shapes into tuples
    return select


def _join(select: Select, join: Node) -> None:
    check_parts(join, "this", "on", "side", "kind", "using", "method")
    kind, method = join.text("kind").upper(), join.text("method").upper()
    if kind not in ("", "INNER", "OUTER", "CROSS") or method not in ("", "NATURAL"):
        raise unsupported(join)
    entry, others = select.context.table(join.this), list(select.entries)
    if entry.alias and select.named(entry.alias):
        raise error_at(join, f"FROM has {entry.alias} twice: give one another name with AS")
    select.entries.append(entry)
    entry.side = join.text("side").upper()
    entry.is_optional = entry.side in ("LEFT", "FULL")
    for other in others:
        other.is_optional |= entry.side in ("RIGHT", "FULL")
    if method or join.args.get("using"):
        entry.on = _using(select, others, entry, join)
    elif on := join.args.get("on"):
        entry.on = value(select, on)


def _using(select: Select, others: Sequence[Entry], entry: Entry, join: Node) -> Expression:
    """Equate the columns of USING, or those that a NATURAL join has on both sides."""
    earlier = {c: each for each in reversed(others) for c in each.predicate.columns}
    names = [each.name for each in join.args.get("using") or ()]
    names = names or [name for name in entry.predicate.columns if matching_name(name, earlier)]
    if names and entry.side in ("RIGHT", "FULL"):
        raise error_at(join, f"a {entry.side} JOIN needs ON")
    tests = []
    for name in names:
        left, right = matching_name(name, earlier), entry.column(name, by_role=False)
        if left is None or right is None:
            raise error_at(join, f"USING needs the column {name} on both sides")
        entry.merged.add(right)
        tests.append(compared(select, earlier[left].variable(left), "=", entry.variable(right)))
    return Call("and", tuple(tests)) if tests else TRUE


def _condition(select: Select, node: Node, clause: str) -> Expression:
    return value(select, node.args[clause].this) if node.args.get(clause) else TRUE


def _items(node: Node, clause: str) -> list[Node]:
    if (found := node.args.get(clause)) is None:
        return []
    check_parts(found, "expressions")
    return found.expressions


def _head(select: Select, node: exp.Select) -> None:
    """Read the select list, and name each column."""
    head = select.head
    if isinstance(node.parent, exp.Exists) and all(each.is_star for each in node.expressions):
        head["one"] = TRUE  # so that no shape or time table takes part for nothing
        return
    for item in node.expressions:
        if isinstance(item, exp.Star | exp.Column) and item.is_star:
            for name, variable in _star(select, item):
                head[unique_name(name, head)] = variable
        else:
            name = (
                item.alias_or_name
                if isinstance(item, exp.Alias | exp.Column | exp.Subquery)
                else ""
            )
            name = name or _called(item) or f"column{len(head) + 1}"
            head[unique_name(name, head)] = value(select, item)
    if not head:
        raise error_at(node, "this SELECT lists nothing")


def _called(item: Node) -> str:
    name = function_name(item).removeprefix("tuple_")
    return {"min": "least", "max": "greatest"}.get(name, name) if item.expressions[1:] else name


def _star(select: Select, item: Node) -> list[tuple[str, Expression]]:
    table = item.table if isinstance(item, exp.Column) else ""
    check_parts(item.this if isinstance(item, exp.Column) else item)
    if table and not select.named(table):
        raise select.unknown(item)  # type: ignore[arg-type]
    return [
        (column, entry.variable(column))
        for entry in select.named(table)
        for column in entry.predicate.columns
        if table or column not in entry.merged
    ]


def _listed_or_own(select: Select, node: Node, listed: Sequence[Expression]) -> Expression:
    """Read an expression, or a position in the select list."""
    if not (isinstance(node, exp.Literal) and node.is_int):
        return value(select, node)
    if not 1 <= int(node.name) <= len(listed):
        raise error_at(node, f"there is no column {node.name[:20]}: the SELECT lists {len(listed)}")
    return listed[int(node.name) - 1]


def _sort_key(select: Select, node: Node) -> Expression:
    if isinstance(node, exp.Column) and not node.table:
        for name, expression in select.head.items():
            if name.casefold() == node.name.casefold():
                return expression
    return _listed_or_own(select, node, list(select.head.values()))


def _check_grouped(select: Select, node: Node, groups: list[Expression]) -> None:
    if select.context.lenient:
        listed = select.head.values()
        groups += [e for e in listed if not any(isinstance(part, Summing) for part in parts(e))]
    settled = {*groups, *select.summings(windows=False)}
    rest = [rewritten(e, lambda part: TRUE if part in settled else None) for e in select.outputs]
    if loose := sorted(variables(*rest).difference(select.outer)):
        raise error_at(node, f"{shown(loose[0])} must be in GROUP BY or inside an aggregate")
    for entry in select.entries:  # what has no identity tells its rows apart by all its columns
        for column in () if entry.identity else entry.predicate.columns:
            entry.variable(column)


def _count(node: Node, clause: str) -> int | None:
    if (found := node.args.get(clause)) is None:
        return None
    check_parts(found, "expression")
    if not (isinstance(found.expression, exp.Literal) and found.expression.is_int):
        raise error_at(found, "LIMIT and OFFSET need a whole number")
    return min(int(found.expression.name[:30]), 2**60)
