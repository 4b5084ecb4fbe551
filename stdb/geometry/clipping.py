"""The clipper: simplices of any dimension cut by planes into simplices.

Simplices are an (n, corners, channels) array. The leading channels are coordinates. Any others
are values, which are linear in a simplex and so are cut along with it.

A plane with k corners of a simplex inside it and m outside crosses k·m edges. The crossings, with
a column in front for the inner corners, form a grid whose monotone paths are the simplices of the
inner part: the staircase triangulation of a product of two simplices. Without that column they
are the simplices of the cross-section.
"""

import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.kernels import inlined, kernel
from stdb.geometry.polytopes import cofactors


def clip(
    simplices: Floats, windows: Floats, cells: Integers, window_of: Integers
) -> tuple[Floats, Integers]:
    """Clip the simplices ``cells``, each to its window; return the parts, and the pair of each.

    A window is a set of planes over the leading channels: (a, b, c) keeps ax + by + c < 0.
    """
    simplices, windows = (np.require(each, float, ["C", "W"]) for each in (simplices, windows))
    pairs = np.column_stack([cells, window_of]).astype(np.int64, copy=False)
    paths, counts = _inner_paths(simplices.shape[1])
    room, done = 2 * len(pairs) + 64, 0
    blocks: list[tuple[Floats, Integers]] = []
    while not blocks or done < len(pairs):
        parts, source = np.empty((room, *simplices.shape[1:])), np.empty(room, np.int64)
        done, count = _clip(simplices, windows, pairs, done, paths, counts, parts, source)
        blocks.append((parts[:count], source[:count]))
        room *= 2
    if len(blocks) == 1:
        return blocks[0]
    return np.concatenate([part for part, _ in blocks]), np.concatenate([s for _, s in blocks])


def beyond(simplices: Floats, channel: int, level: float, side: int) -> tuple[Floats, Integers]:
    """Keep the parts strictly below (side -1) or above (+1) a level; say whose part each is."""
    plane = np.zeros((1, 1, simplices.shape[2] + 1))
    plane[..., channel], plane[..., -1] = -side, side * level
    cells = np.arange(len(simplices))
    return clip(simplices, plane, cells, np.zeros_like(cells))


def between(simplices: Floats, channel: int, spans: Iterable[Sequence[float]]) -> Floats:
    """Keep the parts that lie inside any of some spans, which do not overlap."""
    least, most = simplices[..., channel].min(axis=1), simplices[..., channel].max(axis=1)
    parts = []
    for low, high in spans:
        inside = (low <= least) & (most <= high)
        crossing = simplices[~inside & (least < high) & (low < most)]
        cut = beyond(beyond(crossing, channel, low, +1)[0], channel, high, -1)[0]
        parts += [simplices[inside], cut]
    return np.concatenate(parts)


def section(simplices: Floats, channel: int, level: float) -> Floats:
    """Cut simplices that do not overlap at a level, leaving one corner and that channel fewer.

    A face that lies in the level is there once, whether one simplex has it or two.
    """
    corners = simplices.shape[1]
    heights = simplices[..., channel] - level
    order = np.argsort(heights, axis=1, kind="stable")
    heights = np.take_along_axis(heights, order, axis=1)
    ordered = np.take_along_axis(np.delete(simplices, channel, axis=2), order[..., None], axis=1)
    inside = np.where(heights[:, 0] < 0, (heights <= 0).sum(axis=1), 0)
    parts = [_distinct(ordered[:, :-1][_tops(heights)], ordered[:, 1:][_tops(-heights[:, ::-1])])]
    for count in range(1, corners):
        points, height = ordered[inside == count], heights[inside == count, :, None]
        for near, far in _paths(range(count), range(count, corners)):
            crossings = _crossings(points[:, near], height[:, near], points[:, far], height[:, far])
            repeats = (height[:, near[1:], 0] == 0) & (np.diff(near) == 0)
            parts.append(crossings[~repeats.any(axis=1)])
    return np.concatenate(parts)


def _tops(heights: Floats) -> Integers:
    """Find the simplices that stand on the level, given their heights in order."""
    return np.flatnonzero((heights[:, 0] == 0) & (heights[:, -2] == 0) & (heights[:, -1] > 0))


def _distinct(*faces: Floats) -> Floats:
    """Drop the second copy of each face, which is known by its coordinates."""
    joined = np.concatenate(faces)
    count, corners, _ = joined.shape
    places = joined[..., : corners - 1] + 0.0  # so that -0.0 is 0.0
    order = np.lexsort(places.transpose(2, 0, 1), axis=1)
    keys = np.take_along_axis(places, order[..., None], axis=1).reshape(count, places[:1].size or 1)
    return joined[np.unique(keys.view(f"V{keys.strides[0] or 8}"), return_index=True)[1]]


def _crossings(near: Floats, depth: Floats, far: Floats, height: Floats) -> Floats:
    return near + (far - near) * (depth / (depth - height))


