import pickle

import numpy as np
import pytest

import stdb
from stdb_formats.errors import StdbError
from tests.analysis.made_up import as_text, constraints
from tests.support import EXAMPLES, SAMPLES

NAN = np.nan


def field(text, **options):
    return stdb.interpolate(constraints(text), **options)


def test_the_worked_triangle_and_tetrahedron():
    triangle = field((EXAMPLES / "triangle.mlpq").read_text())
    assert triangle.at(x=-604253.48, y=2161431.68) == pytest.approx(0.318038, abs=1e-6)
    tetrahedron = field((EXAMPLES / "tetrahedron.mlpq").read_text(), value="w")
    assert tetrahedron.at(x=-68.54725, y=44.91275, t=1997.25) == pytest.approx(0.08, abs=1e-4)


@pytest.mark.parametrize(
    ("text", "x", "y", "expected"),
    [
        ("R(x,y,w) :- x >= 0, w = x + y.", [1e12, 0, -1, NAN], 2, [1e12 + 2, 2, NAN, NAN]),
        ("R(x,y,w) :- w = 7.", [0, 1e300], 0, [7, 7]),
        ("R(x,y,w) :- x < 0.3, w = 1. R(x,y,w) :- x >= 0.3, w = 2.", [0.29, 0.3], 0, [1, 2]),
        ("R(x,y,w) :- x >= 0, x < 1, w = 1.", [0, 1], 0, [1, NAN]),
        ("R(x,y,w) :- x <= 2, w = 1. R(x,y,w) :- x >= 1, w = 2.", [1.5, 2, 3], 0, [1, 1, 2]),
        ("R(x,y,w) :- 3y = x, x >= 0, x <= 1, w = x.", [0.3, 0.3], [0.1, 0.2], [0.3, NAN]),
        ("R(x,y,w) :- x = 0.1, y = 5, w = 4.", [0.1, 0.2], 5, [4, NAN]),
        ("R(x,y,w) :- u + v = x, u - v = y, w = 2u, v >= 0.", [3, 1], 2, [5, NAN]),
        ("R(x,y,w) :- u >= x, u <= 1, w = y.", [0, 2], 6, [6, NAN]),
        ("R(x,y,w) :- w >= x, w <= x.", [3], 0, [3]),
        ("R(x,y,w) :- w >= 0. R(x,y,w) :- x >= 1, w = 2.", [0, 1], 0, [NAN, 2]),
        ("R(x,y,w) :- x > 1, x < 0, w = 1. R(x,y,w) :- w = 2.", [0.5], 0, [2]),
        ("R(x,y,w) :- x*x + y*y <= 25, w = x. R(x,y,w) :- w = -1.", [3, 4], 4, [3, -1]),
        ("R(x,y,w) :- w = x*y, w <= 10, x >= 0.", [2, 3, -1], 4, [8, NAN, NAN]),
        ("R(x,y,w) :- u = x*y, w = u + x.", [2], 4, [10]),
    ],
)
def test_kinds_of_tuple(text, x, y, expected):
    np.testing.assert_allclose(field(text).at(x=x, y=y), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("R(x,y,w) :- w >= 0.", "no tuple that fixes w"),
        ("R(x,y,w) :- w*w = x.", "cannot be evaluated"),
        ("R(x,y,w) :- x <= 10^200 * 10^200, w = 1.", "range of floating point"),
        ("R(a,b,w) :- w = a.", "x_col="),
    ],
)
def test_no_field(text, message):
    with pytest.raises(StdbError, match=message):
        field(text).at(x=1, y=1)


def test_bounds_and_times():
    park = (EXAMPLES / "park.txt").read_text()
    assert constraints(park, "lawn").bounds == (0, 0, 15, 10)
    assert constraints(park, "path").bounds == (0, 0, 12, 9)
    assert constraints(park, "cart").bounds == (0, 1, 13, 2)
    assert constraints(park, "cart").times.tolist() == [0, 6]
    assert constraints(park, "keeper").bounds is None
    assert constraints("R(x,y) :- x >= 0, y = 1.").bounds is None
    assert constraints("R(x,y) :- x > 0, x < 0.").bounds is None


def test_longitudes_past_the_180th_meridian():
    text = "R(x,y,w) :- x >= 170, x <= 190, y >= 0, y <= 1, w = x."
    assert stdb.interpolate(constraints(text, crs="EPSG:4326")).at(x=-175, y=0.5) == 185


def test_tuples_give_the_estimates_of_their_mesh():
    ozone = stdb.read(SAMPLES / "ozone.csv")
    early = ozone.coordinates("t") < ozone.times[4]
    surface = stdb.to_constraints(
        ozone.replace(columns={name: column[early] for name, column in ozone.columns.items()})
    )
    mesh, tuples = surface.surface, pickle.loads(pickle.dumps(stdb.interpolate(as_text(surface))))
    corners = mesh.vertices[mesh.simplices]
    anywhere = np.random.default_rng(0).uniform(mesh.domain.lower, mesh.domain.upper, (5000, 3))
    points = np.vstack([anywhere, *(corners[:, :count].mean(axis=1) for count in (1, 2, 3, 4))])
    tolerance = 1e-8 * np.ptp(mesh.values)
    np.testing.assert_allclose(tuples.evaluate(points), mesh.evaluate(points), atol=tolerance)
    assert tuples.bounds == mesh.bounds
    np.testing.assert_array_equal(tuples.times, mesh.times)
