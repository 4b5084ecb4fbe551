import pickle

import numpy as np
import pytest
import shapely

import stdb
from stdb import PointRelation, StdbError
from stdb.interpolation import natural
from stdb.interpolation.discrete import discrete_grid
from stdb.interpolation.samples import gather_samples
from stdb.interpolation.settings import Method
from tests.interpolation.test_shape import probes, stations


def plane(sites, values):
    return stdb.interpolate(PointRelation(x=sites[:, 0], y=sites[:, 1], v=values), method="natural")


def stolen_shares(sites, place):
    """Sibson's weights by their definition, from two Voronoi diagrams."""
    box = shapely.box(-1e4, -1e4, 1e4, 1e4)
    before, after = (
        shapely.get_parts(
            shapely.voronoi_polygons(shapely.multipoints(p), extend_to=box, ordered=True)
        )
        for p in (sites, [*sites, place])
    )
    return shapely.area(shapely.intersection(before, after[-1])) / after[-1].area


def test_agrees_with_startinpy():
    startinpy = pytest.importorskip("startinpy")
    random = np.random.default_rng(0)
    samples, places = random.random((200, 3)), random.random((2000, 2))
    peer = startinpy.DT()
    peer.snap_tolerance = 1e-12
    peer.insert(samples)
    found = plane(samples[:, :2], samples[:, 2]).evaluate(places)
    np.testing.assert_allclose(found, peer.interpolate({"method": "NNI"}, places), atol=1e-8)


@pytest.mark.parametrize(("turn", "offset"), [(0, 0), (0.4, 0), (0.4, 4.5e6)])
def test_a_linear_field_is_exact_on_sites_edges_and_the_hull(turn, offset):
    def lattice(count):
        rotation = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
        return np.indices((count, count)).reshape(2, -1).T * (40 / (count - 1)) @ rotation

    sites, places = lattice(5), lattice(17)
    field = plane(sites + offset, sites @ [2, -3])
    np.testing.assert_allclose(field.evaluate(places + offset), places @ [2, -3], atol=1e-7)
    values, errors = field.evaluate_with_error(sites + offset)
    assert (values == sites @ [2, -3]).all() and not errors.any()


def test_the_centre_of_a_circle_of_sites_has_their_mean():
    angles, values = np.linspace(0, 2 * np.pi, 60, endpoint=False), np.arange(60.0) ** 2
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    assert plane(ring, values).at(x=0, y=0) == pytest.approx(values.mean())
    left_out = plane(np.vstack([[0, 0], ring]), [0, *values]).without_each()
    assert left_out[~np.isnan(left_out)] == pytest.approx([values.mean()])


def test_the_error_follows_its_definition():
    # Each corner of the square has the one inner site near it as its only neighbour with a rate.
    inner = np.array([[2, 2.1], [2.2, 8], [8, 2.3], [8.1, 7.8]])
    sites = np.vstack([inner, [[0, 0], [0, 10], [10, 0], [10, 10]]])
    values = np.random.default_rng(0).random(8)
    rates = np.zeros(8)
    for i in range(4):
        others = np.arange(8) != i
        shares = stolen_shares(sites[others], sites[i])
        distance = shares @ np.hypot(*(sites[others] - sites[i]).T)
        rates[i] = abs(values[i] - shares @ values[others]) / distance
    cells = shapely.voronoi_polygons(shapely.multipoints(sites), ordered=True).geoms
    for i in range(4, 8):
        rates[i] = rates[:4][shapely.intersects(cells[i], list(cells)[:4])].mean()
    field = plane(sites, values)
    for place in ([5, 5], [1, 4], [9, 9.5]):
        shares = stolen_shares(sites, place)
        expected = shares @ values, (shares @ rates) * (shares @ np.hypot(*(sites - place).T))
        np.testing.assert_allclose(
            np.ravel(field.evaluate_with_error(np.array([place], float))), expected
        )


def test_reduction_is_the_plane_at_each_time():
    columns, asked = stations(missing=0), probes()
    gone = (columns["x"] < 30) & (columns["t"] > 2)
    columns = {name: column[~gone] for name, column in columns.items()}
    field = pickle.loads(pickle.dumps(stdb.interpolate(PointRelation(**columns), method="natural")))
    places = np.column_stack([asked["x"], asked["y"]])
    sites = np.column_stack([columns["x"], columns["y"]])
    at = [
        plane(sites[columns["t"] == t], columns["v"][columns["t"] == t]).evaluate_with_error(places)
        for t in (1, 3, 4)
    ]
    expected = np.stack([at[0], np.mean(at[1:], axis=0)], axis=1)
    np.testing.assert_allclose(field.series(places)(np.array([1, 3.5])), expected, atol=1e-12)
    given = {"x": asked["x"], "y": asked["y"], "t": [[1], [3.5]]}
    np.testing.assert_allclose([field.at(**given), field.error_at(**given)], expected, atol=1e-12)


