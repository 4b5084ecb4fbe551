"""The relations that a query names, brought into one coordinate reference system."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from stdb.geometry.arrays import Bounds
from stdb.interpolation.fields import Source
from stdb.queries.predicates import Predicate
from stdb.queries.sources.kinds import PARTS, as_predicate, part_predicate
from stdb.relations.base import Relation
from stdb.relations.field import Field
from stdb.relations.frame import crs_label, same_crs
from stdb.relations.gridded import Gridded
from stdb.relations.points import PointRelation
from stdb.relations.regions import RegionRelation
from stdb.relations.reproject import in_crs
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.longitudes import HALF_TURN, TURN, cut_around
from stdb_formats.notes import listed, note


class Catalogue:
    """Fetches the relations of a mapping that a query uses, and no others."""

    def __init__(self, relations: Mapping[str, Source], used: Iterable[str]) -> None:
        self._names = list(relations)
        self._found = {name: found for name in used if (found := self._locate(name))}
        held = dict.fromkeys(name for name, _ in self._found.values())
        sources = {name: _checked(name, relations[name]) for name in held}
        self._sources = _on_one_turn(_in_one_crs(sources))
        self._predicates: dict[tuple[str, str], Predicate | None] = {}

    def _locate(self, wanted: str) -> tuple[str, str] | None:
        """Find the relation that a name means, and the suffix that asks for a part of it."""
        for part in ("", *PARTS):
            if wanted.casefold().endswith(part):
                stem = wanted[: len(wanted) - len(part)]
                if name := matching_name(stem, self._names):
                    return name, part
        return None

    def get(self, name: str) -> Predicate | None:
        """Return the predicate of one of the names that were said to be used."""
        if (key := self._found.get(name)) is None:
            return None
        if key not in self._predicates:
            source, part = self._sources[key[0]], key[1]
            made = part_predicate(name, source, part) if part else as_predicate(key[0], source)
            self._predicates[key] = made
        return self._predicates[key]

    def unknown(self, name: str, defined: Iterable[str] = ()) -> StdbError:
        """Explain that there is no such relation."""
        known = listed([*self._names, *defined], 20)
        return StdbError(
            f"unknown relation {name}; {f'there are {known}' if known else 'no source has any'}"
        )


def matching_name(wanted: str, names: Iterable[str]) -> str | None:
    """Find a name as it is spelled, or else the only one that differs in case or punctuation."""
    names = list(names)
    for spelling in (str, str.casefold, lambda name: re.sub(r"[\W_]+", "", name).casefold()):
        matches = [name for name in names if spelling(name) == spelling(wanted)]
        if len(matches) == 1:
            return matches[0]
    return None


def _checked(name: str, source: object) -> Source:
    if not isinstance(source, Relation | Field):
        advice = (
            "stdb.interpolate gives a grid's field"
            if isinstance(source, Gridded)
            else "stdb.read opens files"
        )
        raise UsageError(f"{name} must be a relation or a field, not {source!r:.60}; {advice}")
    return source


def _crs(source: Source) -> str | None:
    return source.domain.frame.crs if isinstance(source, Field) else source.frame.crs


def _in_one_crs(sources: dict[str, Source]) -> dict[str, Source]:
    """Reproject points and regions to the CRS of what cannot move, or else to that of the first."""
    movable = (PointRelation, RegionRelation)
    placed = {
        name: source
        for name, source in sources.items()
        if isinstance(source, (Field, *movable)) or source.roles.x is not None
    }
    leaders = sorted(
        (n for n in placed if _crs(placed[n])), key=lambda n: isinstance(placed[n], movable)
    )
    if not leaders:
        return sources
    target = _crs(placed[leaders[0]])
    for name, source in placed.items():
        if _crs(source) is None:
            note(f"{name} has no CRS, and is taken to be in {crs_label(target)} like {leaders[0]}")
            if isinstance(source, Relation):
                sources[name] = source.replace(frame=replace(source.frame, crs=target))
        elif isinstance(source, movable) and not same_crs(source.crs, target):
            old, new = crs_label(source.crs), crs_label(target)
            note(f"{name} is reprojected from {old} to {new}, the CRS of {leaders[0]}")
            sources[name] = in_crs(source, target, what=name)
    return sources


def _on_one_turn(sources: dict[str, Source]) -> dict[str, Source]:
    """Move regions by a turn of longitude where they then meet the other sources, as zones are."""
    placed = [name for name, source in sources.items() if _crs(source)]
    placed.sort(key=lambda name: isinstance(sources[name], RegionRelation))
    for name in placed[1:]:
        regions = sources[name]
        if isinstance(regions, RegionRelation) and regions.frame.geographic:
            others = (sources[other].bounds for other in placed[: placed.index(name)])
            if bounds := next(filter(None, others), None):
                sources[name] = _turned(regions, bounds, name)
    return sources


def _turned(regions: RegionRelation, bounds: Bounds, name: str) -> RegionRelation:
    import shapely

    west, east = bounds[::2]
    centre, (left, right) = (west + east) / 2, shapely.bounds(regions.shapes)[:, ::2].T
    reach = max(HALF_TURN, east - centre)
    far = (left < centre - reach) & (left + TURN <= east) & (right + TURN >= west)
    far |= (right > centre + reach) & (left - TURN <= east) & (right - TURN >= west)
    if not far.any():
        return regions
    note(f"longitudes of {name} are moved by 360 degrees, to those of the other relations")
    shapes = regions.shapes.copy()
    for row in np.flatnonzero(far):
        shape = shapely.make_valid(shapes[row], method="structure")
        pieces = cut_around(shape, centre)
        whole = shapely.get_dimensions(pieces) == shapely.get_dimensions(shape)
        shapes[row] = shapely.union_all(pieces[whole & ~shapely.is_empty(pieces)])
    return regions.replace(shapes=shapes)
