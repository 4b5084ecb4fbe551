import csv
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import ConvexHull

import stdb
from stdb import PointRelation, StdbError
from stdb.constraints.tuples import exact
from stdb.interpolation import shape
from stdb.interpolation.samples import gather_samples
from stdb.interpolation.settings import Method
from stdb.relations.mesh_field import MeshField, surface_relation
from tests.support import EXAMPLES, shared

approaches = pytest.mark.parametrize("approach", ["extension", "reduction"])


def stations(space="xy", sites=25, steps=6, missing=0.25, seed=0):
    """Made-up columns of fixed stations, some of whose samples are missing."""
    random = np.random.default_rng(seed)
    columns = {axis: np.repeat(random.uniform(0, 100, sites), steps) for axis in space}
    columns |= {
        "t": np.tile(np.arange(steps, dtype=float), sites),
        "v": random.random(sites * steps),
    }
    kept = random.random(sites * steps) >= missing
    return {name: column[kept] for name, column in columns.items()}


def probes(space="xy", count=300):
    random = np.random.default_rng(9)
    return {axis: random.uniform(0, 100, count) for axis in space} | {
        "t": random.integers(-1, 12, count) / 2
    }


def test_worked_triangle():
    field = stdb.interpolate(PointRelation(x=[0, 10, 10], y=[0, 0, 5], v=[1, 2, 3]))
    assert field.at(x=8, y=2) == pytest.approx(2.2)
    assert np.isnan(field.at(x=2, y=4))


def test_worked_tetrahedron():
    points = PointRelation(x=[8, 0, 20, 10], y=[5, 6, 10, 0], t=[10, 0, 0, 0], v=[1, 2, 3, 4])
    assert stdb.interpolate(points).at(x=10, y=4, t=4) == pytest.approx(2.495)


def test_worked_ultraviolet_planes():
    _, y, t, u = np.loadtxt(EXAMPLES / "uv_incoming.csv", delimiter=",", skiprows=1).T
    planes = []
    for each in surface_relation(stdb.interpolate(PointRelation(x=y, y=t, u=u))).tuples:
        terms, _, bound = each.linear[-1]
        planes.append(np.array([-dict(terms)["x"], -dict(terms)["y"], bound]) / dict(terms)["u"])
    expected = [[-0.739550, -1.446945, 61.446945], [2.712766, 1.063830, -38.670213]]
    np.testing.assert_allclose(sorted(map(list, planes)), expected, atol=1e-6)


@pytest.mark.parametrize("space", ["xy", "xyz"])
def test_tuples_hold_their_corners_exactly(space):
    field = stdb.interpolate(PointRelation(**stations(space, sites=6, steps=3)))
    relation = surface_relation(field)
    assert relation.variables == (*space, "t", "v") and len(relation) == len(field.simplices)
    assert relation.tuples[-1] == list(relation.tuples)[-1]
    for each, cell in zip(relation.tuples, field.simplices, strict=True):
        for corner, vertex in enumerate(cell):
            numbers = map(exact, [*field.vertices[vertex], field.values[vertex]])
            at = dict(zip(relation.variables, numbers, strict=True))
            slacks = [c.bound - sum(k * at[name] for name, k in c.terms) for c in each.linear]
            assert slacks.pop(corner) > 0 and not any(slacks)


def test_arrays_round_trip_and_damage_is_refused():
    field = stdb.interpolate(PointRelation(**stations()))
    arrays = field.to_arrays()
    np.testing.assert_equal(
        MeshField.from_arrays(field.domain, arrays, {}).at(**probes()), field.at(**probes())
    )
    for name, damage in [
        ("simplices", arrays["simplices"] + 1),
        ("simplices", arrays["simplices"] * 1.0),
        ("neighbours", arrays["neighbours"] - 1),
        ("vertices", arrays["vertices"][:, :2]),
        ("vertices", arrays["vertices"] * np.nan),
        ("values", arrays["values"][1:]),
    ]:
        with pytest.raises(StdbError, match="damaged"):
            MeshField.from_arrays(field.domain, arrays | {name: damage}, {})


def test_a_stored_mesh_needs_no_compiler():
    script = "import sys, stdb.relations.mesh_field; assert not {'numba', 'scipy'} & {*sys.modules}"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@approaches
def test_a_linear_field_on_a_shuffled_grid_is_exact_everywhere(approach):
    random = np.random.default_rng(0)
    x, y, t = random.permutation(np.indices((5, 4, 3)).reshape(3, -1), axis=1) * 0.1
    field = stdb.interpolate(PointRelation(x=x, y=y, t=t, v=2 * x - y + 3 * t), approach=approach)
    x, y, t = np.indices((9, 7, 5)) * 0.05
    np.testing.assert_allclose(field.at(x=x, y=y, t=t), 2 * x - y + 3 * t, atol=1e-14)


