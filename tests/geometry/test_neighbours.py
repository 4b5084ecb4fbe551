import numpy as np
import pytest

from stdb.geometry.distances import TIME, WIDTH
from stdb.geometry.neighbours import Tree
from stdb.geometry.ordering import rank_hashes

UNSCALED = np.ones(WIDTH)


def brute_force(points, queries, count, allowed=True):
    distances = np.where(allowed, np.linalg.norm(queries[:, None] - points, axis=2), np.inf)
    ties = np.broadcast_to(rank_hashes(len(points)), distances.shape)
    rows = np.lexsort((ties, distances.round(9)))[:, :count]
    distances = np.take_along_axis(distances, rows, axis=1)
    return np.where(np.isfinite(distances), rows, -1), distances


@pytest.mark.parametrize("axes", [[0], [0, 1], [0, 1, 4], [0, 1, 3, 4]])
@pytest.mark.parametrize("count", [1, 7, 40])
@pytest.mark.parametrize("lattice", [False, True])
def test_matches_brute_force(axes, count, lattice):
    random = np.random.default_rng(count)
    points, queries = np.zeros((300, WIDTH)), np.zeros((900, WIDTH))
    points[:, axes] = random.uniform(0, 6, (300, len(axes)))
    queries[:, axes] = random.uniform(-2, 8, (900, len(axes)))
    queries[300:] = queries[:3].repeat(200, axis=0)  # clusters, which share a pool
    queries[300:, :2] += random.normal(0, 0.1, (600, 2))
    if lattice:  # full of ties and repeated points
        points, queries = points.round(), (queries * 8).round() / 8
    tree = Tree(points, UNSCALED)
    queries = queries[tree.arrange(queries)]
    rows, distances = tree.nearest(queries, count)
    expected = brute_force(points, queries, count)
    np.testing.assert_array_equal(rows, expected[0])
    np.testing.assert_allclose(distances, expected[1])


def test_windows_and_skipped_rows_take_no_part():
    random = np.random.default_rng(1)
    points, queries = random.random((200, WIDTH)), random.random((20, WIDTH)).repeat(30, axis=0)
    queries[:, 0] += random.normal(0, 0.01, 600)
    windows = points[:, [TIME]] + [-0.03, 0.03]
    skip = np.sort(random.integers(0, 200, (600, 2)))
    allowed = (windows[:, 0] <= queries[:, [TIME]]) & (queries[:, [TIME]] <= windows[:, 1])
    allowed &= (np.arange(200) < skip[:, :1]) | (np.arange(200) >= skip[:, 1:])
    rows = Tree(points, UNSCALED, windows=windows).nearest(queries, 8, skip).rows
    np.testing.assert_array_equal(rows, brute_force(points, queries, 8, allowed)[0])
    assert 0 < (rows < 0).any(axis=1).mean() < 1


def test_a_query_too_far_to_measure_has_no_neighbours():
    queries = np.zeros((3, WIDTH))
    queries[1, 0] = 1e300
    rows = Tree(np.eye(WIDTH), UNSCALED).nearest(queries, 2).rows
    assert (rows >= 0).all(axis=1).tolist() == [True, False, True]
