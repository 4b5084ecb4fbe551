import datetime as dt
import itertools
from fractions import Fraction

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

import stdb
from stdb.constraints.shape_tuples import tuples_shape
from stdb.constraints.tuples import linear
from stdb.converters.regression import knots
from stdb.relations.frame import Frame
from tests.converters.support import holding, observed, regions, spelled_out

nan = np.nan
TRIANGLES = [shapely.Polygon([(x, 0), (x + 3, 0), (x, 3)]) for x in (0, 5)]


def answers(relation, *names, **place):
    """List what the tuples at a place and time say of some variables."""
    given = [linear({name: 1}, "=", Fraction(value)) for name, value in place.items()]
    found = []
    for each in holding(relation, **place):
        values = {**dict(each.labels), **solved([*each.linear, *given])}
        found.append(tuple(values[name] for name in names))
    return found


def solved(constraints):
    values = {}
    for constraint in sorted(constraints, key=lambda each: len(each.terms)):
        unknown = [(name, a) for name, a in constraint.terms if name not in values]
        if constraint.operator == "=" and len(unknown) == 1:
            known = sum(a * values.get(name, 0) for name, a in constraint.terms)
            values[unknown[0][0]] = Fraction(constraint.bound - known) / unknown[0][1]
    return values


def test_polygons_lines_and_points_keep_their_shapes_and_attributes(caplog):
    shapes = [
        shapely.box(0, 0, 4, 4) - shapely.box(1, 1, 2, 2),
        shapely.LineString([(5, 0), (6, 1), (7, 0.1)]),
        shapely.MultiPoint([(8, 8), (9, 9)]),
        None,
    ]
    day = dt.date(1970, 1, 11)
    source = regions(shapes, X=[0.1, nan, 3, 4], name=["a", "b", None, "d"], since=[day] * 4)
    relation = stdb.to_constraints(source)
    assert relation.variables == ("id", "x", "y", "X_1", "name", "since")
    assert relation.types == {"id": "integer", "name": "text", "since": "date"}
    assert "left out 1 region with no shape" in caplog.text
    for number, (shape, count) in enumerate(zip(shapes, [8, 2, 2], strict=False), 1):
        own = [each.linear for each in holding(relation, id=number)]
        assert len(own) == count
        assert tuples_shape(own).equals(shape)
    assert answers(relation, "X_1", "name", "since", x=3, y=0.25) == [(Fraction(1, 10), "a", 10)]
    assert answers(relation, "X_1", "name", x=5.5, y=0.5) == [(None, "b")]


def test_the_exact_table_has_one_row_at_every_time_and_none_outside():
    source = observed(
        TRIANGLES,
        [0, 0, 0, 0, 1],
        year=[0, 2, 4, 6, 3],
        corn=[10, nan, 30, nan, 7],
        acres=[nan, 5, 9, 1, nan],
        crop=["a", "a", "b", "b", "c"],
    )
    relation = stdb.to_constraints(source)
    found = [answers(relation, "corn", "acres", "crop", x=1, y=1, year=t) for t in range(-1, 8)]
    assert found == [
        [],
        [(10, None, "a")],
        [(15, None, "a")],
        [(20, 5, "a")],
        [(25, 7, "a")],
        [(30, 9, "b")],
        [(None, 5, "b")],
        [(None, 1, "b")],
        [],
    ]
    assert [answers(relation, "id", "corn", x=6, y=1, year=t) for t in (3, 4)] == [[("01", 7)], []]


def test_a_regression_line_for_each_region_group_and_attribute(caplog):
    source = observed(
        TRIANGLES,
        [0] * 6 + [1],
        "use",
        year=[0, 1, 2] * 2 + [0],
        use=["wet"] * 3 + ["dry"] * 4,
        corn=[1, 4, 4, 2, nan, 0, 9],
        acres=[5, 5, 5, 0, 1, 2, 3],
        remark=list("abcdefg"),
    )
    relation = stdb.to_constraints(source, fit="linear")
    assert "left out remark" in caplog.text
    assert "1 line is level" in caplog.text
    assert answers(relation, "use", "corn", "acres", x=1, y=1, year=11) == [
        ("dry", -9, 11),
        ("wet", 18, 5),
    ]
    assert answers(relation, "corn", x=6, y=1, year=-50) == [(9,)]


