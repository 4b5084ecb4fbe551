"""Reading, of years of stored readings, only those that bear on the times that are asked about."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from stdb.geometry.arrays import Floats
from stdb.interpolation.locality import neighbours_weighed, reach_in_time, weighs_sites
from stdb.interpolation.samples import gather_samples
from stdb.interpolation.settings import Method
from stdb.reading.address import Address
from stdb.reading.options import Reading
from stdb.relations.base import Relation
from stdb.relations.gridded import Gridded
from stdb.relations.points import PointRelation
from stdb.relations.reproject import in_crs
from stdb.relations.times import choose_times, encode_times
from stdb.storage import registry
from stdb.storage.opening import as_read, read, read_side
from stdb.storage.store import default_name, opened
from stdb.storage.store.narrowing import settled_head
from stdb.storage.store.stations import surrounding
from stdb.storage.store.stored_layer import StoredLayer
from stdb_formats.errors import StdbError
from stdb_formats.notes import quietly

_MOST_CHECKED = 200_000  # places and times; with more, reading is the lesser part of the work


class Question(NamedTuple):
    """When a command asks for values, and where, if that is at points."""

    time: Sequence[str] | str | None = None  # as --time or --during has it
    step: str | None = None
    at: Sequence[str] = ()
    points: str | None = None


def read_for(
    source: str, question: Question, method: Mapping[str, Any], reading: Mapping[str, Any]
) -> Relation | Gridded:
    """Read a source, or a part of it that answers a question as the whole would."""
    path, name = Address.parse(source)
    if path.suffix.lower() in registry.STORES and path.is_file():
        options, found = Reading.of(reading), None
        held = name or default_name(path)
        # Whatever is wrong, reading the whole says it in the usual words.
        with suppress(StdbError, ValueError, LookupError), quietly(), opened(path) as contents:
            if stored := contents.layer(contents.require(held), options):
                found = _sufficient(stored, question, Method(**method))
        if found is not None:
            return as_read(found, Address(path, name), options, bare=False)
    return read(source, **reading)


def _sufficient(stored: StoredLayer, question: Question, method: Method) -> Relation | None:
    # Other options could turn a stored number into a missing value, or move a site.
    plain = replace(stored.reading, value=None, where=None, bbox=None, src_crs=None, dst_crs=None)
    if plain != Reading() or stored.entry is None or stored.entry.kind != "points":
        return None
    at_places = bool(question.at or question.points)
    by_sites = weighs_sites(method, at_places=at_places)
    if not (by_sites or (at_places and neighbours_weighed(method))):
        return None
    if (head := settled_head(stored)) is None:
        return None
    if head.frame.time is None or not (times := _times(question, head)).size:
        return None
    margin = 0.0
    for _ in range(2):  # a wider span can only bring the neighbours nearer
        selection = surrounding(stored, head, times.min() - margin, times.max() + margin)
        if selection is None:
            return None
        found, bare = stored.read(selection)
        if bare:
            return None
        if by_sites:
            return found
        asked = as_read(found, Address(stored.path), stored.reading, bare=False)
        reach = _reach(asked, question, method)
        if reach <= margin:
            return found
        if math.isinf(margin := reach):
            break
    return None


def _times(question: Question, head: Relation) -> Floats:
    """List the times that a question names, or the ends of its intervals."""
    if question.time:
        given = [question.time] if isinstance(question.time, str) else question.time
        ends = [end for each in given for end in each.split("/")]
        times = np.concatenate([encode_times([end], head.frame) for end in ends])
    else:
        times = _places(question, head)[:, -1] if question.at or question.points else np.empty(0)
    return times[np.isfinite(times)]


def _places(question: Question, relation: Relation) -> Floats:
    """Return x and y of each place, and its time unless the question gives the times."""
    axes = "xy" if question.time else "xyt"
    if question.points is None:
        columns = dict(
            zip(axes, zip(*(at.split(",") for at in question.at), strict=True), strict=True)
        )
        times = [encode_times(list(columns.pop("t")), relation.frame)] if "t" in columns else []
        return np.column_stack([*(np.array(each, float) for each in columns.values()), *times])
    side = read_side(question.points, frame=relation.frame, roles=relation.roles)
    side = in_crs(side, relation.crs, what=question.points)
    if not isinstance(side, PointRelation):
        raise StdbError("only points have one place each")
    return np.column_stack([side.coordinates(axis) for axis in axes])


def _reach(relation: Relation, question: Question, method: Method) -> float:
    assert isinstance(relation, PointRelation)
    samples, points = gather_samples(relation)[0], _places(question, relation)
    if question.time:
        times = choose_times(relation.frame, samples.domain.times, question.time, question.step)
        if times is None or len(points) * len(times) > _MOST_CHECKED:
            return math.inf
        points = np.column_stack([points.repeat(len(times), axis=0), np.tile(times, len(points))])
    return reach_in_time(samples, method, points)
