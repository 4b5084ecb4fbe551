"""The size, bounds and times of a relation; of a long layer, without reading its rows."""

from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from stdb.geometry.arrays import Bounds, Floats
from stdb.reading.options import Reading
from stdb.relations.base import Relation, Table, distinct_times
from stdb.storage.store import opened
from stdb.storage.store.narrowing import settled_head
from stdb.storage.store.stored_layer import Selection, StoredLayer
from stdb.storage.store.time_index import WORTH_AN_INDEX, each_distinct, indexes
from stdb_formats.geopackage import rtree
from stdb_formats.geopackage.reading import count_rows
from stdb_formats.geopackage.sql import EVERY_ROW, quoted
from stdb_formats.geopackage.values import from_sql
from stdb_formats.notes import quietly


class Summary(NamedTuple):
    """What `stdb info` says."""

    sample: Relation  # all the rows, or some, for the name, kind, attributes, roles and origin
    size: int
    bounds: Bounds | None
    times: Floats

    @classmethod
    def of(cls, relation: Relation) -> Self:
        return cls(relation, len(relation), relation.bounds, relation.times)


def summaries(path: Path, name: str | None) -> dict[str, Summary | None]:
    """Summarise one relation of a store, or each; None stands for one that has to be read.

    Nothing here is remembered from an earlier state of the file, so no edit can outdate it.
    """
    found = {}
    with opened(path) as contents:
        for each in contents.entries() if name is None else [contents.require(name)]:
            with contents.explaining_damage(each):
                stored = contents.layer(each, Reading())
                found[each] = None if stored is None else _summary(stored)
    return found


def _summary(stored: StoredLayer) -> Summary | None:
    if stored.table.row_id is None:
        return None
    tables = filter(None, (stored.table, stored.times_table))
    counts = [count_rows(stored.connection, table.name) for table in tables]
    if sum(counts) < WORTH_AN_INDEX or (head := settled_head(stored)) is None:
        return None
    bounds = None if isinstance(head, Table) else _bounds(stored)
    times = _times(stored, head)
    if times is None or (bounds is None and not isinstance(head, Table)):
        return None
    return Summary(head, counts[0], bounds, times)


def _bounds(stored: StoredLayer) -> Bounds | None:
    """Measure the shapes that the R-tree has outermost, since its own boxes are rounded."""
    table = stored.table
    if table.index is None or not (ids := rtree.outermost_ids(stored.connection, table.index)):
        return None
    rows = f"{quoted(str(table.row_id))} IN ({', '.join(map(str, ids))})"
    with quietly():
        return stored.read(Selection(rows, times="0"))[0].bounds


def _times(stored: StoredLayer, head: Relation) -> Floats | None:
    if (time := head.roles.t) is None:
        # Whether a date under another name is the time of bare points depends on all their rows.
        dated = not {"date", "datetime"}.isdisjoint(head.attributes.values())
        return None if dated and head.kind == "points" and stored.head[1] else np.empty(0)
    table = stored.times_table or stored.table
    column = stored.in_sql(table).get(time)
    if column is None or table.fields[column].kind != head.attributes[time]:
        return None  # reading makes this time out of other values
    if table is not stored.table:
        belonging = stored.of_regions(EVERY_ROW)
        query = f"SELECT DISTINCT {quoted(column)} FROM {quoted(table.name)} WHERE {belonging}"
    elif (column,) in indexes(stored.connection, table.name):
        query = f"{each_distinct(table.name, column)} SELECT * FROM stdb_distinct"
    else:
        query = f"SELECT DISTINCT {quoted(column)} FROM {quoted(table.name)}"
    values = [value for (value,) in stored.connection.execute(query)]
    times = from_sql(values, table.fields[column].declared)
    return None if times.dtype == object else distinct_times(times, head.frame)
