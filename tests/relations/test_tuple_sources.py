"""Whatever a source of tuples knows from its arrays agrees with the tuples that it spells out."""

import numpy as np
import pytest

import stdb
from stdb.constraints.elimination import extent
from stdb.constraints.sources import ListedTuples
from stdb.relations.frame import Frame


@pytest.fixture(params=["mesh", "sites", "regions", "listed"])
def relation(request):
    rng = np.random.default_rng(3)
    x, y = np.tile(rng.uniform(0, 10, (2, 6)).round(1), 2)
    points = stdb.PointRelation(x=x, y=y, t=np.repeat([0, 4], 6), value=rng.integers(0, 9, 12))
    if request.param == "regions":
        return stdb.to_constraints(stdb.to_voronoi(points))
    made = stdb.to_constraints(points, approach="reduction" if request.param == "sites" else None)
    return made.replace(tuples=list(made.tuples)) if request.param == "listed" else made


def test_a_source_agrees_with_its_tuples(relation):
    source, tuples = relation.tuple_source, list(relation.tuples)
    listed = relation.replace(tuples=tuples)
    assert (
        source.take([3, 0, 3]) == source.indexed().take([3, 0, 3]) == [tuples[i] for i in (3, 0, 3)]
    )
    assert (source[-1], source[1::2], source[:0]) == (tuples[-1], tuples[1::2], [])
    assert source.curved == any(each.curved for each in tuples)
    assert relation.bounds == pytest.approx(listed.bounds)
    assert relation.times.tolist() == listed.times.tolist()
    extents = source.extents("x")
    known = ~np.isnan(extents)
    assert extents[known] == pytest.approx(np.array([extent(t.linear, "x") for t in tuples])[known])
    place = {"x": np.linspace(1, 9, 9), "y": 4.03, "t": 1}
    expected = stdb.interpolate(listed).at(**place)
    assert np.isfinite(expected).any()
    np.testing.assert_allclose(stdb.interpolate(relation).at(**place), expected, atol=1e-9)


def test_other_roles_leave_only_the_tuples(relation):
    turned = relation.replace(roles=relation.roles.renamed({"x": "y", "y": "x"}))
    assert isinstance(turned.tuple_source, ListedTuples)
    west, south, east, north = relation.bounds
    assert turned.bounds == pytest.approx((south, west, north, east))


def test_the_field_takes_the_frame_of_the_relation(relation):
    frame = Frame("EPSG:32614", relation.frame.time)
    assert stdb.interpolate(relation.replace(frame=frame)).domain.frame == frame
