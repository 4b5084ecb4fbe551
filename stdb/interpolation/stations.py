"""Telling the stations of a network from the places that its rows give.

A station that moved, whose coordinates jitter or were rounded, that has a second instrument beside
it, or whose cast drifts, has several places. They are far nearer to each other than to the rest.
"""

from typing import NamedTuple

import numpy as np

from stdb.geometry.arrays import Floats, Integers

_CONTRAST = 20.0  # how many times nearer a station's places are to each other than to other ones
_MOST_PLACES = 64  # of a station, where neither ids nor shared times show the spacing
# More samples than this in one huddle, at one time and z, are a survey and not a station. The first
# holds where places repeat, the second where none does.
_MOST_INSTRUMENTS, _MOST_WANDERING = 8, 3
_TURNOVER = 20  # squares that stations may ever occupy, for each station of the busiest time
_PROBES = 500  # places whose neighbours give the spacing
_NARROWING = 4.0 ** -np.arange(4)  # of the reach, for places that are too crowded to tell apart


class Stations(NamedTuple):
    """Labels for some samples."""

    station: Integers  # shared by the places of a station
    instrument: Integers  # shared by those that have one id, and never sample at the same time


def find_stations(
    plan: Floats, place: Integers, layers: Floats, ids: Integers, *, has_z: bool
) -> Stations | None:
    """Group the samples' places; None if each is a station of its own, or none is a station.

    Each distinct place has its x and y in ``plan``, as lengths, and a number for its id, which is
    0 for none. Each sample has its ``place``, and its z and time in ``layers``.
    """
    layer = labels_of(*layers.T)
    crowds = np.bincount(layer)
    is_named = 1 < len(np.unique(ids)) <= len(place) / 2  # more ids than that only count the rows
    name = ids if is_named else np.zeros_like(ids)
    # Take each station once, if there is a way to.
    if 2 * len(crowds) <= len(layer) and crowds.max() > 2:
        once = np.unique(place[layer == crowds.argmax()])
    elif is_named:
        once = np.unique(name, return_index=True)[1]
    elif has_z or len(plan) < len(place):
        once = np.arange(len(plan))
    else:
        return None  # no place, time or id repeats
    if len(once) < 3:
        return None
    reach = _spacing(plan[once]) / _CONTRAST
    wander = 2 * len(plan) > len(place)
    if wander and _squares(plan, reach)[1].max() >= _TURNOVER * len(once):
        return None  # scattered samples, such as sales, which only share their dates
    station = _huddles(plan, reach, np.zeros_like(name))
    if station.max() + 1 == len(plan):
        return None
    together = _typical(np.bincount(labels_of(station[place], layer)))
    most = _MOST_WANDERING if wander else _MOST_INSTRUMENTS
    if together > most or _typical(np.bincount(station[place])) < 2:
        return None
    # Without ids, only places that are nearer still are taken for one instrument's.
    instrument = _huddles(plan, reach if is_named else reach / 4, name, (place, layer))
    return Stations(station[place], instrument[place])


def labels_of(*columns: Floats | Integers) -> Integers:
    """Number the distinct rows of some columns from 0, in their order."""
    labels = np.unique(columns[0], return_inverse=True)[1]
    for column in columns[1:]:
        distinct, ranks = np.unique(column, return_inverse=True)
        labels = np.unique(labels * len(distinct) + ranks, return_inverse=True)[1]
    return labels


def ranges_by(values: Floats, labels: Integers) -> Floats:
    """Return the range of the values of each label."""
    return _reduced(np.maximum, values, labels) - _reduced(np.minimum, values, labels)


def _spacing(plan: Floats) -> float:
    """Return the median distance from a place to the nearest that is not in a huddle with it."""
    from scipy.spatial import KDTree

    count = max(2, min(_MOST_PLACES, len(plan) // 3))
    probes = plan[:: len(plan) // _PROBES + 1]
    distances = KDTree(plan, balanced_tree=False).query(probes, k=count + 1)[0]
    leaps = distances[:, 1:] > _CONTRAST * distances[:, :-1]  # the first always is one
    last = count - leaps[:, ::-1].argmax(axis=1)
    return float(np.median(distances[np.arange(len(probes)), last]))


def _huddles(
    plan: Floats, reach: float, name: Integers, samples: tuple[Integers, Integers] | None = None
) -> Integers:
    """Label places of one name that lie within ``reach`` of each other, and apart from the rest.

    Given the place and layer of the ``samples``, no two of a huddle may share a layer.
    """
    labels, left = np.arange(len(plan)), np.arange(len(plan))
    for width in reach * _NARROWING:
        group = labels_of(_chains(plan[left], width), name[left])
        is_huddle = np.hypot(*(ranges_by(axis, group) for axis in plan[left].T)) <= width
        if samples is not None:
            group_of = np.full(len(plan), -1)
            group_of[left] = np.where(np.bincount(group)[group] > 1, group, -1)
            rows = np.flatnonzero(group_of[samples[0]] >= 0)
            groups = group_of[samples[0][rows]]
            slot = labels_of(groups, samples[1][rows])
            is_huddle[groups[np.bincount(slot)[slot] > 1]] = False
        found = is_huddle[group]
        labels[left[found]] = _reduced(np.minimum, left, group)[group[found]]
        if not (left := left[~found]).size:
            break
    return labels_of(labels)


def _chains(plan: Floats, width: float) -> Integers:
    """Label the places that are connected through touching squares of a width."""
    from scipy.sparse import coo_array, csgraph
    from scipy.spatial import KDTree

    squares, square = _squares(plan, width)
    distinct = squares[np.unique(square, return_index=True)[1]]
    pairs = KDTree(distinct, balanced_tree=False).query_pairs(1.5, output_type="ndarray")
    touching = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(distinct),) * 2)
    return csgraph.connected_components(touching, directed=False)[1][square]


def _squares(plan: Floats, width: float) -> tuple[Floats, Integers]:
    """Return the column and row of the square that holds each place, and a label for it."""
    squares = np.floor((plan - plan.min(axis=0)) / width + 0.5)
    return squares, labels_of(*squares.T)


def _reduced(how: np.ufunc, values: Floats | Integers, labels: Integers) -> np.ndarray:
    results = np.empty(labels.max() + 1, values.dtype)
    results[labels] = values
    how.at(results, labels, values)
    return results


def _typical(sizes: Integers) -> float:
    """Return the size of the group that the median member is in."""
    return float(np.median(np.repeat(sizes, sizes)))
