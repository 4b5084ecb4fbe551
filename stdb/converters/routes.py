"""From any kind of relation to any other, through the edges between.

Each edge takes the options that it knows out of those given. Any that are left at the end did not
apply to the route, and are refused. An edge that needs kernels, Shapely or SciPy is imported only
when it is taken.
"""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, TypeVar, Unpack

from stdb.analysis.results import check_max_error, name_of, origin_of
from stdb.constraints.row_tuples import row_tuples
from stdb.converters.regions_at_times import points_around, regions_at
from stdb.interpolation.fields import Source, interpolate
from stdb.interpolation.settings import OPTIONS, FieldOptions
from stdb.relations.base import Relation, Table, no_coordinates, unexpected
from stdb.relations.constraints import ConstraintRelation, is_curved
from stdb.relations.field import Field
from stdb.relations.gridded import Gridded
from stdb.relations.histories import tabled
from stdb.relations.mesh_field import MeshField, surface_relation
from stdb.relations.multipoints import as_stations
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation, VoronoiRelation
from stdb.relations.zonal_table import ZonalTable
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.notes import flag, note

R = TypeVar("R", bound=Relation)
Shaped = TypeVar("Shaped", bound=RegionRelation)

_METHOD = tuple(OPTIONS)
_SIDES = {"clip", "zones"}


class ConversionOptions(FieldOptions, total=False):
    """The keywords of a conversion: those of a field, and those of the edges."""

    order: int | None
    clip: Relation | None
    bbox: Sequence[float] | None
    zones: Relation | None
    extensive: str | Sequence[str] | None
    weights: Relation | Gridded | None
    weight_col: str | None
    triangles: bool
    z: float | None
    fit: str | None
    max_error: float | None
    time: Any
    step: float | str | None


def to_constraints(source: Source, **options: Unpack[ConversionOptions]) -> ConstraintRelation:
    """Convert a relation or a field to constraint tuples.

    Points are interpolated as `interpolate` does it, exactly or within ``max_error``; with
    ``order``, ``zones`` or ``triangles`` they become regions first. Regions keep their time table
    exactly, unless ``fit`` is ``"linear"`` or ``"piecewise"``; with ``fit``, each site of points is
    such a region.

    >>> import stdb
    >>> points = stdb.PointRelation(x=[0, 4, 0, 4], y=[0, 0, 4, 4], v=[0, 8, 0, 8])
    >>> len(stdb.to_constraints(points))  # a tuple per triangle
    2
    """
    route = _Route(source, "constraints", options)
    return route.finish(route.constraints(route.source))


def to_regions(source: Source, **options: Unpack[ConversionOptions]) -> RegionRelation:
    """Convert a relation or a field to regions, at each ``time`` if that is given.

    Points give their Voronoi cells, their ``triangles``, or their mean in each of the ``zones``.
    A count that is ``extensive`` is shared out among the zones, by area or by ``weights``.
    Constraints, and points with a ``method``, are cut at the times and at ``z``. They are merged,
    or with ``triangles`` left a region per tuple, or averaged over the ``zones``.

    >>> import stdb
    >>> points = stdb.PointRelation(x=[0, 4, 0, 4], y=[0, 0, 4, 4], v=[0, 8, 0, 8])
    >>> [shape.area for shape in stdb.to_regions(points, triangles=True).shapes]
    [8.0, 8.0]
    """
    route = _Route(source, "regions", options)
    return route.finish(route.regions(route.source))


def to_voronoi(source: Source, **options: Unpack[ConversionOptions]) -> VoronoiRelation:
    """Convert points to Voronoi cells of an ``order``, which tile ``clip`` or a padded box.

    Any other source becomes points first.

    >>> import stdb
    >>> points = stdb.PointRelation(x=[0, 4, 0, 4], y=[0, 0, 4, 4], v=[0, 8, 0, 8])
    >>> [shape.area for shape in stdb.to_voronoi(points, bbox=(0, 0, 4, 4)).shapes]
    [4.0, 4.0, 4.0, 4.0]
    """
    route = _Route(source, "voronoi", options)
    return route.finish(route.voronoi(route.source))


def to_points(source: Source, **options: Unpack[ConversionOptions]) -> PointRelation:
    """Convert to points: one in each region, the sites of cells, or the corners of a surface.

    >>> import stdb
    >>> stdb.to_points(stdb.read("samples/states.shp")).kind
    'points'
    """
    route = _Route(source, "points", options)
    return route.finish(route.points(route.source))


