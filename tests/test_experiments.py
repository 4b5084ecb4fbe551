"""The papers' experiments and figures, and the error-distance field of any method."""

import pickle

import numpy as np
import pytest
import shapely

import stdb
from stdb.plotting.validation import plot_validation
from stdb_formats.columns import take
from tests.support import EXAMPLES, SAMPLES


def stations(times=6):
    random = np.random.default_rng(1)
    x, y = np.repeat(random.uniform(0, 10, (2, 20)), times, axis=1)
    t = np.tile(np.arange(times), 20)
    return stdb.PointRelation(x=x, y=y, t=t, v=np.sin(x / 3) + y / 5 + np.cos(t))


@pytest.mark.parametrize("method", ["idw", "shape"])
def test_the_error_at_held_out_sites_is_of_the_true_size(method):
    ozone = stdb.read(SAMPLES / "ozone.csv")
    held = np.unique(ozone.columns["site"], return_inverse=True)[1] % 5 == 0
    training, places = (ozone.replace(columns=take(ozone.columns, rows)) for rows in (~held, held))
    found = stdb.estimate(training, places, method=method, error=True).columns
    true = np.abs(found["estimate"] - found["ozone"])
    assert (np.isnan(true) == np.isnan(found["error"])).all()
    assert 1 / 1.5 < np.nanmean(found["error"]) / np.nanmean(true) < 1.5


@pytest.mark.parametrize("method", ["shape", "idw", "nearest", "spline"])
@pytest.mark.parametrize("times", [1, 3])
def test_an_error_is_zero_at_samples_and_changes_no_estimate(method, times):
    points = stations(times)
    at_samples = stdb.estimate(points, points, method=method, error=True).columns
    assert not at_samples["error"].any()
    plain, with_error = (
        stdb.grid(points, res=1, time=0, method=method, error=error) for error in (False, True)
    )
    np.testing.assert_array_equal(plain.values, with_error.values)
    assert plain.errors is None
    assert (np.isfinite(plain.values) == (pickle.loads(pickle.dumps(with_error)).errors > 0)).all()


def test_the_error_of_the_nearest_on_a_ramp_is_its_slope_times_the_distance(cli, tmp_path):
    (tmp_path / "ramp.csv").write_text("x,y,v\n0,0,0\n10,0,30\n")
    found = cli("estimate", "ramp.csv", "--at", "-2,0", "--method", "nearest", "--error")
    assert float(found.rows[0]["error"]) == pytest.approx(3 * 2)
    cli("plot", "ramp.csv", "error.png", "--method", "idw", "--error")


def test_the_error_of_directions_is_the_short_way_round():
    points = stdb.PointRelation(x=[0, 10], y=[0, 0], v=[359, 1])
    place = stdb.PointRelation(x=[-5], y=[0])
    found = stdb.estimate(points, place, method="nearest", circular=True, error=True)
    assert found.columns["error"][0] == pytest.approx(1)


def test_an_error_needs_samples():
    with pytest.raises(stdb.StdbError, match="needs the points"):
        stdb.grid(stdb.to_voronoi(stations(1)), res=1, time=0, error=True)


def test_both_approaches_are_scored_as_each_is_alone(cli, tmp_path):
    stdb.write(stations(), tmp_path / "s.csv")
    asked = "validate", "s.csv", "--method", "idw", "--method", "natural"
    both = cli(*asked, "--approach", "extension", "--approach", "reduction")
    scores = {(row["method"], row["approach"]): row["rmse"] for row in both.rows}
    assert len(scores) == 3
    assert "left out natural by extension" in both.stderr
    for approach in ("extension", "reduction"):
        (alone,) = cli(*asked[:4], "--approach", approach).rows
        assert "approach" not in alone
        assert scores["idw", approach] == alone["rmse"]


def test_a_flag_of_one_value_given_twice_gets_a_note(cli):
    asked = "estimate", EXAMPLES / "uv_filter.csv", "--at", "3,3", "--at", "4,4", "--method", "idw"
    once, twice = cli(*asked, "--power", "1"), cli(*asked, "--power=3", "--power", "1")
    assert twice.stdout == once.stdout
    assert "--power takes one value but is given 2; using the last, '1'" in twice.stderr
    assert "takes one value" not in once.stderr


