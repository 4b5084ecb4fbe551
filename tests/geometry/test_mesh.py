import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
from scipy.spatial import ConvexHull, Delaunay

from stdb.geometry.mesh import Mesh, tie_lifts, triangulate
from stdb.geometry.mesh.predicates import SPHERE, side
from stdb.geometry.mesh.removal import linear_removal
from stdb.geometry.ordering import rank_hashes


def lattice(side, dimensions):
    return np.indices([side] * dimensions).reshape(dimensions, -1).T.astype(float)


def awkward_points(kind, dimensions):
    random = np.random.default_rng(dimensions)
    grid = lattice({2: 9, 3: 5, 4: 3}[dimensions], dimensions)
    turned = grid @ np.linalg.qr(random.random((dimensions, dimensions)))[0]
    sites = random.random((12, dimensions - 1))
    sites[0] = sites[1] + 1e-7
    round_ones = random.normal(size=(40, dimensions))
    return {
        "scattered": random.random((80, dimensions)),
        "grid": grid * 0.1,
        "turned grid": turned,
        "turned grid at an offset": turned * 30 + 4_500_000,
        "stations, two very close": np.array([[*s, t / 3] for s in sites for t in range(5)]),
        "sphere": round_ones / np.linalg.norm(round_ones, axis=1, keepdims=True),
        "cluster and outlier": np.vstack([random.random((60, dimensions)), [[-1e5] * dimensions]]),
    }[kind]


KINDS = [
    "scattered",
    "grid",
    "turned grid",
    "turned grid at an offset",
    "stations, two very close",
    "sphere",
    "cluster and outlier",
]
awkward = pytest.mark.parametrize(
    ("kind", "dimensions"), [(k, d) for k in KINDS for d in (2, 3, 4)]
)


def cell_set(simplices):
    return {frozenset(cell) for cell in simplices.tolist()}


def volumes(mesh):
    corners = mesh.points[mesh.simplices]
    return np.linalg.det(corners[:, 1:] - corners[:, :1]) / math.factorial(mesh.dimensions)


def exact_determinant(rows):
    if not rows:
        return 1
    return sum(
        (-1) ** i * row[0] * exact_determinant([r[1:] for r in rows[:i] + rows[i + 1 :]])
        for i, row in enumerate(rows)
    )


@pytest.mark.parametrize("dimensions", [1, 2, 3, 4])
def test_predicates_are_exact_where_floats_fail(dimensions):
    random = np.random.default_rng(0)
    simplices = np.arange(dimensions + 1, dtype=np.int32)[None]
    seen = set()
    for _ in range(60):
        # Corners of a huge box share a sphere and often a plane; some are moved by one unit.
        points = random.integers(0, 2, (dimensions + 2, dimensions)) * random.integers(2**48, 2**49)
        points = (points + (random.random(points.shape) < 0.1)).astype(float)
        lifts = np.full(len(points), 2.0**70) * (random.random(len(points)) < 0.1)
        steps = (points[:-1] - points[-1]).astype(np.int64).tolist()
        for face in range(SPHERE, dimensions + 1):
            if face == SPHERE:
                extra = [Fraction(lift) - Fraction(lifts[-1]) for lift in lifts[:-1]]
                rows = [[*s, sum(x * x for x in s) + e] for s, e in zip(steps, extra, strict=True)]
                truth = (-1) ** dimensions * exact_determinant(rows)
            else:
                truth = (-1) ** face * exact_determinant(steps[:face] + steps[face + 1 :])
            found = side(points, lifts, simplices, 0, face, dimensions + 1, np.empty((5, 5)))
            assert found == (truth > 0) - (truth < 0)
            seen.add(found)
    assert seen == {-1, 0, 1}


@pytest.mark.parametrize("dimensions", [2, 3, 4])
def test_points_in_general_position_give_qhulls_mesh(dimensions):
    points = np.random.default_rng(1).random((200, dimensions))
    assert cell_set(triangulate(points).simplices) == cell_set(Delaunay(points).simplices)


def test_the_dissertations_seven_points_give_its_nine_simplices():
    points = [
        [115, 1525, 500, 16],
        [890, 1880, 750, 36],
        [1120, 1650, 300, 22],
        [730, 1660, 600, 13],
        [725, 1320, 780, 42],
        [880, 1140, 678, 69],
        [1610, 2570, 890, 95],
    ]
    printed = ["23671", "24371", "24361", "54361", "52671", "52461", "52367", "52437", "52436"]
    expected = {frozenset(int(digit) - 1 for digit in cell) for cell in printed}
    assert cell_set(triangulate(np.array(points)).simplices) == expected


@awkward
def test_cells_fill_the_hull_and_use_every_point(kind, dimensions):
    points = awkward_points(kind, dimensions)
    mesh = triangulate(points)
    assert volumes(mesh).min() > 0
    assert volumes(mesh).sum() == pytest.approx(ConvexHull(points - points[0]).volume, rel=1e-8)
    ranks = np.arange(len(points), dtype=float)
    assert (mesh.stencil(points).apply(ranks) == ranks).all()
    assert (Mesh.from_simplices(points, mesh.simplices).neighbours == mesh.neighbours).all()