class _Route:
    """One conversion, and the options that no edge has taken yet."""

    def __init__(self, source: Source, kind: str, options: Mapping[str, Any]) -> None:
        self.left = _checked(options)
        self.kind, self.given = kind, dict(self.left)
        self.left |= {name: _side(name, self.left[name]) for name in _SIDES & self.left.keys()}
        self.settings: dict[str, Any] = {}  # of the interpolation, defaults filled in
        if isinstance(source, ZonalTable) and kind != "constraints":
            source = source.regions()
        if isinstance(source, Field) and (regions := source.exact_regions()):
            source = regions.relation
        if isinstance(source, Relation):
            source = source.with_value(self.left.pop("value", None))
        elif not isinstance(source, Field):
            raise UsageError(f"expected a relation or a field, not {source!r:.60}")
        if kind == "voronoi" or self.has(*_METHOD, "triangles"):
            source = as_stations(source)
        if isinstance(source, Table) and kind != "constraints":
            raise no_coordinates(source)
        self.source = source

    def has(self, *names: str) -> bool:
        return any(name in self.left for name in names)

    def take(self, *names: str) -> dict[str, Any]:
        return {name: self.left.pop(name, None) for name in names}

    def finish(self, result: R) -> R:
        """Refuse the options that are left, and record where the result came from."""
        source = self.source
        if self.left:
            unused = flag(next(iter(self.left)))
            start = source.kind if isinstance(source, Relation) else "a field"
            others = [flag(name) for name in self.given if name not in self.left]
            beside = f" with {' '.join(others)}" if others else ""
            raise UsageError(f"{unused} does not apply from {start} to {self.kind}{beside}")
        if result is source:
            return result
        options = {key: _plain(value) for key, value in self.given.items()} | self.settings
        if isinstance(source, PointRelation) and result.roles.z not in (None, source.roles.z):
            options["z_col"] = source.roles.z  # files of places are likely to call it so too
        method = options.pop("method", "voronoi" if self.kind == "voronoi" else "conversion")
        return result.replace(name=name_of(source), origin=origin_of(source, method, options, {}))

    def constraints(self, source: Source) -> ConstraintRelation:
        if isinstance(source, PointRelation):
            if self.has("order", "zones", "triangles") and not self.has(*_METHOD):
                return self.constraints(self._edge_b(source))
            if self.has("fit") and not self.has(*_METHOD):
                from stdb.converters.points_to_zones import sites_as_regions

                return self.constraints(sites_as_regions(source))
            return self._edge_a(interpolate(source, **self.take(*_METHOD)))
        if isinstance(source, RegionRelation):
            from stdb.converters.regions_to_constraints import regions_to_constraints

            return regions_to_constraints(source, **self.take("fit", "max_error"))
        if isinstance(source, Table) and self.has("fit"):
            from stdb.converters.regions_to_constraints import table_to_constraints

            return table_to_constraints(source, **self.take("fit", "max_error"))
        if isinstance(source, Table):
            return _rows_as_tuples(source)
        if isinstance(source, ConstraintRelation) and not (
            self.has("max_error") and is_curved(source)
        ):
            self.take("max_error")
            return source
        return self._edge_a(interpolate(source))

    def regions(self, source: Source) -> RegionRelation:
        if not self.has("zones") or self.has(*_METHOD, "order", "triangles", "fit"):
            return self._regions(source)
        if self.has("extensive") and isinstance(source, PointRelation | RegionRelation):
            from stdb.converters.extensive import with_totals

            counts = self.take("extensive", "weights", "weight_col")
            return with_totals(self._regions(source), source, **counts)
        means = self._regions(source)
        if isinstance(source, RegionRelation) and not self.left:
            note(
                "each zone gets means, weighted by area; --extensive COLUMN shares out a count, "
                "such as population, so that its total is kept"
            )
        return means

    def _regions(self, source: Source) -> RegionRelation:
        if isinstance(source, PointRelation) and not self.has(*_METHOD):
            source = self._edge_b(source)
        elif isinstance(source, ConstraintRelation) and not self.has("bbox", "triangles"):
            source = _underlying(source)
        if isinstance(source, RegionRelation) and not self.has("fit", "zones"):
            regions = self._at_times(source)
            return tabled(regions) if isinstance(regions, VoronoiRelation) else regions
        from stdb.converters.constraints_to_regions import constraints_to_regions, over_zones

        if self.has("zones") and isinstance(source, PointRelation | Field):
            field = interpolate(source, **self.take(*_METHOD))
            self.settings |= field.settings
            return over_zones(field, **self.take("zones", "time", "step", "z", "max_error"))
        edge = {} if self.has("zones") else self.take("triangles")
        edge |= self.take("time", "step", "z", "bbox", "zones")
        if isinstance(source, ConstraintRelation):
            edge |= self.take("max_error")
        return constraints_to_regions(self.constraints(source), **edge)

    def voronoi(self, source: Source) -> VoronoiRelation:
        if isinstance(source, VoronoiRelation):
            if self.left.get("order") == source.order:
                self.take("order")
            if not self.has("order", "clip", "bbox"):
                return self._at_times(source)
            if source.order > 1:
                raise StdbError(
                    f"{source.name} keeps only the means of {source.order} sites, so other cells "
                    "must be made from the points"
                )
        return self._at_times(self._cells(source))

    def points(self, source: Source) -> PointRelation:
        if isinstance(source, ConstraintRelation) and not self.has("bbox"):
            source = _underlying(source)
        if isinstance(source, PointRelation) and not self.has(*_METHOD, "zones"):
            return source
        from stdb.converters import representative_points

        if isinstance(source, VoronoiRelation) and not self.has("fit", "zones"):
            return representative_points.regions_to_points(self._at_times(source))
        if not isinstance(source, RegionRelation) and not self.has("zones"):
            source = self.constraints(source)
            if representative_points.varies_in_space(source):
                return representative_points.surface_to_points(
                    source, **self.take("time", "step", "bbox")
                )
        return representative_points.regions_to_points(self.regions(source))

    def _edge_a(self, field: Field) -> ConstraintRelation:

        self.settings |= field.settings
        max_error = self.take("max_error")["max_error"]
        if mesh := MeshField.of(field):
            return surface_relation(mesh)
        if max_error is not None:
            from stdb.analysis.approximate import approximate

            return surface_relation(approximate(field, max_error=max_error))
        from stdb.converters.points_to_constraints import exact_constraints

        everywhere = field.exact_cells == "voronoi"
        return exact_constraints(field, **(self.take("clip", "bbox") if everywhere else {}))

    def _edge_b(self, points: PointRelation) -> RegionRelation:
        if self.has("zones") and not self.has("order", "triangles"):
            from stdb.converters.points_to_zones import points_to_zones

            return points_to_zones(points, **self.take("zones"))
        if self.take("triangles")["triangles"]:
            from stdb.converters.points_to_voronoi import points_to_triangles

            return points_to_triangles(self._needed_rows(points), **self.take("clip"))
        return self._cells(points)

    def _cells(self, source: Source) -> VoronoiRelation:
        from stdb.converters.points_to_voronoi import points_to_voronoi

        edge = self.take("clip", "bbox") | {"order": self.left.pop("order", 1)}
        self.settings |= {"order": edge["order"]}
        return points_to_voronoi(self._needed_rows(self.points(source)), **edge)

    def _needed_rows(self, points: PointRelation) -> PointRelation:
        """Spare the diagrams of times that were not asked for."""

        if not self.has("time") or self.has("fit"):
            return points
        return points_around(points, self.left["time"], self.left.get("step"))

    def _at_times(self, regions: Shaped) -> Shaped:

        if not self.has("time", "step"):
            return regions
        return regions_at(regions, **self.take("time", "step"))


