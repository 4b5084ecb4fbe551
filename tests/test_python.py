"""What Python callers get beyond the commands."""

import dataclasses
import inspect
import pydoc
import sys
from typing import get_args

import numpy as np
import pyproj
import pytest
import xarray
from matplotlib.figure import Figure

import stdb
from stdb.interpolation.settings import OPTIONS, MethodOptions
from stdb.reading.options import Reading, ReadingOptions
from stdb_formats.limits import LIMITS, LimitOptions

FUNCTIONS = [name for name in stdb.__all__ if name.islower()]


@pytest.fixture
def points():
    x, y = np.tile([0, 10, 0, 10], 2), np.tile([0, 0, 5, 5], 2)
    t = np.repeat(np.array(["2020-01-01", "2020-01-03"], "M8[D]"), 4)
    return stdb.PointRelation(x=x, y=y, t=t, crs="EPSG:32615", ozone=x + 2.0 * y + np.arange(8))


def test_editors_see_the_options_that_are_declared():
    assert MethodOptions.__annotations__.keys() == OPTIONS.keys()
    for name, option in OPTIONS.items():
        assert option.type in get_args(MethodOptions.__annotations__[name]), name
    assert ReadingOptions.__annotations__.keys() == {f.name for f in dataclasses.fields(Reading)}
    assert LimitOptions.__annotations__.keys() == LIMITS.keys()


@pytest.mark.parametrize("name", FUNCTIONS)
def test_help_explains_each_option_and_has_an_example(name):
    function = getattr(stdb, name)
    shown = pydoc.plain(pydoc.render_doc(function))
    assert f"stdb.{name}(" in shown.partition(">>>")[2]
    for option in inspect.signature(function).parameters.values():
        assert option.kind is not option.VAR_KEYWORD or name == "query"
        if option.kind is option.KEYWORD_ONLY:
            assert f"  {option.name}: " in shown or f"``{option.name}" in shown, option.name


def test_the_version_is_the_command_s(cli):
    assert cli("--version").stdout.split()[-1] == stdb.__version__


def test_a_dataset_is_what_xarray_reads_from_the_netcdf_file(points, tmp_path):
    kriging = {"method": "kriging", "variogram": "exponential(sill=9, range=30)", "time_scale": 1}
    grid = stdb.grid(points, res=2.5, time=["2020-01-01", "2020-01-02"], **kriging)
    stdb.write(grid, tmp_path / "grid.nc")
    dataset = grid.to_xarray()
    with xarray.open_dataset(tmp_path / "grid.nc") as written:
        xarray.testing.assert_allclose(dataset.drop_vars("crs"), written.drop_vars("crs"))
    assert list(dataset) == ["ozone", "ozone_error"]
    mapping = dataset[dataset.ozone.grid_mapping]
    assert pyproj.CRS.from_cf(mapping.attrs).to_epsg() == 32615


def test_a_dataset_with_levels_and_no_crs():
    points = stdb.PointRelation(x=[0, 2, 0, 2], y=[0, 0, 2, 2], z=[0] * 4, v=[3.0] * 4)
    grid = stdb.grid(points, res=1, z=[0, 1], method="nearest")
    (values,) = grid.to_xarray().values()
    assert values.dims == ("z", "y", "x")
    assert (values == 3).all()


def test_a_dataset_needs_xarray(points, monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(stdb.StdbError, match=r"needs xarray.*\[xarray\]"):
        stdb.grid(points, res=1, time="2020-01-01").to_xarray()


@pytest.mark.parametrize("style", ["map", "slices", "bars", "series"])
def test_a_plot_fills_only_the_axes_it_is_given(points, style):
    figure = Figure()
    other, ax = figure.subfigures(2)[0].subplots(1, 2)
    at = [(1, 1), (8, 4)] if style == "series" else None
    assert stdb.plot(points, style=style, at=at, ax=ax) is figure
    figure.draw_without_rendering()
    assert ax.has_data()
    assert "ozone" in ax.get_title("left")
    assert not (other.has_data() or figure.texts or figure.legends)


def test_axes_hold_one_still_picture(points, tmp_path):
    ax = Figure().add_subplot()
    with pytest.raises(stdb.StdbError, match="one map, not 2; give one time="):
        stdb.plot(points, time=["2020-01-01", "2020-01-02"], ax=ax)
    with pytest.raises(stdb.StdbError, match=r"can be written as \.png"):
        stdb.plot(points, tmp_path / "a.gif", ax=ax)
    with pytest.raises(stdb.StdbError, match="one Matplotlib Axes"):
        stdb.plot(points, ax=[ax])
    assert not ax.has_data()
