"""--bbox and --where as conditions in SQLite, so that most rows are never read.

A condition here may let too many rows through, never too few: the filters that every format has
still decide. The first rows always pass, and show the layer's types and roles.
"""

import datetime as dt
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from stdb.reading.filters import plain_boxes
from stdb.reading.roles import with_roles
from stdb.relations.base import Relation
from stdb.relations.regions import RegionRelation
from stdb.relations.roles import fold
from stdb.storage.store.stored_layer import EVERYTHING, Selection, StoredLayer, first_rows
from stdb.storage.store.time_index import indexes
from stdb_formats.columns import Columns, ColumnType
from stdb_formats.errors import StdbError
from stdb_formats.geopackage import rtree
from stdb_formats.geopackage.layers import Declaration
from stdb_formats.geopackage.sql import EVERY_ROW, literal, quoted
from stdb_formats.notes import quietly

if TYPE_CHECKING:
    from sqlglot import exp

ANY_OFFSET = dt.timedelta(days=2)  # more than the zones of a stored time and of a constant together

# Dates and numbers, such as 03/06/1987 and 1,234, that only their whole column can settle.
_DOUBTFUL = re.compile(r"\s*(\d\d?[/.-]\d\d?[/.-]\d\d|[-+]?\d+,\d)")
_OPERATORS = {"eq": "=", "neq": "<>", "lt": "<", "lte": "<=", "gt": ">", "gte": ">="}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}


class _Plain(NamedTuple):
    """A column that a relation holds as its table does."""

    sql: str
    kind: ColumnType
    indexed: bool


def narrowed(stored: StoredLayer) -> Selection:
    """Select the rows that may meet the filters of the layer's reading."""
    reading = stored.reading
    if (reading.where is None and reading.bbox is None) or (head := settled_head(stored)) is None:
        return EVERYTHING
    rows = [in_box(stored, head), as_sql(stored, head, stored.table)]
    times = EVERY_ROW
    if (table := stored.times_table) is not None:
        times = with_first_rows(table, as_sql(stored, head, table))
    return Selection(with_first_rows(stored.table, " AND ".join(filter(None, rows))), times)


def settled_head(stored: StoredLayer) -> Relation | None:
    """Return the first rows with their roles, if any other rows would be read as they are."""
    reading = stored.reading
    if reading.table is not None or reading.timezone is not None or not stored.divisible:
        return None
    held, bare = stored.head
    guessed = (bare and not isinstance(held, RegionRelation)) or reading.named
    for column in _columns(held).values() if guessed else ():
        if any(isinstance(text, str) and _DOUBTFUL.match(text) for text in column.tolist()):
            return None
    try:
        with quietly():
            return with_roles(held, reading, held.name, guess=bare)
    except StdbError:
        return None  # reading all the rows says it best


def with_first_rows(table: Declaration, condition: str | None) -> str:
    """Spell the condition that a row meets another, or is one of the first."""
    if not condition or table.row_id is None:
        return EVERY_ROW
    key = quoted(table.row_id)
    select = f"SELECT {key} FROM {quoted(table.name)} WHERE"
    return f"{key} IN ({select} {first_rows(table)} UNION ALL {select} {condition})"


def in_box(stored: StoredLayer, head: Relation) -> str | None:
    """Spell --bbox as a search of the R-tree."""
    table, box, own = stored.table, stored.reading.bbox, stored.head[0].roles
    if box is None or table.index is None or (head.roles.x, head.roles.y) != (own.x, own.y):
        return None
    boxes = plain_boxes(box, geographic=head.frame.geographic)
    return f"{quoted(str(table.row_id))} IN ({rtree.ids_meeting(table.index, boxes)})"