@pytest.mark.parametrize("kind", ["scattered", "grid", "stations"])
def test_leave_one_out_equals_fitting_again(kind):
    random = np.random.default_rng(0)
    x, y = np.indices((6, 5)).reshape(2, -1) * 0.1 if kind == "grid" else random.random((2, 30))
    columns = (
        stations(sites=12, steps=4)
        if kind == "stations"
        else {"x": x, "y": y, "v": random.random(30)}
    )
    samples, method = gather_samples(PointRelation(**columns))[0], Method(method="natural")
    rows = np.arange(len(samples))
    expected = [
        natural.fit(samples.select(rows != i), method).evaluate(samples.points[[i]])[0]
        for i in rows
    ]
    np.testing.assert_allclose(
        natural.fit(samples, method).leave_one_out().values, expected, atol=1e-10
    )


def test_what_cannot_apply_is_refused():
    with pytest.raises(StdbError, match="discrete=True"):
        stdb.interpolate(PointRelation(**stations("xyz")), method="natural")
    with pytest.raises(StdbError, match="by reduction"):
        stdb.interpolate(PointRelation(**stations()), method="natural", approach="extension")


def discrete_by_definition(shape, spacing, data, values):
    """Values and errors of a raster whose data cells are given in raster order."""
    cells = np.indices(shape).reshape(len(shape), -1).T * spacing
    data = data * spacing

    def estimate(target, data, table):
        squares = ((cells[:, None] - data) ** 2).sum(axis=2)
        voters = squares.argmin(axis=1)[((cells - target) ** 2).sum(axis=1) <= squares.min(axis=1)]
        return table[..., voters].mean(axis=-1), np.linalg.norm(
            data[voters] - target, axis=1
        ).mean()

    rates = np.empty(len(data))
    for i in range(len(data)):
        value, distance = estimate(data[i], np.delete(data, i, axis=0), np.delete(values, i))
        rates[i] = abs(values[i] - value) / distance
    layers = np.empty((2, len(cells)))
    for i, cell in enumerate(cells):
        (value, rate), distance = estimate(cell, data, np.array([values, rates]))
        own = (data == cell).all(axis=1)
        layers[:, i] = (values[own][0], 0) if own.any() else (value, rate * distance)
    return layers.reshape(2, *shape)


@pytest.mark.parametrize(
    ("shape", "spacing", "count"),
    [
        ((14, 17), (1, 1), 9),
        ((9, 9), (1, 1), 40),
        ((1, 12), (1, 1), 2),
        ((5, 6, 7), (1, 1, 1), 12),
        ((4, 6, 7), (2.5, 1, 1), 8),
    ],
)
def test_discrete_equals_brute_force(shape, spacing, count):
    random = np.random.default_rng(count)
    chosen = np.sort(random.choice(np.prod(shape), count, replace=False))
    data, values = np.column_stack(np.unravel_index(chosen, shape)), random.random(count)
    # Two samples in each data cell, on a north-up raster far from the origin.
    steps, origin = np.array(spacing)[::-1] * [0.1, -0.1, 0.1][: len(shape)], 5000
    points = (
        np.vstack([data, data])[:, ::-1] + random.uniform(-0.4, 0.4, (2 * count, len(shape)))
    ) * steps
    columns = dict(zip("xyz", points.T + origin, strict=False))
    samples = gather_samples(PointRelation(**columns, v=np.append(values - 1, values + 1)))[0]
    axes = [origin + np.arange(n) * step for n, step in zip(shape[::-1], steps, strict=True)]
    expected = discrete_by_definition(shape, np.array(spacing), data, values)
    np.testing.assert_allclose(discrete_grid(samples, axes), expected, atol=1e-9)


def test_a_discrete_window_has_the_cells_of_the_full_grid():
    columns = stations(sites=30, missing=0)
    columns["x"], columns["y"] = (np.round(columns[axis] / 4) * 2 for axis in "xy")  # on edges
    samples = gather_samples(PointRelation(**columns))[0]
    (west, south), (east, north) = samples.domain.lower[:2], samples.domain.upper[:2]
    x, y = np.arange(west + 1, east, 2), np.arange(north - 1, south, -2)
    full = np.array(discrete_grid(samples, [x, y], 2.5))
    assert np.isfinite(full).all()
    np.testing.assert_equal(
        np.array(discrete_grid(samples, [x[3:9], y[:5]], 2.5)), full[:, :5, 3:9]
    )
    np.testing.assert_equal(
        np.array(discrete_grid(samples, [x[-1:], y[7:8]], 2.5, res=2)), full[:, 7:8, -1:]
    )
    assert np.isnan(discrete_grid(samples, [x, y], 99)).all()
    with pytest.raises(StdbError, match="lattice=N"):
        discrete_grid(samples, [x[:1], y[:1]], 2.5, res=1e-4)


def test_one_data_cell_fills_the_raster():
    samples = gather_samples(PointRelation(x=[1], y=[1], v=[0.1]))[0]
    values, errors = discrete_grid(samples, [np.arange(3.0), np.arange(3.0)])
    assert (values == 0.1).all() and errors[1, 1] == 0 and np.isnan(errors).sum() == 8
