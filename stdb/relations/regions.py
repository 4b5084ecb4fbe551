"""Region and Voronoi relations: shapes with attributes, and their values over time."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from stdb.geometry.arrays import Bounds, Floats, Integers, Shapes
from stdb.relations.base import Relation, column_types, distinct_times
from stdb.relations.roles import value_candidates
from stdb_formats.columns import Columns, ColumnType, padded, take


@dataclass(frozen=True, eq=False)
class TimeTable:
    """Observations of regions. Its column names differ from those of the regions."""

    region: Integers  # the position of each row's shape
    columns: Columns  # the time, the group if any, and what was observed


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RegionRelation(Relation):
    """Polygons, lines or multipoints with attributes, and an optional table of values over time.

    The time is a column of the table. With no table it may be an attribute, as in a contour.
    """

    kind: ClassVar[str] = "regions"

    shapes: Shapes  # a Shapely geometry per region, or None
    columns: Columns  # the attributes that do not change with time
    table: TimeTable | None = None  # its `columns` over time, and the `region` of each row

    def _rows(self) -> tuple[Columns, Shapes | None]:
        return flat_regions(self)

    def __len__(self) -> int:
        return len(self.shapes)

    @property
    def attributes(self) -> dict[str, ColumnType]:
        return column_types(self.columns | (self.table.columns if self.table else {}))

    @property
    def bounds(self) -> Bounds | None:
        import shapely

        boxes = shapely.bounds(self.shapes)
        boxes = boxes[~np.isnan(boxes[:, 0])]
        if not boxes.size:
            return None
        (west, south), (east, north) = boxes[:, :2].min(0).tolist(), boxes[:, 2:].max(0).tolist()
        return west, south, east, north

    @property
    def times(self) -> Floats:
        if self.roles.t is None:
            return np.empty(0)
        return distinct_times((self.table or self).columns[self.roles.t], self.frame)

    def select(self, rows: Any) -> Self:
        """Keep the marked regions, or those at the given distinct positions."""
        table = self.table
        if table is not None:
            position = np.full(len(self), -1)
            position[rows] = np.arange(len(position[rows]))
            kept = position[table.region] >= 0
            table = TimeTable(position[table.region[kept]], take(table.columns, kept))
        return self.replace(shapes=self.shapes[rows], columns=take(self.columns, rows), table=table)

    def _value_columns(self) -> Columns:
        return self.columns if self.roles.value in self.columns else (self.table or self).columns

    def _with_value_columns(self, columns: Columns) -> Self:
        if self.table is None or self.roles.value in self.columns:
            return self.replace(columns=columns)
        return self.replace(table=TimeTable(self.table.region, columns))

    def value_candidates(self) -> list[str]:
        return value_candidates(column_types((self.table or self).columns), self.roles)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class VoronoiRelation(RegionRelation):
    """The cells of an order-k Voronoi diagram, each with its k sites and their mean per time."""

    kind: ClassVar[str] = "voronoi"

    order: int = 1  # how many sites each cell has


def flat_regions(regions: RegionRelation) -> tuple[Columns, Shapes]:
    """Return a row per region and time, and one for each region that was never observed."""
    if (table := regions.table) is None:
        return regions.columns, regions.shapes
    unobserved = np.setdiff1d(np.arange(len(regions)), table.region)
    rows = np.append(table.region, unobserved)
    observed = padded(table.columns, len(unobserved))
    return take(regions.columns, rows) | observed, regions.shapes[rows]
