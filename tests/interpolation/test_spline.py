import pickle

import numpy as np
import pytest
import rasterio
from scipy.interpolate import RBFInterpolator

import stdb
from stdb.interpolation import spline
from tests.interpolation.made_up import field_of, places, rows_of, scattered, stations


def table(columns):
    return np.column_stack(list(places(columns).values()))


@pytest.fixture(params=["whole", "in patches"])
def either_way(request, monkeypatch):
    if request.param == "in patches":
        monkeypatch.setattr(spline, "MOST_IN_ONE", 100)
        monkeypatch.setattr(spline, "_PATCH", 100)


@pytest.mark.parametrize("smoothing", [None, 0, 2.5])
@pytest.mark.parametrize("axes", ["xy", "xyz", "xyt", "xyzt"])
def test_agrees_with_scipy(axes, smoothing):
    columns, asked = scattered(axes), scattered(axes, seed=1)
    field = field_of(columns, method="spline", smoothing=smoothing, time_scale=3)
    scale = [3 if axis == "t" else 1 for axis in axes]
    peer = RBFInterpolator(table(columns) * scale, columns["value"], smoothing=smoothing or 0)
    np.testing.assert_allclose(field.at(**places(asked)), peer(table(asked) * scale), atol=1e-9)


def test_degrees_are_laid_out_across_the_180th_meridian():
    columns, asked = scattered(), scattered(seed=1)
    squeeze = [np.cos(np.radians(50 + (columns["y"].min() + columns["y"].max()) / 2)), 1]

    def moved(points):
        return points | {"x": (points["x"] + 355) % 360 - 180, "y": points["y"] + 50}

    expected = RBFInterpolator(table(columns) * squeeze, columns["value"])(table(asked) * squeeze)
    field = field_of(moved(columns), crs=4326, method="spline")
    np.testing.assert_allclose(field.at(**places(moved(asked))), expected, atol=1e-8)


def test_order_units_and_offsets_change_nothing(either_way):
    def moved(columns):
        x, y, t = columns["x"] * 0.3 + 500_000, columns["y"] * 0.3 + 4_400_000, columns["t"] / 12
        return columns | {"x": x, "y": y, "t": t + 1990}

    random, asked = np.random.default_rng(0), places(scattered("xyt"))
    columns = dict(zip("xyt", np.mgrid[:9, :9, :6].reshape(3, -1).astype(float), strict=True))
    columns["value"] = random.normal(size=486)
    shuffled = rows_of(moved(columns), random.permutation(486))
    expected = field_of(columns, method="spline").at(**asked)
    estimates = field_of(shuffled, method="spline").at(**moved(asked))
    np.testing.assert_allclose(estimates, expected, atol=1e-6)


def test_samples_are_reproduced_and_fields_rebuilt(either_way):
    columns, asked = stations(axes="xyz", sites=60), places(scattered("xyzt", 30, seed=1))
    field = field_of(columns, method="spline")
    np.testing.assert_allclose(field.at(**places(columns)), columns["value"], rtol=1e-8)
    for twin in (pickle.loads(pickle.dumps(field)), field_of(columns, **field.settings)):
        np.testing.assert_array_equal(twin.at(**asked), field.at(**asked))
    assert np.isnan(field.at(x=[np.nan, 1], y=1, z=1, t=[1, np.nan])).all()
    assert field.at(x=[], y=[], z=[], t=[]).shape == (0,)


def test_patches_stay_close_to_one_spline_and_leave_no_seams():
    columns, line = scattered(count=spline.MOST_IN_ONE + 1), np.linspace(0.5, 9.5, 5000)
    whole = RBFInterpolator(table(columns), columns["value"])(np.column_stack([line, line]))
    gaps = field_of(columns, method="spline").at(x=line, y=line) - whole
    assert 0 < np.abs(gaps).max() < 0.05  # the noise is 0.1
    assert np.abs(np.diff(gaps)).max() < 1e-3