@approaches
def test_a_constant_stays_that_constant(approach):
    columns = stations()
    field = stdb.interpolate(
        PointRelation(**columns | {"v": columns["v"] * 0 + 0.1}), approach=approach
    )
    values = field.at(**probes())
    assert set(values[~np.isnan(values)]) == {0.1}


def test_dense_samples_at_utm_offsets_are_all_reproduced():
    x, y, v = np.random.default_rng(0).uniform(0, 100, (3, 10_000))
    x, y = x + 500_000, y + 4_500_000
    assert (stdb.interpolate(PointRelation(x=x, y=y, v=v)).at(x=x, y=y) == v).all()


@approaches
def test_order_units_and_offsets_change_nothing(approach):
    def moved(columns):
        x, y, t = (columns[axis] for axis in "xyt")
        return columns | {"x": x * 3.28 + 5e5, "y": y * 3.28 + 4e6, "t": t * 12 + 1990}

    columns = stations()
    expected = stdb.interpolate(PointRelation(**columns), approach=approach).at(**probes())
    other = PointRelation(**{name: column[::-1] for name, column in moved(columns).items()})
    found = stdb.interpolate(other, approach=approach).at(**moved(probes()))
    np.testing.assert_allclose(found, expected, atol=1e-8)


def test_answers_are_pinned():
    x, y, t = np.indices((3, 3, 3)).reshape(3, -1)
    field = stdb.interpolate(PointRelation(x=x, y=y, t=t, v=x * y * t + x * x))
    assert field.settings == {"method": "shape", "approach": "extension", "time_scale": 10.0}
    found = field.at(x=[0.3, 1.6, 1.2, 0.7], y=[0.4, 1.5, 0.6, 1.1], t=[0.5, 1.3, 1.7, 0.2])
    np.testing.assert_allclose(found, [0.3, 5.8, 3.2, 0.7])


def test_rows_at_one_place_are_averaged_also_if_rounding_parts_them(caplog):
    points = PointRelation(x=[0.1 + 0.2, 0.3, 0.3, 1, 0], y=[0, 0, 0, 1, 1], v=[1, 2, 6, 0, np.nan])
    samples, sample_of = gather_samples(points)
    assert samples.values.tolist() == [3, 0] and sample_of.tolist() == [0, 0, 0, 1, -1]
    assert "averaged 3 rows" in caplog.text and "left out 1 row" in caplog.text


def test_the_default_time_scale():
    x = np.arange(5) * 2.0
    repeated = PointRelation(x=np.repeat(x, 4), y=np.zeros(20), t=[0, 1, 2, 400] * 5, v=np.ones(20))
    once = PointRelation(x=x, y=x * 0, t=[0, 1, 2, 3, 400], v=x)
    assert gather_samples(once)[0].time_scale == 10 * 2 / 400
    assert gather_samples(repeated)[0].time_scale == 10 * 2 / np.median([1, 1, 398, 400])


@approaches
def test_samples_across_the_180th_meridian(approach):
    def at(centre, wrap):
        def shifted(columns):
            x = columns["x"] / 10 - 5 + centre
            return columns | {"x": (x + 180) % 360 - 180 if wrap else x, "y": columns["y"] / 10}

        points = PointRelation(**shifted(stations()), crs=4326)
        return stdb.interpolate(points, approach=approach).at(**shifted(probes()))

    assert np.isfinite(at(0, False)).sum() > 100
    np.testing.assert_allclose(at(180, True), at(0, False), atol=1e-9)


@pytest.mark.parametrize(("north", "noted"), [(42, False), (70, True)])
def test_a_distorted_frame_draws_a_note(caplog, north, noted):
    stdb.interpolate(PointRelation(x=[0, 9, 5], y=[35, 35, north], v=[1, 2, 3], crs=4326))
    assert ("dst_crs=" in caplog.text) == noted


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"x": [0, 1], "y": [0, 1]}, "2 samples, and 3 are needed"),
        ({"x": [0, 0.1, 0.3], "y": [0, 0.7, 2.1]}, "on one line"),
        ({"x": [0, 1, 2], "y": [5, 5, 5]}, "the same y"),
        ({"x": [0, 1, 0, 1], "y": [0, 0, 1, 1], "z": [2] * 4}, "the same z; leave out z_col="),
        ({"x": [0, 1, 0, 1], "y": [0, 1, 0, 1], "t": [0, 0, 1, 1]}, r"one line in \(x, y\)"),
        ({"x": [0, 1, 0, 1], "y": [0, 0, 1, 1], "t": [0, 0, 1, 1]}, "in one plane"),
    ],
)
def test_a_missing_dimension_is_named(columns, cause):
    with pytest.raises(StdbError, match=cause):
        stdb.interpolate(PointRelation(**columns, v=np.arange(len(columns["x"]))))


