import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

from stdb.geometry.voronoi import voronoi

RNG = np.random.default_rng(0)
RANDOM = RNG.uniform(0, 1, (40, 2))
GRID = np.mgrid[:6, :6].reshape(2, -1).T * 0.1
ANGLES = np.arange(24) * np.pi / 12
CIRCLE = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
UTM = np.array([500_000, 4_600_000])

SITES = {
    "random": RANDOM,
    "five": RANDOM[:5],
    "grid": GRID,
    "turned grid": GRID @ [[0.6, 0.8], [-0.8, 0.6]],
    "grid at UTM offsets": GRID + UTM,
    "random at UTM offsets": 100 * RANDOM + UTM,
    "circle": CIRCLE,
    "rings": np.vstack([CIRCLE[::2], 2 * CIRCLE[::2], [0, 0]]),
    "line": np.arange(15)[:, None] * [0.1, 0.3],
    "meridian": np.arange(15.0)[:, None] * [0, 1],
    **{
        f"twins at {gap}": np.vstack([GRID, GRID + RNG.normal(0, gap, GRID.shape)])
        for gap in (1e-9, 1e-13)
    },
    **{
        f"cluster of {gap}": np.vstack([RANDOM, RNG.normal(0.5, gap, (20, 2))])
        for gap in (1e-8, 1e-12, 1e-15)
    },
}


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("name", SITES)
def test_cells_tile_the_box_and_belong_to_the_nearest_sites(name, order):
    sites, aspect = SITES[name], 0.7 if order == 4 else 1.0
    size = np.ptp(sites, axis=0).max()
    lower, upper = sites.min(axis=0) - size / 4, sites.max(axis=0) + size / 4
    cells, members = voronoi(sites, order, (*lower, *upper), aspect)

    assert set(shapely.get_type_id(cells)) == {shapely.GeometryType.POLYGON}
    assert shapely.is_valid(cells).all()
    box = shapely.box(*lower, *upper)
    parts = shapely.intersection(cells, box)
    assert_allclose([shapely.area(parts).sum(), shapely.union_all(parts).area], box.area, rtol=1e-9)

    places = np.random.default_rng(order).uniform(lower, upper, (300, 2))
    place, cell = shapely.STRtree(cells).query(shapely.points(places), "intersects")
    assert place.tolist() == list(range(300))
    distances = np.linalg.norm((places[:, None] - sites) * [aspect, 1], axis=2)
    own = np.take_along_axis(distances, members[cell], axis=1)
    assert_allclose(np.sort(own), np.sort(distances)[:, :order], rtol=0, atol=1e-11 * size)


@pytest.mark.parametrize("name", ["random", "turned grid", "grid at UTM offsets", "twins at 1e-09"])
def test_neighbours_share_their_corners_bit_for_bit(name):
    sites = SITES[name]
    assert shapely.coverage_is_valid(voronoi(sites, 3, (*sites.min(0), *sites.max(0))).cells)


def test_order_one_is_shapelys_diagram():
    box = shapely.box(0, 0, 1, 1)
    theirs = shapely.voronoi_polygons(shapely.multipoints(RANDOM), ordered=True).geoms
    ours = voronoi(RANDOM, 1, box.bounds).cells
    assert shapely.area(shapely.symmetric_difference(ours, theirs) & box).max() < 1e-12
