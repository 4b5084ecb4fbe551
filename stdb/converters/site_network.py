"""A point relation as sites in the plane that come and go."""

from dataclasses import astuple, dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.ragged import grouped
from stdb.interpolation.samples import Samples, gather_samples
from stdb.relations.mixtures import check_one_quantity
from stdb.relations.points import PointRelation
from stdb.relations.roles import value_candidates
from stdb_formats.columns import Column, Columns, codes, nulls, to_floats
from stdb_formats.notes import note


class SiteSet(NamedTuple):
    """Sites that report together, and no others."""

    sites: Integers  # ascending
    samples: Integers  # a row for each time at which they do, and a column per site


@dataclass(frozen=True, eq=False)
class Network:
    """Samples of any number of measurements, even none, and what is known of their sites."""

    samples: Samples  # their values mean nothing
    means: dict[str, Floats]  # of each measurement, per sample
    labels: Column  # of each site: its id, or else its rank from west to east
    properties: Columns  # the other attributes that each site has one value of

    @classmethod
    def of(cls, points: PointRelation) -> Self:
        """Gather the rows that have a place, a time if there are times, and some measurement."""
        if points.roles.z is not None:
            note(f"regions are flat, so {points.roles.z} takes no part")
        values = measurements(points)
        name = " or ".join(values) or "place"
        known = np.isfinite(list(values.values()) or np.zeros((1, len(points)))).any(axis=0)
        present = points.replace(
            columns=points.columns | {name: np.where(known, 0.0, np.nan)},
            roles=replace(points.roles, z=None, value=name),
        )
        samples, sample_of = gather_samples(present)
        for name, each in values.items():
            check_one_quantity(points, name, each, sample_of)
        means = {name: means_by(sample_of, each, len(samples)) for name, each in values.items()}

        rows = np.flatnonzero(sample_of >= 0)
        site_of, key = samples.site_of[sample_of[rows]], points.roles.id
        labels = np.arange(1, len(samples.sites) + 1)
        if key is not None:
            labels = _least_by(site_of, points.columns[key][rows])
        unused = [name for name in points.columns if name not in (*astuple(points.roles), *values)]
        properties = {
            name: _least_by(site_of, points.columns[name][rows])
            for name in unused
            if _is_constant_by(site_of, points.columns[name][rows], len(labels))
        }
        return cls(samples, means, labels, properties)

    def site_sets(self) -> list[SiteSet]:
        """List the distinct sets of sites in order of their first time."""
        samples, site_of = self.samples, self.samples.site_of
        if not samples.timed:
            return [SiteSet(site_of, site_of[None, :])]
        sets: dict[bytes, list[Integers]] = {}
        for together in grouped(samples.points[:, -1]):
            sets.setdefault(site_of[together].tobytes(), []).append(together)
        return [SiteSet(site_of[rows[0]], np.array(rows)) for rows in sets.values()]


def measurements(points: PointRelation) -> dict[str, Floats]:
    """Return the value if there is one, and otherwise every column that could be it."""
    names = value_candidates(points.attributes, points.roles)
    if len(names) < 2 and points.has_value():
        points = points.measured()
        names = [points.value_name()]
    return {name: to_floats(points.columns[name]) for name in names}


def means_by(group: Integers, values: Floats, count: int) -> Floats:
    """Average the known values of each group, in an order that the rows' own cannot change."""
    rows = np.flatnonzero((group >= 0) & np.isfinite(values))
    rows = rows[np.argsort(values[rows])]
    with np.errstate(invalid="ignore"):
        return np.bincount(group[rows], values[rows], count) / np.bincount(group[rows], None, count)


def _least_by(site_of: Integers, column: Column) -> Column:
    order = np.lexsort((codes(column), nulls(column), site_of))
    return column[order[np.unique(site_of[order], return_index=True)[1]]]


def _is_constant_by(site_of: Integers, column: Column, count: int) -> bool:
    return len(np.unique(codes(column) * count + site_of)) == count
