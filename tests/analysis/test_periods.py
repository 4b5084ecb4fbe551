"""``--period``, ``--stat`` and ``--window``, against pandas on the step-by-step output."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely

import stdb
from stdb.analysis import periods, sweep, windows
from stdb_formats.columns import to_floats

CASES = Path(__file__).parents[1] / "cases"
FIRST = np.datetime64("2020-12-20")
ORACLES = {
    "mean": lambda v: v.mean(),
    "sum": lambda v: v.sum(),
    "min": lambda v: v.min(),
    "max": lambda v: v.max(),
    **{f"p{q}": lambda v, q=q: v.quantile(q / 100) for q in (0, 12.5, 50, 98, 100)},
    "highest4": lambda v: v.nlargest(4).iloc[3] if len(v) >= 4 else np.nan,
    "above:3": lambda v: (v > 3).sum(),
    "below:0": lambda v: (v < 0).sum(),
}
STATS = list(ORACLES)
NAMES = [*(stat.replace(":", "_") for stat in STATS), "steps"]


def summary(values):
    values = pd.Series(values).dropna()
    return [*(each(values) if len(values) else np.nan for each in ORACLES.values()), len(values)]


def found(relation):
    return np.column_stack([to_floats(relation.columns[name]) for name in NAMES])


def assert_agree(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-9)


def network(seed, days=110):
    """Rounded values at stations that start, end and miss days, so that the hull changes."""
    random = np.random.default_rng(seed)
    lives = np.sort(random.integers(-40, days + 40, (2, 14)), axis=0)
    each = np.arange(days)[:, None]
    day, site = np.nonzero(
        (random.random((days, 14)) > 0.3) & (lives[0] <= each) & (each <= lives[1])
    )
    x, y = random.uniform(0, 10, (2, 14))[:, site]
    return stdb.PointRelation(x=x, y=y, t=FIRST + day, v=random.normal(2, 3, len(day)).round())


def homes(count=20, **columns):
    x, y = np.random.default_rng(1).uniform(0, 10, (2, count))
    return stdb.PointRelation(x=x, y=y, id=np.arange(count), **columns)


def by_month(steps, value, keys):
    table = pd.DataFrame({name: steps.columns[name] for name in ("id", "time", value)})
    table["month"] = table["time"].dt.to_period("M")
    return [summary(values) for _, values in table.groupby(keys)[value]]


def every_time(field):
    return FIRST + (field.times - to_floats(np.array([FIRST]))).astype(int)


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(sweep, "BLOCK", 70)
    monkeypatch.setattr(periods, "BLOCK", 30)
    monkeypatch.setattr(periods, "_MOST_RANKED", 900)
    monkeypatch.setattr(windows, "_PLACES", 7)


@pytest.fixture
def wet(cli):
    stdb.write(network(0), "wet.csv")
    Path("stays.csv").write_text(
        "x,y,from,to\n5,5,2021-01-05,2021-01-09\n5,5,2021-02-05,2021-01-09\n"
    )


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize(
    ("seed", "method"), [(0, {"approach": "reduction"}), (1, {}), (2, {"method": "nearest"})]
)
def test_statistics_at_places(seed, method):
    field = stdb.interpolate(network(seed), **method)
    daily = stdb.estimate(field, homes(), time=every_time(field))
    monthly = stdb.estimate(field, homes(), period="P1M", stat=STATS)
    assert list(monthly.columns) == ["x", "y", "id", "time", *NAMES]
    assert_agree(found(monthly), by_month(daily, "estimate", ["month", "id"]))
    whole = stdb.estimate(field, homes(), period="all", stat=STATS)
    assert_agree(found(whole), by_month(daily, "estimate", ["id"]))


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("step", [None, 1, "PT8H"])
def test_windows(step):
    field, random = stdb.interpolate(network(3), approach="reduction"), np.random.default_rng(4)
    start = FIRST + random.integers(-20, 120, 20)
    end = start + random.integers(0, 60, 20)
    when = {"time": "2020-11-01/2021-07-01", "step": step}
    steps = stdb.estimate(field, homes(), **when).columns
    days = steps["time"].astype("datetime64[D]")
    expected = [
        summary(steps["estimate"][(steps["id"] == row) & (first <= days) & (days <= last)])
        for row, (first, last) in enumerate(zip(start, end, strict=True))
    ]
    places = homes(since=start, until=end)
    ours = stdb.estimate(field, places, window="since/until", step=step, stat=STATS)
    assert_agree(found(ours), expected)
    means = stdb.estimate(field, places, window=("since", "until"), **when).columns
    assert_agree(np.column_stack([means["estimate"], means["steps"]]), found(ours)[:, [0, -1]])


@pytest.mark.usefixtures("small_blocks")
def test_statistics_of_zones():
    field = stdb.interpolate(network(5, days=50), approach="reduction")
    boxes = shapely.box([1, 5, 20], 3, [5, 9, 21], 7)
    zones = stdb.RegionRelation(name="zones", shapes=boxes, columns={"id": np.arange(3)})
    daily = stdb.zonal(field, zones, time=every_time(field))
    monthly = stdb.zonal(field, zones, period="P1M", stat=STATS)
    assert list(monthly.columns) == ["id", "time", *NAMES, "area", "covered"]
    assert_agree(found(monthly), by_month(daily, "mean", ["id", "month"]))
    assert set(monthly.columns["area"]) == {16, 4}


def test_a_dry_month_takes_no_rain_from_the_next(cli):
    files = CASES / "dry_october.csv", CASES / "dry_october_zone.geojson"
    october = cli("zonal", *files, "--period", "P1M").rows[0]
    assert (october["time"], float(october["mean"]), october["steps"]) == ("2016-10-01", 0, "31")


def test_a_grid_has_a_layer_per_statistic():
    field, cells = stdb.interpolate(network(6), approach="reduction"), {"res": 2.5}
    daily = stdb.grid(field, **cells, time=every_time(field)).values
    expected = np.transpose([summary(cell) for cell in daily.reshape(len(daily), -1).T])
    layers = stdb.grid(field, **cells, period="all", stat=STATS).to_xarray()
    assert_agree([layers[name].values.ravel() for name in NAMES[:-1]], expected[:-1])
    assert_agree(
        stdb.grid(field, **cells, period="all").to_xarray()["v"].values.ravel(), expected[0]
    )


def test_contours_and_plots_of_a_statistic():
    x, y, t = (axis.ravel() for axis in np.meshgrid([0, 4], [0, 4], [0, 1, 2]))
    field = stdb.interpolate(stdb.PointRelation(x=x, y=y, t=t, v=x * (t + 1)), approach="reduction")
    assert stdb.contour(field, above=6, period="all").columns["area"] == pytest.approx([4], 1e-12)
    assert stdb.contour(field, above=6, stat="max").columns["area"] == pytest.approx([8], 1e-3)
    figure = stdb.plot(field, period="all", stat="above:5")
    assert figure.get_suptitle() == "steps with v above 5 · 0 to 2"
    assert set(np.unique(figure.axes[0].images[0].get_array().compressed())) == {0, 1, 2}


def test_directions_are_averaged_as_vectors():
    x, y, t = (axis.ravel() for axis in np.meshgrid([0, 4], [0, 4], [0, 1]))
    field = stdb.interpolate(stdb.PointRelation(x=x, y=y, t=t, v=350 - 330 * t), circular=True)
    here = stdb.PointRelation(x=[1], y=[1], a=[0], b=[1])
    assert stdb.estimate(field, here, stat="mean").columns["mean"] == pytest.approx([5])
    assert stdb.estimate(field, here, window="a/b").columns["estimate"] == pytest.approx([5])
    with pytest.raises(stdb.StdbError, match="no order"):
        stdb.estimate(field, here, stat="max")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("estimate --at 5,5 --stat p101", "--stat must be"),
        ("estimate --at 5,5 --stat highest0", "--stat must be"),
        ("estimate --at 5,5 --stat above:nan", "--stat must be"),
        ("estimate --at 5,5 --stat max --error", "give no --stat"),
        ("estimate --at 5,5 --stat average", "--stat must be"),
        ("estimate --at 5,5 --period all --t-col none --value v", "v has none"),
        ("estimate --at 5,5 --period P1M --time 2030-01-01/2030-02-01", "no sampled time"),
        ("estimate --points stays.csv --window from/to", "row 2 of stays runs from 2021-02-05 to"),
        ("estimate --points stays.csv --window from/until", "no column 'until'"),
        ("estimate --points stays.csv --window from", "two columns"),
        ("estimate --points stays.csv --window from/to --period all", "not both"),
        ("contour a.geojson --above 1 --stat min --stat max", "one --stat"),
    ],
)
def test_bad_requests(cli, wet, command, message):
    name, *rest = command.split()
    code = 1 if message.startswith(("no ", "row")) else 2
    assert message in cli(name, "wet.csv", *rest, code=code).stderr


def test_what_has_no_step_is_pointed_out(cli, wet):
    when = "--time", "2021-01-05", "--time", "2021-04-05", "--period", "P1M"
    assert "2 periods with no step" in cli("estimate", "wet.csv", "--at", "5,5", *when).stderr
    Path("stays.csv").write_text("x,y,from,to\n5,5,2030-01-05,2030-01-09\n5,5,,2021-01-09\n")
    result = cli(
        "estimate", "wet.csv", "--points", "stays.csv", "--window", "from/to", "--stat", "above:1"
    )
    assert [(row["above_1"], row["steps"]) for row in result.rows] == [("", "0")] * 2
    assert "no step lies in 1 window" in result.stderr
    assert "lacks the start or the end of 1 window" in result.stderr


def test_days_start_at_the_midnight_of_a_given_clock(cli):
    hours = pd.date_range("2021-11-06 05:00", periods=60, freq="h", tz="America/Chicago")
    rows = [f"{x},{y},{t.isoformat()},{t.day}" for t in hours for x, y in ((0, 0), (4, 0), (0, 4))]
    Path("hours.csv").write_text("\n".join(["x,y,time,v", *rows]))
    options = "--at", "1,1", "--period", "P1D", "--stat", "mean", "--timezone", "America/Chicago"
    days = [
        (float(row["mean"]), row["steps"]) for row in cli("estimate", "hours.csv", *options).rows
    ]
    assert days == [(6, "19"), (7, "25"), (8, "16")]


def test_regions_keep_their_own_statistics(cli):
    rows = [(0, 1, 4), (0, 2, 9), (0, 3, 2), (1, 2, 1), (1, 3, 7)]
    lines = [f'{x},"{shapely.box(x, 0, x + 1, 3)}",{t},{v}' for x, t, v in rows]
    Path("fields.csv").write_text("\n".join(["id,wkt,t,v", *lines]))
    bands = stdb.contour(stdb.read("fields.csv"), levels=[8], stat="max")
    assert shapely.bounds(bands.shapes).tolist() == [[1, 0, 2, 3], [0, 0, 1, 3]]


@pytest.mark.parametrize("method", [{"approach": "reduction"}, {}, {"method": "natural"}])
@pytest.mark.parametrize("shapes", [((5,), (5,), (6, 1)), ((4, 1, 1), (3,), (6, 1))])
def test_places_that_broadcast_against_times(method, shapes):
    field, random = stdb.interpolate(network(7), **method), np.random.default_rng(8)
    x, y = (random.uniform(2, 8, shape) for shape in shapes[:2])
    x.flat[0], t = np.nan, FIRST + random.integers(-9, 120, shapes[2])
    whole = dict(zip("xyt", np.broadcast_arrays(x, y, t), strict=True))
    for ask in (field.at, field.error_at)[: 1 + field.has_error]:
        assert np.isfinite(ask(**whole)).any()
        assert_agree(ask(x=x, y=y, t=t), ask(**whole))