def _checked(options: Mapping[str, Any]) -> dict[str, Any]:
    known = ConversionOptions.__annotations__
    if unknown := [name for name in options if name not in known]:
        raise UsageError(f"unknown option {unknown[0]!r}; a conversion takes {', '.join(known)}")
    given = {name: each for name, each in options.items() if each is not None and each is not False}
    if not isinstance(order := given.get("order", 1), Integral) or order < 1:
        raise UsageError(f"--order must be a whole number from 1, not {order}")
    check_max_error(given.get("max_error"))
    return given


def _side(option: str, given: Any) -> Relation:
    """Check an option that is itself a relation. Tuples stand for their shapes."""
    if not isinstance(given, Relation):
        raise unexpected(given, f"{option} as a relation")
    return to_regions(given) if isinstance(given, ConstraintRelation) else given


def _plain(option: Any) -> Any:
    """Turn an option into a JSON value."""
    if isinstance(option, Relation | Gridded):
        return option.name
    option = option.tolist() if hasattr(option, "tolist") else option
    if isinstance(option, list | tuple | range):
        return [_plain(each) for each in option]
    return option if isinstance(option, int | float) else str(option)


def _underlying(relation: ConstraintRelation) -> Relation:
    """Return the regions that the tuples are derived from, if they are, and else the tuples."""
    regions: RegionRelation | None = relation.tuple_source.regions
    return relation if regions is None else regions.with_value(relation.roles.value)


def _rows_as_tuples(table: Table) -> ConstraintRelation:

    return ConstraintRelation(
        frame=table.frame,
        roles=table.roles,
        variables=tuple(table.columns),
        types={name: kind for name, kind in table.attributes.items() if kind != "real"},
        tuples=row_tuples(table.columns, len(table)),
    )