def test_a_single_time_answers_at_that_time():
    field = stdb.interpolate(PointRelation(x=[0, 10, 10], y=[0, 0, 5], t=[7] * 3, v=[1, 2, 3]))
    np.testing.assert_allclose(field.at(x=8, y=2, t=[7, 7.1]), [2.2, np.nan])
    assert field.at_time(7).at(x=8, y=2) == pytest.approx(2.2) and field.at_time(8) is None


@pytest.mark.parametrize("space", ["xy", "xyz"])
def test_reduction_equals_scipy_on_the_sites_of_each_time(space):
    columns, asked = stations(space), probes(space)
    found = stdb.interpolate(PointRelation(**columns), approach="reduction").at(**asked)
    sites, site_of = np.unique(
        np.column_stack([columns[a] for a in space]), axis=0, return_inverse=True
    )
    for time in np.unique(asked["t"]):
        series = [
            (columns["t"][site_of == s], columns["v"][site_of == s]) for s in range(len(sites))
        ]
        values = np.array([np.interp(time, *each, left=np.nan, right=np.nan) for each in series])
        rows, present = asked["t"] == time, ~np.isnan(values)
        expected = np.nan
        if present.any():
            expected = LinearNDInterpolator(sites[present], values[present])(
                *(asked[a][rows] for a in space)
            )
        np.testing.assert_allclose(found[rows], expected, atol=1e-12)


def test_reduction_reproduces_samples_that_are_alone_at_their_time():
    x, y, v = np.random.default_rng(0).random((3, 12))
    t = np.array([0, 1, 1, 2, 2, 2, 3, 4, 5, 5, 5, 5])
    field = stdb.interpolate(PointRelation(x=x, y=y, t=t, v=v), approach="reduction")
    assert (field.at(x=x, y=y, t=t) == v).all()


@approaches
def test_series_equal_single_estimates_also_after_pickling(approach):
    field = stdb.interpolate(PointRelation(**stations()), approach=approach)
    asked, times = probes(), np.array([-1, 0, 0.5, 1, 3, 2.25, 5, np.nan, 4])
    asked["x"][0] = np.nan
    expected = field.at(x=asked["x"], y=asked["y"], t=times[:, None])
    series = pickle.loads(pickle.dumps(field)).series(np.column_stack([asked["x"], asked["y"]]))
    np.testing.assert_equal(
        np.vstack([series(times[:4]).values, series(times[4:]).values]), expected
    )
    assert field.series(np.empty((0, 2)))(times).values.shape == (9, 0)


@approaches
def test_leave_one_out_equals_fitting_again(approach):
    columns = stations(sites=15, steps=4)
    if approach == "extension":  # ties are broken by rank, which a new fit would count anew
        columns["x"] = columns["x"] + np.random.default_rng(0).random(len(columns["x"]))
        columns["t"] = columns["t"] + np.random.default_rng(1).random(len(columns["x"]))
    samples = gather_samples(PointRelation(**columns))[0]
    method, rows = Method(approach=approach, time_scale=30), np.arange(len(samples))
    expected = [
        shape.fit(samples.select(rows != i), method).evaluate(samples.points[[i]])[0] for i in rows
    ]
    assert 10 < np.isfinite(expected).sum() < len(rows)
    np.testing.assert_allclose(
        shape.fit(samples, method).leave_one_out().values, expected, atol=1e-10
    )


def test_the_us_ozone_network():
    with shared("reference/ozone_us_1994_1999.csv").open() as file:
        rows = [
            [row[name] for name in ("lon", "lat", "year", "ozone")] for row in csv.DictReader(file)
        ]
    table = np.array(rows, float)
    x, y, t, v = table.T
    field = stdb.interpolate(PointRelation(x=x, y=y, t=t, v=v, crs=4326))
    assert (field.at(x=x, y=y, t=t) == v).all()
    corners = field.vertices[field.simplices]
    volumes = np.linalg.det(corners[:, 1:] - corners[:, :1]) / 6
    assert volumes.min() > 1e-9
    assert volumes.sum() == pytest.approx(ConvexHull(table[:, :3]).volume, rel=1e-12)

    random = np.random.default_rng(0)
    x, y, t, v = random.permutation(table).T
    in_months = stdb.interpolate(PointRelation(x=x, y=y, t=t * 12, v=v, crs=4326))
    assert (
        np.unique(np.sort(in_months.simplices), axis=0)
        == np.unique(np.sort(field.simplices), axis=0)
    ).all()
    x, y, t = random.uniform(field.domain.lower, field.domain.upper, (20_000, 3)).T
    np.testing.assert_allclose(
        in_months.at(x=x, y=y, t=t * 12), field.at(x=x, y=y, t=t), atol=1e-12
    )
