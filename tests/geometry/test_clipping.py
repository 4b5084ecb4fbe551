import numpy as np
import pytest
from scipy.spatial import ConvexHull, HalfspaceIntersection

from stdb.geometry.areas import volumes
from stdb.geometry.boxes import box_tree
from stdb.geometry.clipping import beyond, clip, section, windows_of


@pytest.mark.parametrize("dimensions", [2, 3, 4])
def test_the_overlap_of_simplices_agrees_with_qhull(dimensions):
    first, second = np.random.default_rng(0).normal(size=(2, 40, dimensions + 1, dimensions))
    first, second = (each - each.mean(axis=1, keepdims=True) for each in (first, second))
    parts, pair = clip(first, windows_of(second), np.arange(40), np.arange(40))
    expected = []
    for both in zip(first, second, strict=True):
        faces = np.vstack([ConvexHull(each).equations for each in both])
        corners = HalfspaceIntersection(faces, np.zeros(dimensions)).intersections
        expected.append(ConvexHull(corners).volume)
    assert np.bincount(pair, volumes(parts)) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("dimensions", [2, 3, 4])
def test_a_plane_through_corners_loses_and_repeats_nothing(dimensions):
    random = np.random.default_rng(1)
    simplices = random.integers(-2, 3, (300, dimensions + 1, dimensions)).astype(float)
    simplices = simplices[volumes(simplices) > 0]
    halves = [beyond(simplices, 0, 0.0, side) for side in (-1, +1)]
    total = sum(np.bincount(whole, volumes(parts), len(simplices)) for parts, whole in halves)
    assert total == pytest.approx(volumes(simplices))
    assert min(volumes(parts).min() for parts, _ in halves) > 1e-9
    # A cross-section is the rate at which the volume below it grows.
    crossing = simplices[(simplices[..., 0].min(axis=1) < 0) & (simplices[..., 0].max(axis=1) > 0)]
    slab = beyond(beyond(crossing, 0, -1e-7, +1)[0], 0, 1e-7, -1)[0]
    rate = volumes(slab).sum() / 2e-7
    assert volumes(section(crossing, 0, 0.0)).sum() == pytest.approx(rate, rel=1e-5)


@pytest.mark.parametrize("count", [0, 1, 2, 300])
def test_boxes_meet_as_brute_force_says(count):
    random = np.random.default_rng(count)
    lower, low = random.integers(0, 9, (count, 3)) * 1.0, random.integers(0, 9, (50, 3)) * 1.0
    upper, high = lower + random.choice([0, 2, np.inf], (count, 3)), low + 3
    low[0, 0] = np.nan
    expected = np.argwhere(((low[:, None] <= upper) & (lower <= high[:, None])).all(axis=2))
    found = np.column_stack(box_tree(lower, upper).meeting(low, high))
    assert sorted(found.tolist()) == expected.tolist()