def test_a_border_of_voronoi_cells_belongs_to_one_of_them():
    x, y = np.mgrid[:3, :3].reshape(2, -1)
    cells = stdb.to_voronoi(stdb.PointRelation(x=x, y=y, value=np.arange(9)), bbox=(0, 0, 2, 2))
    relation, field = stdb.to_constraints(cells), stdb.interpolate(cells)
    for x, y in np.mgrid[1:8, 1:8].reshape(2, -1).T / 4:
        assert set(answers(relation, "value", x=x, y=y)) == {(field.at(x=x, y=y),)}


@pytest.mark.parametrize("seed", range(8))
def test_knots_are_no_more_than_the_best_chain_through_observations(seed):
    rng = np.random.default_rng(seed)
    times, values = np.cumsum(rng.uniform(1, 2, 10)), np.cumsum(rng.normal(size=10))

    def fits(kept):
        return np.abs(np.interp(times, times[kept], values[kept]) - values).max() <= 0.8

    inner = (c for size in range(9) for c in itertools.combinations(range(1, 9), size))
    fewest = next(kept for kept in ([0, *c, 9] for c in inner) if fits(kept))
    positions, levels = np.array(knots(times, values, 0.8)).T
    assert np.abs(np.interp(times, times[positions.astype(int)], levels) - values).max() <= 0.8
    assert (positions[0], positions[-1]) == (0, 9)
    assert len(positions) <= len(fewest)


def test_knots_leave_a_straight_series_as_it_is():
    assert knots(np.arange(5.0), np.arange(5.0) * 3, 20) == [(0, 0), (4, 12)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fit": "piecewise"}, "needs max_error="),
        ({"fit": "linear", "max_error": 1}, 'use fit="piecewise"'),
        ({"fit": "cubic"}, "one of linear, piecewise"),
        ({"fit": "piecewise", "max_error": 0}, "must be positive"),
        ({"fit": "linear"}, "has none; see table="),
    ],
)
def test_a_fit_that_cannot_be_made(options, message):
    with pytest.raises(stdb.StdbError, match=message):
        stdb.to_constraints(regions(TRIANGLES, value=[1, 2]), **options)


@pytest.mark.parametrize("fit", [{}, {"fit": "piecewise", "max_error": 1.5}], ids=str)
def test_a_store_keeps_the_regions_and_gives_back_the_tuples(fit, tmp_path):
    rng = np.random.default_rng(0)
    corn = np.where(rng.random(24) < 0.2, nan, rng.normal(size=24).cumsum())
    days = np.datetime64("2000-01-01") + np.tile(np.arange(12) ** 2, 2)
    source = observed(
        TRIANGLES,
        [0] * 12 + [1] * 12,
        year=days,
        corn=corn,
        flag=[None, True, False] * 8,
        scan=[b"\0"] * 23 + [None],
        crop=["maïs"] * 17 + [None] * 7,
    )
    source = source.replace(frame=Frame("EPSG:32614", "calendar"))
    relation = stdb.to_constraints(source, **fit)
    stdb.write(relation, tmp_path / "a.gpkg")
    stored = stdb.read(tmp_path / "a.gpkg")
    assert (stored.attributes, len(stored)) == (relation.attributes, len(relation))
    assert list(stored.tuples) == list(relation.tuples)
    plain = spelled_out(stored)
    assert plain.bounds == stored.bounds

    at = {"x": np.array([[1], [6]]), "y": 1, "t": days[0] + np.arange(-1, 125)}
    values = stdb.interpolate(stored).at(**at)
    assert_allclose(values, stdb.interpolate(plain).at(**at), atol=1e-9)
    assert_allclose(values, stdb.interpolate(source).at(**at), atol=fit.get("max_error", 0))


def test_a_voronoi_vertex_on_the_outline_is_in_one_tuple_at_each_time():
    places = [(4, 3), (5, 0), (4, -3), (3, 4), (3, -4)]  # all 5 from the origin
    x, y = np.transpose(places + places[:3])
    points = stdb.PointRelation(x=x, y=y, t=[0] * 5 + [1] * 3, value=np.arange(8.0))
    clip = regions([shapely.box(0, -6, 6, 6)])
    cells = stdb.to_constraints(stdb.to_voronoi(points, clip=clip))
    for x, y, t in itertools.product(range(7), range(-6, 7), (0, 1)):
        assert len(holding(cells, x=x, y=y, t=t)) == 1
    assert shapely.area(stdb.to_regions(spelled_out(cells), time=0).shapes).sum() == pytest.approx(
        72
    )


def test_a_shape_beyond_any_map_is_left_out_with_a_note(caplog):
    shapes = regions([shapely.box(0, 0, 1, 1e80), TRIANGLES[0]], id=[1, 2])
    assert len(stdb.to_constraints(shapes)) == 1
    assert "1 region with a coordinate too large" in caplog.text
