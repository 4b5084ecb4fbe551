import numpy as np
import pytest
import shapely

import stdb
from stdb.geometry.shape_index import INSIDE, holders, index_shapes
from stdb.relations.frame import Frame
from stdb.relations.regions import RegionRelation
from stdb.relations.roles import Roles
from tests.queries.asking import rows


@pytest.mark.parametrize("seed", range(5))
def test_holders_agree_with_shapely_on_a_lattice(seed):
    rng = np.random.default_rng(seed)
    hulls = shapely.convex_hull(shapely.multipoints(rng.integers(0, 20, (12, 6, 2))))
    corners = rng.integers(0, 15, (12, 2))
    holed = shapely.difference(shapely.box(*corners.T, *(corners + 6).T), shapely.box(7, 7, 9, 9))
    others = [None, shapely.Polygon(), shapely.Point(0, 0), shapely.LineString([(1, 3), (9, 3)])]
    shapes = np.array([*hulls, *shapely.reverse(holed), *others])
    x, y = np.mgrid[-1:21:0.5, -1:21:0.5].reshape(2, -1)
    point, shape, side = holders(index_shapes(shapes), x, y)
    expected = np.nonzero(shapely.intersects_xy(shapes, x[:, None], y[:, None]))
    np.testing.assert_array_equal([point, shape], expected)
    within = shapely.contains_xy(shapes[shape], x[point], y[point]) & (shape < 24)
    np.testing.assert_array_equal(side == INSIDE, within)


def test_overlapping_parts_do_not_cancel_and_no_shape_holds_nothing():
    both = shapely.GeometryCollection([shapely.box(0, 0, 2, 2), shapely.box(1, 1, 3, 3, ccw=False)])
    at = np.array([1.5])
    assert holders(index_shapes(np.array([both])), at, at)[2].tolist() == [INSIDE]
    assert not holders(index_shapes(np.array([None])), at, at)[0].size


def test_fields_queries_and_zones_agree_on_what_is_on_a_slanting_edge():
    zone = RegionRelation(
        name="zone",
        frame=Frame(),
        roles=Roles(value="v"),
        shapes=np.array([shapely.Polygon([(0, 0), (3, 1), (0, 1)])]),
        columns={"v": np.array([1.0])},
    )
    on_edge = np.arange(1, 10) / 10
    x, y = np.tile(np.round(3 * on_edge, 1), 2), np.append(on_edge, on_edge - 1e-10)
    assert not shapely.intersects_xy(zone.shapes[0], x[:9], y[:9]).all()
    points = stdb.PointRelation(x=x, y=y, value=np.arange(18.0))
    assert np.flatnonzero(stdb.interpolate(zone).at(x=x, y=y) == 1).tolist() == [*range(9)]
    found = rows("Q(n) :- P(x, y, n), Z(x, y, _).", P=points, Z=zone)
    assert found == [(n,) for n in range(9)]
    assert stdb.to_regions(points, zones=zone).columns["count"].tolist() == [9]
