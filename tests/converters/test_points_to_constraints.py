import pickle

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

import stdb
from stdb_formats.mlpq.printer import spell
from tests.converters.support import UTM, holding, regions, spelled_out, stations
from tests.support import EXAMPLES

REDUCED = {"approach": "reduction"}


def assert_same_values(points, relation, origin=(0, 0), **method):
    """Compare at the samples, and at random places at sampled times and between them."""
    rng, axes = np.random.default_rng(1), points.roles.axes
    at = {
        axis: rng.uniform(5, 95, 400) + dict(zip("xy", origin, strict=True)).get(axis, 0)
        for axis in axes
    }
    if "t" in axes:
        at["t"] = rng.integers(-1, 22, 400) / 4
    at = {axis: np.append(values, points.coordinates(axis)) for axis, values in at.items()}
    expected = stdb.interpolate(points, **method).at(**at)
    assert np.isfinite(expected).sum() > len(points)
    for source in (relation, spelled_out(relation)):
        assert_allclose(stdb.interpolate(source).at(**at), expected, rtol=1e-8)


@pytest.mark.parametrize("origin", [(0, 0), UTM], ids=["origin", "UTM"])
@pytest.mark.parametrize(
    ("times", "method"),
    [
        ((), {}),
        ((0, 1, 5), {}),
        ((2,), {}),
        ((0, 1, 2, 4, 5), REDUCED),
        ((), {"method": "idw", "neighbors": 2}),
        ((), {"method": "idw", "neighbors": 6, "power": 1.5}),
        ((), {"method": "idw"}),
        ((), {"method": "nearest"}),
        ((0, 1, 2, 4, 5), {"method": "idw", "neighbors": 4, "power": 3, **REDUCED}),
        ((0, 1, 2, 4, 5), {"method": "nearest", **REDUCED}),
    ],
    ids=str,
)
def test_tuples_give_the_values_of_their_field(times, method, origin):
    points = stations(3, times=times, origin=origin)
    area = {"bbox": (*origin, *np.add(origin, 100))} if "method" in method else {}
    relation = stdb.to_constraints(points, **method, **area)
    assert relation.variables == (*points.roles.axes, "level")
    assert_same_values(points, relation, origin, **method)


def test_reduction_in_three_dimensions_survives_a_store_and_pickle(tmp_path):
    points = stations(4, z=True, missing=0.1)
    relation = pickle.loads(pickle.dumps(stdb.to_constraints(points, **REDUCED)))
    stdb.write(relation, tmp_path / "a.gpkg")
    assert_same_values(points, stdb.read(tmp_path / "a.gpkg"), **REDUCED)
    assert relation.tuples[-1] == list(relation.tuples)[-1]


def test_no_instant_has_two_meshes():
    field, times = stdb.interpolate(stations(3), **REDUCED), np.arange(11) / 2
    relation = stdb.to_constraints(field)
    counts = [len(holding(relation, x=40, y=40, t=t)) for t in times]
    assert counts == np.isfinite(field.at(x=40, y=40, t=times)).tolist()


def test_a_tie_between_neighbours_belongs_to_one_tuple():
    x, y = np.mgrid[:3, :3].reshape(2, -1)
    grid = stdb.PointRelation(x=x, y=y, value=np.arange(9))
    relation = stdb.to_constraints(grid, method="idw", neighbors=2)
    halves = np.mgrid[:5, :5].reshape(2, -1).T / 2
    assert {len(holding(relation, x=x, y=y)) for x, y in halves} == {1}


def test_idw_covers_just_the_clip():
    points, ring = stations(5, times=()), shapely.box(0, 0, 100, 100) - shapely.box(40, 40, 60, 60)
    relation = stdb.to_constraints(points, method="idw", neighbors=3, clip=regions([ring]))
    x, y = np.random.default_rng(0).uniform(-10, 110, (2, 500))
    expected = stdb.interpolate(points, method="idw", neighbors=3).at(x=x, y=y)
    expected[~shapely.intersects_xy(ring, x, y)] = np.nan
    for source in (relation, spelled_out(relation)):
        assert_allclose(stdb.interpolate(source).at(x=x, y=y), expected)


def test_ground_ultraviolet():
    incoming = stdb.read(EXAMPLES / "uv_incoming.csv", x_col="y", y_col="t", value="u")
    filtered = stdb.read(EXAMPLES / "uv_filter.csv", value="r")
    u, r = (stdb.to_constraints(each, method="idw", neighbors=2) for each in (incoming, filtered))
    assert (len(u), len(r)) == (5, 4)
    assert spell(r.tuples[0].curved[0]) == (
        "r * (((x - 2)^2 + (y - 14)^2) + ((x - 2)^2 + (y - 1)^2)) = "
        "0.9 * ((x - 2)^2 + (y - 14)^2) + 0.5 * ((x - 2)^2 + (y - 1)^2)"
    )
    u, r = spelled_out(u), spelled_out(r)
    x, y, t = np.array([(5, 4, 3), (20, 12, 15), (8, 13, 20)]).T
    ground = stdb.interpolate(u).at(x=y, y=t) * (1 - stdb.interpolate(r).at(x=x, y=y))
    assert_allclose(ground, [9.130245, 15.507692, 8.847610], atol=1e-6)


@pytest.mark.parametrize("method", [{"method": "nearest", **REDUCED}, {}], ids=str)
def test_what_is_linear_is_not_curved(method):
    points = stations(3, times=(0, 1) if method else (7,))
    assert not any(each.curved for each in stdb.to_constraints(points, **method).tuples)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ("idw", 'only with approach="reduction"; max_error='),
        ("kriging", "no exact tuples; max_error="),
    ],
)
def test_a_field_with_no_exact_tuples_names_the_flag(method, message):
    with pytest.raises(stdb.StdbError, match=message):
        stdb.to_constraints(stations(3), method=method)


def test_idw_in_degrees_across_the_180th_meridian_is_one_field_with_its_tuples(tmp_path, caplog):
    given = stations(6, missing=0.1).columns
    x, y = (given["x"] / 10 + 355) % 360 - 180, given["y"] / 10 + 50
    points = stdb.PointRelation(x=x, y=y, t=given["t"], value=given["level"], crs="EPSG:4326")
    relation = stdb.to_constraints(points, method="idw", neighbors=3, **REDUCED)
    assert "dst_crs= makes them agree" in caplog.text
    stdb.write(relation, tmp_path / "a.gpkg")
    stored = stdb.read(tmp_path / "a.gpkg")
    assert list(stored.tuples) == list(relation.tuples)
    x, y, t = np.random.default_rng(0).uniform((350, 45, -1), (370, 65, 6), (500, 3)).T
    quick, slow = (stdb.interpolate(each) for each in (stored, spelled_out(stored)))
    values = quick.at(x=x % 360 - 180, y=y, t=t)
    assert 50 < np.isfinite(values).sum() < 450
    assert_allclose(values, slow.at(x=x % 360 - 180, y=y, t=t))
    assert_allclose(quick.bounds, slow.bounds)
