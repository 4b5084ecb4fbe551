"""Zones of any dimension over one field, and the columns that their totals give."""

from collections.abc import Callable
from functools import reduce

import numpy as np
import shapely

from stdb.analysis.slices import Slicer
from stdb.analysis.thin_zones import Lines, Places
from stdb.analysis.weights import Weights
from stdb.analysis.zonal_totals import AnyZones
from stdb.analysis.zones import Totals, Zones
from stdb.geometry.arrays import Booleans, Floats
from stdb.geometry.tolerances import ON_BOUNDARY
from stdb.geometry.triangulation import out_of_range
from stdb.relations.field import Domain, Field
from stdb.relations.regions import RegionRelation
from stdb_formats.columns import Columns
from stdb_formats.errors import StdbError

_POINT, _LINE, _POLYGON = range(3)


class Zoning:
    """A zone counts by its area, or if it has none by its length, or else by its points."""

    def __init__(
        self,
        zones: RegionRelation,
        field: Field,
        level: float | None,
        max_error: float | None,
        weights: Weights | None,
    ) -> None:
        shapes, domain = zones.shapes, field.domain
        self._missing, self._dimensions = shapely.is_missing(shapes), shapely.get_dimensions(shapes)
        self._dimensions[(self._dimensions == _LINE) & (shapely.length(shapes) == 0)] = _POINT
        self._dimensions[shapely.is_empty(shapes)] = self._dimensions[out_of_range(shapes)] = -1
        self._groups = [
            _prepared(zones, dimension, self._dimensions == dimension, domain)
            for dimension in (_POLYGON, _LINE, _POINT)
            if dimension in self._dimensions
        ]
        if not self._groups:
            raise StdbError(f"zones must have shapes, and {zones.name} has none")
        self._weighted: AnyZones | None = None
        if weights is not None and weights.parts is None:
            self._weighted = Places(*weights[1:], len(zones), domain)
        elif weights is not None:
            self._weighted = Zones(zones, domain, weights)
        self.unweighed = 0.0  # the largest share so far of a zone's weight that had no value
        boxes = np.array([group.bounds for group in self._groups])
        (west, south), (east, north) = boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)
        self.bounds = float(west), float(south), float(east), float(north)
        corners = np.concatenate([group.corners for group in self._groups])
        self.slicer = Slicer(field, level, self.bounds, max_error, corners)

    def columns(
        self, integrate: Callable[[AnyZones], list[Totals]], above: float | None, span: float = 1.0
    ) -> Columns:
        """Lay out, zone by zone, totals that each last for a ``span`` of time."""
        steps = zip(*map(integrate, self._groups), strict=True)
        totals = [reduce(Totals.plus, step) for step in steps]
        sizes = np.sum([group.areas for group in self._groups], axis=0)
        sizes = np.where(self._missing, np.nan, sizes).repeat(len(totals))
        dimensions = self._dimensions.repeat(len(totals))
        columns = _statistics(totals, sizes, span, above)
        columns["integral"][dimensions == _POINT] = np.nan
        units = {"area": _POLYGON} | ({"length": _LINE} if _LINE in self._dimensions else {})
        covered, high = columns.pop("covered"), columns.pop("above", None)
        columns |= {name: sizes * (dimensions == own) for name, own in units.items()}
        columns["covered"] = covered
        if high is not None:
            columns |= {f"{name}_above": high * (dimensions == own) for name, own in units.items()}
        if self._weighted is not None:
            amounts = self._weighted.areas.repeat(len(totals))
            weighed = _statistics(integrate(self._weighted), amounts, span, above)
            columns |= {"mean": weighed["mean"], "weight": amounts}
            if above is not None:
                none = (amounts == 0) & (covered > 0)
                columns["weight_above"] = np.where(none, 0.0, weighed["above"])
            shares = weighed["covered"][weighed["covered"] > 0]
            self.unweighed = max(self.unweighed, 1 - shares.min(initial=1.0))
        return columns


def _prepared(zones: RegionRelation, dimension: int, own: Booleans, domain: Domain) -> AnyZones:
    shapes = np.where(own, zones.shapes, np.array(None))
    if dimension == _POLYGON:
        return Zones(zones.replace(shapes=shapes), domain)
    if dimension == _LINE:
        return Lines(shapes, domain)
    places, zone = shapely.get_coordinates(shapes, return_index=True)
    return Places(places, zone, np.ones(len(zone)), len(zones), domain)


def _statistics(totals: list[Totals], sizes: Floats, span: float, above: float | None) -> Columns:
    covered, integral, high, least, greatest = np.transpose(totals, (1, 2, 0)).reshape(5, -1)
    valued = least <= greatest
    least, greatest, integral = np.where(valued, [least, greatest, integral], np.nan)
    with np.errstate(all="ignore"):
        share = valued * covered / (sizes * span)
        mean = np.clip(integral / covered, least, greatest)
    columns = {"mean": mean, "min": least, "max": greatest, "integral": integral}
    columns["covered"] = np.where(share > 1 - ON_BOUNDARY, 1.0, share)
    if above is not None:
        whole = (least > above) & (columns["covered"] == 1)
        columns["above"] = np.where(valued, np.where(whole, sizes, high / span), np.nan)
    return columns
