import pickle

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal

import stdb
from stdb.relations.frame import WGS84, Frame
from stdb.relations.regions import RegionRelation, TimeTable
from stdb.relations.roles import Roles
from stdb_formats.columns import as_column

nan = np.nan
PAIR = [shapely.box(0, 0, 1, 1), shapely.box(1, 0, 2, 1)]


def regions(shapes, crs=None, **columns):
    columns = {name: as_column(values) for name, values in columns.items()}
    return RegionRelation(shapes=np.array(shapes, dtype=object), columns=columns, frame=Frame(crs))


def observed(region, group=None, **columns):
    table = TimeTable(np.array(region), {k: as_column(v) for k, v in columns.items()})
    roles = Roles(t="year", group=group)
    return regions(PAIR).replace(table=table, roles=roles, frame=Frame(time="numeric"))


def test_agrees_with_shapely_on_overlapping_shapes_with_holes_and_parts():
    rng = np.random.default_rng(0)
    blobs = [
        shapely.multipoints(rng.uniform(0, 10, (12, 2))).buffer(1.2)
        - shapely.multipoints(rng.uniform(0, 10, (30, 2))).buffer(0.4)
        for _ in range(4)
    ]
    x, y = rng.uniform(-2, 12, (2, 20_000))
    inside = np.array([shapely.intersects_xy(blob, x, y) for blob in blobs])
    field = stdb.interpolate(regions([None, *blobs, shapely.Polygon()], value=range(-1, 5)))
    assert_array_equal(field.at(x=x, y=y), np.where(inside.any(0), inside.argmax(0), nan))


def test_boundaries_lines_and_points_have_one_value():
    line, dots = shapely.LineString([(3, 0), (6, 1)]), shapely.MultiPoint([(7, 7), (8, 8)])
    field = stdb.interpolate(regions([*PAIR, line, dots], value=[1, 2, 3, 4]))
    x, y = [1, 2, 0, 3.3, 3.3, 8, 7.5, nan], [0.5, 1, 0, 0.1, 0.2, 8, 7.5, 0]
    assert_array_equal(field.at(x=x, y=y), [1, 2, 1, 3, nan, 4, nan, nan])


def test_linear_between_observations_and_absent_outside():
    table = observed([0, 1, 0, 0, 1], year=[2004, 2003, 2000, 2001, 2006], corn=[5, 7, 1, nan, 10])
    field = pickle.loads(pickle.dumps(stdb.interpolate(table)))
    times = np.array([1999, 2000, 2001, 2004, 2005, 2006, 2006.5, nan])
    first, second = [nan, 1, 2, 5, nan, nan, nan, nan], [nan, nan, nan, 8, 9, 10, nan, nan]
    assert_allclose(field.region_values(times).T, [first, second])
    shared = np.where(np.isnan(first), second, first)
    assert_allclose(field.at(x=1, y=0.5, t=times), shared)
    places = np.array([[0.5, 0.5], [1, 0.5], [1.5, 0.5], [9, 9]])
    assert_allclose(field.series(places)(times).values.T, [first, shared, second, [nan] * 8])


def test_a_row_per_region_and_time_is_a_history_too():
    rows = regions(PAIR * 2, id=["a", "b"] * 2, year=[1, 1, 3, 3], corn=[0, 10, 4, 20])
    rows = rows.replace(roles=Roles(t="year", id="id"), frame=Frame(time="numeric"))
    assert_allclose(stdb.interpolate(rows).at(x=[0.5, 1.5], y=0.5, t=2), [2, 15])


def test_longitudes_wrap():
    field = stdb.interpolate(regions([shapely.box(175, 0, 185, 5)], WGS84, value=[3]))
    assert_array_equal(field.at(x=[-178, 178, -170], y=1), [3, 3, nan])


@pytest.mark.parametrize(
    ("group", "message"), [(None, "several rows at 1; group="), ("use", "where=\"use = 'wet'")]
)
def test_several_rows_per_time_are_no_field(group, message):
    with pytest.raises(stdb.StdbError, match=message):
        stdb.interpolate(observed([0, 0], group, year=[1, 1], use=["wet", "dry"], corn=[1, 2]))