@awkward
def test_every_face_and_edge_has_an_owner(kind, dimensions):
    mesh = triangulate(awkward_points(kind, dimensions))
    corners = mesh.points[mesh.simplices]
    queries = np.vstack(
        [corners[:, i:j].mean(axis=1) for i in (0, 1) for j in (i + 2, i + dimensions)]
    )
    cells, weights = mesh.locate(queries)
    assert cells.min() >= 0 and weights.min() > -1e-6
    found = np.einsum("ij,ijk->ik", weights, corners[cells])
    assert np.abs(found - queries).max() < 1e-8 * np.ptp(mesh.points)
    order = np.random.default_rng(0).permutation(len(queries))
    assert (mesh.locate(queries[order])[0] == cells[order]).all()


@awkward
def test_row_order_and_units_leave_the_mesh_alone(kind, dimensions):
    points = awkward_points(kind, dimensions)
    order = np.random.default_rng(0).permutation(len(points))
    moved = triangulate(points[order] * 12 + 5)
    assert cell_set(order[moved.simplices]) == cell_set(triangulate(points).simplices)


def test_ties_are_broken_the_same_way_in_every_release():
    # The first output of SplitMix64 from the seed 0.
    assert rank_hashes(1)[0] == (0xE220A8397B1DCDAF >> 11) / 2**53
    cells = sorted("".join(map(str, sorted(cell))) for cell in triangulate(lattice(3, 2)).simplices)
    assert cells == ["014", "034", "124", "245", "346", "458", "467", "478"]


@pytest.mark.parametrize("dimensions", [2, 3])
def test_outside_means_outside_the_hull(dimensions):
    random = np.random.default_rng(2)
    points, queries = random.random((50, dimensions)), random.uniform(-0.1, 1.1, (5000, dimensions))
    queries[:3, 0] = np.nan, np.inf, -1e300
    mesh = pickle.loads(pickle.dumps(triangulate(points)))
    cells, weights = mesh.locate(queries)
    assert (cells[:3] == -1).all() and np.isnan(weights[cells < 0]).all()
    assert ((cells[3:] < 0) == (Delaunay(points).find_simplex(queries[3:]) < 0)).all()


@pytest.mark.parametrize("dimensions", [2, 3, 4])
def test_a_mesh_with_gaps(dimensions):
    random = np.random.default_rng(3)
    whole = triangulate(random.random((60, dimensions)))
    kept = np.flatnonzero(random.random(len(whole.simplices)) < 0.6)
    holed = Mesh.from_simplices(whole.points, whole.simplices[kept])
    queries = random.random((2000, dimensions))
    cells, expected = holed.locate(queries)[0], whole.locate(queries)[0]
    assert (
        np.where(cells < 0, -1, kept[cells]) == np.where(np.isin(expected, kept), expected, -1)
    ).all()
    assert holed.locate(whole.points[np.unique(holed.simplices)])[0].min() >= 0


@pytest.mark.parametrize("gap", [1e-9, 1e-11, 1e-13])
def test_points_that_all_but_coincide_leave_no_holes(gap):
    random = np.random.default_rng(5)
    sites = random.random((8, 2))
    sites = np.vstack([sites, sites + random.normal(size=sites.shape) * gap])
    points = np.array([[*site, time] for site in sites for time in range(3)])
    queries = points[random.integers(0, len(points), (500, 4))].mean(axis=1)
    np.testing.assert_allclose(
        triangulate(points).stencil(queries).apply(points.T).T, queries, atol=1e-4
    )


def test_a_flat_cell_among_given_simplices_owns_nothing():
    points = np.array([[0, 0], [1, 0], [2, 0], [1, 1], [1, -1.0]])
    mesh = Mesh.from_simplices(points, np.array([[0, 1, 2], [0, 1, 3], [1, 2, 3], [0, 2, 4]]))
    queries = np.array([[0.5, 0], [1, 0], [1, 0.5], [1.2, -0.3], [2, 0]])
    np.testing.assert_allclose(mesh.stencil(queries).apply(points.T).T, queries, atol=1e-15)
    assert Mesh.from_simplices(points[:3], np.array([[0, 1, 2]])).locate(queries)[0].max() == -1


def test_points_that_lack_a_dimension_answer_in_those_they_have():
    line = triangulate(np.array([[0, 0], [1, 2], [3, 6.0]]))
    found = line.stencil(np.array([[2, 4], [2, 4.1], [4, 8]])).apply(np.array([0, 1, 5.0]))
    np.testing.assert_allclose(found, [3, np.nan, np.nan])
    point = triangulate(np.array([[1, 2.0]]))
    np.testing.assert_equal(
        point.stencil(np.array([[1, 2], [1, 3]])).apply(np.ones(1)), [1, np.nan]
    )


@awkward
def test_removal_equals_meshing_again(kind, dimensions):
    points = awkward_points(kind, dimensions)
    values, lifts = np.random.default_rng(4).random(len(points)), tie_lifts(points)
    estimates = linear_removal(triangulate(points, lifts), lifts).apply(values)
    for vertex in range(0, len(points), 3):
        others = np.arange(len(points)) != vertex
        again = triangulate(points[others], lifts[others]).stencil(points[[vertex]])
        np.testing.assert_allclose(estimates[vertex], again.apply(values[others])[0], atol=1e-6)