def as_sql(
    stored: StoredLayer, head: Relation, table: Declaration, *, surely: bool = False
) -> str | None:
    """Spell a condition that follows from --where; with ``surely``, one from which it follows."""
    if stored.reading.where is None:
        return None
    from stdb.reading.where import parse_condition

    leading = {columns[0] for columns in indexes(stored.connection, table.name) if columns}
    held, types = stored.head[0].attributes, head.attributes
    plain = {
        name: _Plain(quoted(in_sql), types[name], in_sql in leading)
        for name, in_sql in stored.in_sql(table).items()
        if name in types and types[name] == held.get(name) == table.fields[in_sql].kind
        if table is stored.table or name not in stored.in_sql(stored.table)
    }
    condition = parse_condition(stored.reading.where)
    return _Translation(plain, list(types), surely).of(condition)


def _columns(relation: Any) -> Columns:
    table = getattr(relation, "table", None)
    return relation.columns | (table.columns if table else {})


class _Translation(NamedTuple):
    """Comparisons of a column with constants, joined by AND and OR. None stands for unknown."""

    columns: Mapping[str, _Plain]
    names: list[str]  # of all the relation's columns
    surely: bool

    def of(self, node: "exp.Expr") -> str | None:
        node = node.unnest()
        if node.key in ("and", "or"):
            parts = [self.of(part) for part in node.flatten()]
            if None in parts and (node.key == "and") == self.surely:
                return None
            known = [part for part in parts if part is not None]
            return f"({f' {node.key.upper()} '.join(known)})" if 0 < len(known) < 100 else None
        if node.key == "between":
            return self._test(node.this, "BETWEEN", [node.args["low"], node.args["high"]])
        if node.key == "in" and node.expressions:
            return self._test(node.this, "IN", node.expressions)
        if (operator := _OPERATORS.get(node.key)) is None:
            return None
        return self._test(node.this, operator, [node.expression]) or self._test(
            node.expression, _MIRRORED.get(operator, operator), [node.this]
        )

    def _test(self, subject: "exp.Expr", operator: str, constants: list["exp.Expr"]) -> str | None:
        if (column := self._column(subject)) is None:
            return None
        if column.kind in ("date", "datetime"):
            return None if self.surely else _around_dates(column, operator, constants)
        if column.kind in ("integer", "real") and all(each.is_number for each in constants):
            subject_sql, values = column.sql, [each.sql("sqlite") for each in constants]
            other_type = f"{column.sql} >= ''"  # SQLite sorts text and blobs after numbers
        elif column.kind == "text" and operator in ("=", "IN"):
            # A cell in another encoding would not equal the text that it is read as.
            if not all(each.is_string and each.name.isascii() for each in constants):
                return None
            subject_sql = f"{column.sql} COLLATE BINARY"
            values, other_type = [literal(each.name) for each in constants], f"{column.sql} >= x''"
        else:
            return None
        listed = " AND ".join(values) if operator == "BETWEEN" else f"({', '.join(values)})"
        joint = "AND NOT" if self.surely else "OR"
        return f"({subject_sql} {operator} {listed} {joint} {other_type})"

    def _column(self, node: "exp.Expr") -> _Plain | None:
        if node.key != "column" or node.args.get("table"):
            return None
        alike = [name for name in self.names if fold(name) == fold(node.name)]
        return self.columns.get(alike[0] if len(alike) == 1 else node.name)


def _around_dates(column: _Plain, operator: str, constants: list["exp.Expr"]) -> str | None:
    """Compare ISO 8601 as text, with a margin for the zones that text ignores."""
    try:
        days = [dt.date.fromisoformat(each.name[:10]) for each in constants if each.is_string]
        first, last = min(days) - ANY_OFFSET, max(days) + 2 * ANY_OFFSET
    except (ValueError, OverflowError):
        return None
    if len(days) < len(constants) or operator == "<>":
        return None
    tests = [f"{column.sql} >= '{first}'"] * (operator not in ("<", "<="))
    tests += [f"{column.sql} < '{last}'"] * (operator not in (">", ">="))
    # Looking for other spellings would defeat an index, and stdb's own columns have none.
    other_spelling = "" if column.indexed else f" OR {column.sql} NOT GLOB '????-??-??*'"
    return f"({' AND '.join(tests)}{other_spelling})"
