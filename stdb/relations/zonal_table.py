"""Zonal results: a table whose rows can take the shapes of their zones."""

from dataclasses import dataclass, replace
from typing import Any

from stdb.relations.base import Relation, Table
from stdb.relations.regions import RegionRelation
from stdb_formats.columns import Columns

_ROWS = "rows"  # in the options of an origin: these regions stand for a table


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ZonalTable(Table):
    """The same number of rows for each of the ``zones``, in their order."""

    zones: RegionRelation

    def regions(self, *, as_table: bool = False) -> RegionRelation:
        """Give each row its zone's shape; ``as_table``, queries and charts still see the rows."""
        options = {**self.origin.get("options", {}), **({_ROWS: True} if as_table else {})}
        return RegionRelation(
            name=self.name,
            frame=replace(self.frame, crs=self.zones.crs or self.crs),
            roles=self.roles,
            origin={**self.origin, "options": options},
            shapes=self.zones.shapes.repeat(len(self) // len(self.zones)),
            columns=self.columns,
        )

    def replace(self, **changes: Any) -> Any:
        """Return a copy with some fields changed. Other rows make it a plain table."""
        changed = super().replace(**changes)
        kept = (changed.columns.get(name) is column for name, column in self.columns.items())
        return changed if all(kept) else _table(changed, changed.columns)


def table_behind(relation: object) -> Table | None:
    """Return the table that some regions stand for, if they do."""
    if not isinstance(relation, RegionRelation) or relation.table is not None:
        return None
    stands_in = relation.origin.get("options", {}).get(_ROWS)
    return _table(relation, relation.columns) if stands_in else None


def as_drawn(source: Any, *, charted: bool) -> Any:
    """Draw a zonal result as regions, unless it has many times and may be ``charted``."""
    table = source if isinstance(source, ZonalTable) else table_behind(source)
    if table is not None and charted and len(table.times) > 1:
        return table
    return source.regions() if isinstance(source, ZonalTable) else source


def _table(like: Relation, columns: Columns) -> Table:
    return Table(
        name=like.name, frame=like.frame, roles=like.roles, origin=like.origin, columns=columns
    )