def test_experiments_are_drawn():
    asked = {"methods": "idw", "approaches": ["extension", "reduction"]}
    validation = stdb.validate(stations(4), experiment="aggregation", **asked)
    columns, axes = validation.experiment.columns, plot_validation(validation).axes[0]
    line, dots = axes.lines[:2]
    best = columns["mae"][columns["approach"] == validation.results[0].approach]
    assert dots.get_xydata().tolist() == [[step, mae] for step, mae in enumerate(best, 1)]
    fitted = np.polyval(np.polyfit([1, 2, 3], best, 1), [1, 2, 3])
    assert line.get_ydata() == pytest.approx(fitted)
    assert len(axes.lines) == 4

    validation = stdb.validate(stations(2), experiment="rescaling", methods="idw")
    (dots,) = plot_validation(validation).axes[1].lines
    assert list(dots.get_xdata()) == list(validation.experiment.columns["rmse"])


def test_discrete_neighbours_are_validated_and_drawn_as_they_are_gridded(cli, tmp_path):
    points, asked = stations(2), {"method": "natural", "discrete": True, "res": 0.5}
    grid = stdb.grid(points, time=1, **asked)
    x, y = (axis.ravel() for axis in np.meshgrid(grid.x, grid.y))
    cells = stdb.PointRelation(x=x, y=y, t=np.ones(len(x)), v=grid.values.ravel())
    (result,) = stdb.validate(points, test=cells, **asked).results
    assert (result.answered, result.rmse, result.options["res"]) == (len(x), 0, 0.5)
    image = stdb.plot(points, time=1, **asked).axes[0].images[0].get_array()
    assert set(image.compressed()) == set(grid.values.astype(np.float32).ravel())

    stdb.write(points, tmp_path / "s.csv")
    flags = "--method", "natural", "--discrete"
    for scheme in ("sites", "loo"):
        (row,) = cli("validate", "s.csv", *flags, "--res", 0.5, "--scheme", scheme).rows
        assert int(row["answered"]) >= 40
    assert "--res sets that" in cli("plot", "s.csv", "d.png", *flags, "--error").stderr
    assert "needs --discrete" in cli("plot", "s.csv", "e.png", "--res", 1, code=2).stderr


@pytest.mark.parametrize("lowest", [-9, 1])
def test_bars_stay_in_the_picture_and_clear_of_each_other(lowest):
    random = np.random.default_rng(2)
    x, y = np.divmod(np.arange(93), 7) + random.uniform(-0.3, 0.3, (2, 93))
    points = stdb.PointRelation(x=x, y=y, v=random.uniform(lowest, 5, 93))
    axes = stdb.plot(points, style="bars", method="nearest").axes[0]
    bars = [shapely.Polygon(path.vertices) for path in axes.collections[0].get_paths()]
    assert len(bars) == 93
    assert shapely.box(*axes.viewLim.extents).contains(whole := shapely.union_all(bars))
    assert whole.area == pytest.approx(shapely.area(bars).sum())


def test_a_solid_has_the_outline_of_its_tuples():
    county = stdb.read(f"{EXAMPLES / 'exposure.mlpq'}:County")
    (image,) = stdb.plot(county).axes[0].images
    slab, tower = [(0, 6), (0, 3), (0, 5 / 6)], [(2, 4), (1, 2), (0, 2)]
    parts = [np.stack(np.meshgrid(*box), -1).reshape(-1, 3) for box in (slab, tower)]
    parts.append(np.array([(2, 1, 2), (4, 1, 2), (2, 2, 2), (4, 2, 2), (3, 1.5, 3)]))
    shadows = [shapely.multipoints(p[:, [0, 2]] + p[:, 1:2] * [0.42, 0.36]) for p in parts]
    outline = shapely.union_all(shapely.convex_hull(shadows)).area / 6.36**2  # the view's width
    _, right, _, top = image.get_extent()
    assert image.get_array()[..., 3].mean() * right * top == pytest.approx(outline, rel=0.01)
    assert not stdb.plot(county, style="map").axes[0].images
    with pytest.raises(stdb.StdbError, match="draws linear tuples"):
        stdb.plot(stations(), style="solid")
