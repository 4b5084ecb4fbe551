"""The readings of each station that surround a span of time."""

import datetime as dt

from stdb.relations.base import Relation
from stdb.storage.store.narrowing import ANY_OFFSET, as_sql, with_first_rows
from stdb.storage.store.stored_layer import Selection, StoredLayer
from stdb.storage.store.time_index import each_distinct, indexes
from stdb_formats.errors import StdbError
from stdb_formats.geopackage.sql import literal, quoted
from stdb_formats.notes import quietly

_EPOCH = dt.date(1970, 1, 1)
_BELOW_FILL_VALUES = 1e30
_EARLIEST, _LATEST = "-9e999", "x''"  # as SQLite sorts values of any type


def surrounding(stored: StoredLayer, head: Relation, start: float, end: float) -> Selection | None:
    """Select each station's rows from its last value before a span to its first after it.

    Its first and last value come too, so the stations and their lifetimes are those of all the
    rows. None means that the layer has no index for this, or that its value is in doubt.
    """
    table, in_sql, held = stored.table, stored.in_sql(stored.table), stored.head[0]
    try:
        with quietly():
            value, time = head.value_name(), str(head.roles.t)
    except StdbError:
        return None
    if table.geometry is None or head.kind != "points" or not {value, time} <= in_sql.keys():
        return None
    if head.roles.axes != {"x": held.roles.x, "y": held.roles.y, "t": time}:
        return None
    if (table.geometry.column, in_sql[time]) not in indexes(stored.connection, table.name):
        return None
    if any(table.fields[in_sql[name]].kind != head.attributes[name] for name in (value, time)):
        return None
    counts = f"{quoted(in_sql[value])} BETWEEN {-_BELOW_FILL_VALUES} AND {_BELOW_FILL_VALUES}"
    if stored.reading.where is not None:
        if (meets := as_sql(stored, head, table, surely=True)) is None:
            return None
        counts += f" AND {meets}"
    try:
        first, last = _as_stored(start, end, head)
    except OverflowError:
        return None

    name, place, t = map(quoted, (table.name, table.geometry.column, in_sql[time]))

    def nearest(test: str, order: str) -> str:
        return (
            f"(SELECT {t} FROM {name} WHERE {place} = stdb_each AND {t} {test} AND {counts} "
            f"ORDER BY {t} {order} LIMIT 1)"
        )

    tests = (
        f"BETWEEN coalesce({nearest(f'<= {first}', 'DESC')}, {_EARLIEST}) "
        f"AND coalesce({nearest(f'>= {last}', 'ASC')}, {_LATEST})",
        f"= {nearest('NOT NULL', 'ASC')}",
        f"= {nearest('NOT NULL', 'DESC')}",
    )
    wanted = as_sql(stored, head, table) or "1"
    key = quoted(str(table.row_id))
    ids = " UNION ALL ".join(
        f"SELECT {key} FROM stdb_distinct CROSS JOIN {name} "
        f"WHERE {place} = stdb_each AND {t} {test} AND {wanted}"
        for test in tests
    )
    places = each_distinct(table.name, table.geometry.column)
    return Selection(with_first_rows(table, f"{key} IN ({places} {ids})"))


def _as_stored(start: float, end: float, head: Relation) -> tuple[str, str]:
    if head.frame.time != "calendar":
        return literal(start), literal(end)
    first, last = _EPOCH + dt.timedelta(start) - ANY_OFFSET, _EPOCH + dt.timedelta(end + 1)
    return literal(str(first)), literal(str(last + ANY_OFFSET))
