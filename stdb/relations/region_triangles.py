"""The regions of a field as triangles that do not overlap."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from stdb.geometry.arrays import Booleans, Floats, Integers, Shapes
from stdb.geometry.set_operations import differences_of, union_of
from stdb.geometry.triangulation import dissect
from stdb.relations.regions import RegionRelation, VoronoiRelation


@dataclass(eq=False)
class RegionCells:
    """Where regions overlap, the first that has a value at the time keeps the overlap."""

    relation: RegionRelation
    shapes: Shapes
    table: Callable[[Floats | None], Floats]  # gives a row per time and a column per shape
    _last: tuple[bytes, tuple[Floats, Integers]] | None = None

    def values(self, time: float | None) -> Floats:
        """Return the value of each shape, NaN where it has none."""
        return self.table(None if time is None else np.array([time]))[0]

    def at(self, time: float | None) -> Floats:
        """Return x, y and the value at the corners of each triangle."""
        values = self.values(time)
        triangles, owner = self.of(~np.isnan(values))
        return np.concatenate([triangles, np.repeat(values[owner, None, None], 3, axis=1)], axis=2)

    def of(self, present: Booleans) -> tuple[Floats, Integers]:
        """Return the triangles of the marked regions, and the region of each."""
        if self._last is None or self._last[0] != present.tobytes():
            self._last = present.tobytes(), self._separated(present)
        return self._last[1]

    @cached_property
    def _triangles(self) -> tuple[Floats, Integers]:
        return dissect(self.shapes)[0]

    def _separated(self, present: Booleans) -> tuple[Floats, Integers]:
        from stdb.geometry.overlay import overlapping

        triangles, owner = self._triangles
        triangles, owner = triangles[present[owner]], owner[present[owner]]
        if not owner.size or isinstance(self.relation, VoronoiRelation):
            return triangles, owner
        pairs = overlapping(triangles, owner, np.zeros_like(owner))
        hidden, starts = np.unique(pairs[:, 0], return_index=True)
        shapes = np.empty(len(self.shapes), dtype=object)
        involved = np.unique(pairs)
        shapes[involved] = shapely.make_valid(self.shapes[involved], method="structure")
        covers = [union_of(shapes[rows]) for rows in np.split(pairs[:, 1], starts)[1:]]
        left, part_of = dissect(differences_of(shapes[hidden], np.array(covers, object)))[0]
        whole = ~np.isin(owner, hidden)
        return np.concatenate([triangles[whole], left]), np.append(owner[whole], hidden[part_of])
