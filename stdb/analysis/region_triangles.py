"""The regions of a field as triangles that do not overlap."""

import numpy as np
import shapely

from stdb.geometry.arrays import Booleans, Floats, Integers
from stdb.geometry.overlay import overlapping
from stdb.geometry.triangulation import dissect
from stdb.relations.region_field import RegionField
from stdb.relations.regions import VoronoiRelation


class RegionCells:
    """Where regions overlap, the first that has a value at the time keeps the overlap."""

    def __init__(self, field: RegionField) -> None:
        self.field = field
        self._triangles, self._owner = dissect(field.shapes)[0]
        self._last: tuple[bytes, tuple[Floats, Integers]] | None = None

    def at(self, time: float | None) -> Floats:
        """Return x, y and the value at the corners of each triangle."""
        values = self.field.region_values(None if time is None else np.array([time]))[0]
        triangles, owner = self.of(~np.isnan(values))
        return np.concatenate([triangles, np.repeat(values[owner, None, None], 3, axis=1)], axis=2)

    def of(self, present: Booleans) -> tuple[Floats, Integers]:
        """Return the triangles of the marked regions, and the region of each."""
        if self._last is None or self._last[0] != present.tobytes():
            self._last = present.tobytes(), self._separated(present[self._owner])
        return self._last[1]

    def _separated(self, wanted: Booleans) -> tuple[Floats, Integers]:
        triangles, owner = self._triangles[wanted], self._owner[wanted]
        if not owner.size or isinstance(self.field.relation, VoronoiRelation):
            return triangles, owner
        pairs = overlapping(triangles, owner, np.zeros_like(owner))
        hidden, starts = np.unique(pairs[:, 0], return_index=True)
        shapes = np.empty(len(self.field.shapes), dtype=object)
        involved = np.unique(pairs)
        shapes[involved] = shapely.make_valid(self.field.shapes[involved], method="structure")
        covers = [shapely.union_all(shapes[rows]) for rows in np.split(pairs[:, 1], starts)[1:]]
        left, part_of = dissect(shapely.difference(shapes[hidden], np.array(covers, object)))[0]
        whole = ~np.isin(owner, hidden)
        return np.concatenate([triangles[whole], left]), np.append(owner[whole], hidden[part_of])