def windows_of(simplices: Floats) -> Floats:
    """Return the planes that enclose each simplex, over as many channels as it has dimensions."""
    count, corners, _ = simplices.shape
    points = simplices[..., : corners - 1]
    edges = points[:, 1:] - points[:, :1]
    inward = cofactors(edges)
    inward *= np.sign(np.einsum("ij,ij->i", inward[:, 0], edges[:, 0]))[:, None, None]
    planes = np.empty((count, corners, corners))
    planes[:, 0, :-1], planes[:, 1:, :-1] = inward.sum(axis=1), -inward
    planes[..., -1] = -np.einsum("ijk,ijk->ij", planes[..., :-1], np.roll(points, -1, axis=1))
    return planes


def _paths(rows: range, columns: range) -> Iterator[tuple[list[int], list[int]]]:
    """List the monotone paths through a grid, as the row and the column at each step."""
    steps = len(rows) + len(columns) - 2
    for downs in itertools.combinations(range(steps), len(rows) - 1):
        taken = [sum(down < step for down in downs) for step in range(steps + 1)]
        yield [rows[i] for i in taken], [columns[step - i] for step, i in enumerate(taken)]


@functools.cache
def _inner_paths(corners: int) -> tuple[Integers, Integers]:
    """Tabulate the paths by the number of inner corners. Column 0 is the inner corner itself."""
    listed = [list(_paths(range(k), range(corners - k + 1))) for k in range(1, corners)]
    counts = np.array([0, *map(len, listed)], dtype=np.int64)
    paths = np.zeros((corners, counts.max(), 2, corners), dtype=np.int64)
    for inside, each in enumerate(listed, start=1):
        paths[inside, : len(each)] = each
    return paths, counts


@kernel
def _clip(
    simplices: Floats,
    windows: Floats,
    pairs: Integers,
    first: int,
    paths: Integers,
    counts: Integers,
    parts: Floats,
    source: Integers,
) -> tuple[int, int]:
    """Clip pairs, depth first, until the room runs out; count the pairs done and the parts."""
    _, corners, channels = simplices.shape
    planes = windows.shape[1]
    stack = np.empty((planes * paths.shape[1] + 2, corners, channels))
    next_plane = np.empty(len(stack), np.int64)
    spare = len(stack) - 1
    heights, order = np.empty(corners), np.empty(corners, np.int64)
    count = 0
    for pair in range(first, len(pairs)):
        cell, window = pairs[pair, 0], pairs[pair, 1]
        top = 1
        for plane in range(planes):  # most pairs that miss each other end here
            if _sides(simplices, cell, windows, window, plane, heights, order) == 0:
                top = 0
                break
        if top:
            _copy(simplices, cell, stack, 0)
        next_plane[0], before = 0, count
        while top:
            top -= 1
            plane, inside = next_plane[top], corners
            while inside == corners and plane < planes:
                inside = _sides(stack, top, windows, window, plane, heights, order)
                plane += 1
            if inside == corners:
                if count == len(parts):
                    return pair, before
                _copy(stack, top, parts, count)
                source[count] = pair
                count += 1
            elif inside:
                _copy(stack, top, stack, spare)
                for path in range(counts[inside]):
                    if _follow(paths, inside, path, heights, order, stack, top):
                        next_plane[top] = plane
                        top += 1
    return len(pairs), count


@inlined
def _sides(
    simplices: Floats,
    cell: int,
    windows: Floats,
    window: int,
    plane: int,
    heights: Floats,
    order: Integers,
) -> int:
    """Order the corners, outer ones backwards from the end. Count the inner; 0 if none is deep."""
    corners, width = len(heights), windows.shape[2] - 1
    inside, deep = 0, False
    for corner in range(corners):
        height = windows[window, plane, width]
        for channel in range(width):
            height += windows[window, plane, channel] * simplices[cell, corner, channel]
        heights[corner] = height
        order[inside if height <= 0 else corners - 1 - corner + inside] = corner
        inside += height <= 0
        deep |= height < 0
    return inside * deep


@inlined
def _follow(
    paths: Integers,
    inside: int,
    path: int,
    heights: Floats,
    order: Integers,
    stack: Floats,
    top: int,
) -> bool:
    """Build one part of the simplex at the end of the stack; False if it has no volume."""
    whole, corners = len(stack) - 1, len(heights)
    for corner in range(corners):
        row, column = paths[inside, path, 0, corner], paths[inside, path, 1, corner]
        near = far = order[row]
        share = 0.0
        if column:
            if heights[near] == 0 and row == paths[inside, path, 0, corner - 1]:
                return False
            far = order[corners - column]
            # Either side of a plane starts from the same end, and so gets the very same point.
            if heights[far] < -heights[near]:
                near, far = far, near
            share = heights[near] / (heights[near] - heights[far])
        for channel in range(stack.shape[2]):
            a, b = stack[whole, near, channel], stack[whole, far, channel]
            stack[top, corner, channel] = (a + b) / 2 if share == 0.5 else a + (b - a) * share
    return True


@inlined
def _copy(source: Floats, row: int, target: Floats, to: int) -> None:
    for corner in range(source.shape[1]):
        for channel in range(source.shape[2]):
            target[to, corner, channel] = source[row, corner, channel]