def test_patches_along_tracks_keep_the_slope_between_them():
    x, y = np.tile(np.linspace(0, 10, 1000), 3), np.repeat([0.0, 5, 10], 1000)
    field = field_of({"x": x, "y": y, "value": x + 2 * y}, method="spline")
    np.testing.assert_allclose(field.at(x=[3, 8], y=[1.5, 7]), [6, 22], atol=1e-6)


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"x": [1], "y": [1], "value": [7]}, 7),
        ({"x": [0, 2], "y": [0, 2], "value": [0, 4]}, 2),
        ({"x": [0, 1, 2, 3], "y": [0, 1, 2, 3], "value": [0, 5, 1, 2]}, 5),
        ({"x": [0, 4, 0], "y": [0, 0, 4], "t": [9] * 3, "value": [0, 8, 1]}, 4),
        ({"x": [0] * 3, "y": [0] * 3, "t": [0, 1, 2], "value": [0, 3, 1]}, 3),
    ],
    ids=["one", "two", "collinear", "one time", "one site"],
)
def test_degenerate_samples_answer_in_the_dimensions_that_exist(columns, expected):
    asked = {axis: {"x": 2, "y": 0, "t": 1}[axis] for axis in places(columns)}
    assert field_of(columns, method="spline").at(**asked) == pytest.approx(expected)


@pytest.mark.parametrize("smoothing", [0, 2])
@pytest.mark.parametrize(
    "columns",
    [
        stations(sites=10, times=3),
        {"x": np.arange(5.0), "y": np.array([0, 0, 3.0, 0, 0]), "value": np.arange(5.0) ** 2},
    ],
    ids=["stations", "all but one in line"],
)
def test_leave_one_out_equals_fitting_again(columns, smoothing):
    points, rows = stdb.PointRelation(**columns), np.arange(len(columns["x"]))
    (result,) = stdb.validate(points, scheme="loo", method="spline", smoothing=smoothing).results
    for row in rows:
        field = field_of(rows_of(columns, rows != row), **result.field.settings)
        assert result.estimates[row] == pytest.approx(field.at(**places(rows_of(columns, row))))


def test_leave_one_out_in_patches_is_near_that_of_one_spline(monkeypatch):
    points = stdb.PointRelation(**scattered(count=700))
    (whole,) = stdb.validate(points, scheme="loo", method="spline").results
    monkeypatch.setattr(spline, "MOST_IN_ONE", 300)
    (local,) = stdb.validate(points, scheme="loo", method="spline").results
    assert 0 < np.abs(local.estimates - whole.estimates).mean() < 0.005


def test_every_command_takes_it(cli, tmp_path):
    x, y = np.mgrid[:5, :5].reshape(2, -1).astype(float)
    stdb.write(stdb.PointRelation(x=x, y=y, value=x + 2 * y), "plane.csv")
    (tmp_path / "zone.csv").write_text('name,wkt\na,"POLYGON ((1 1, 3 1, 3 2, 1 2, 1 1))"\n')

    def run(command, *arguments):
        return cli(command, "plane.csv", *arguments, "--method", "spline", "--smoothing", 1)

    assert float(run("estimate", "--at", "6,0.5").rows[0]["estimate"]) == pytest.approx(7)
    assert float(run("zonal", "zone.csv").rows[0]["mean"]) == pytest.approx(5)
    assert float(run("validate").rows[0]["rmse"]) == pytest.approx(0, abs=1e-9)
    run("grid", "grid.tif", "--res", 2)
    with rasterio.open("grid.tif") as raster:
        np.testing.assert_allclose(raster.read(1), [[7, 9], [3, 5]])
    run("contour", "above.gpkg", "--above", 10)
    assert stdb.read("above.gpkg").columns["area"] == pytest.approx([1])
    run("plot", "map.png")
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "spline", "smoothing": -1}, "must be 0 or more"),
        ({"method": "idw", "smoothing": 1}, "spline.*not to idw"),
        ({"method": "spline", "approach": "reduction"}, "takes time as an axis"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(stdb.StdbError, match=cause):
        field_of(stations(), **options)
