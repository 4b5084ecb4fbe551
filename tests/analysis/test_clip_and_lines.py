import numpy as np
import pytest
import shapely

import stdb

FRAME = shapely.box(1, 1, 9, 9).difference(shapely.box(4, 4, 6, 6))


def ramp(**more):
    """The value x on the square from 0 to 10."""
    x, y = (axis.ravel() for axis in np.meshgrid([0.0, 5, 10], [0.0, 5, 10]))
    return stdb.PointRelation(x=x, y=y, value=x, **more)


def regions(*shapes, crs=None, **columns):
    frame = ramp(crs=crs).frame
    columns = {name: np.array(values) for name, values in columns.items()}
    return stdb.RegionRelation(name="area", frame=frame, shapes=np.array(shapes), columns=columns)


def test_clipped_bands_have_their_worked_areas():
    halves = [FRAME & shapely.box(0, 0, 10, 6), FRAME & shapely.box(0, 3, 10, 10)]
    bands = stdb.contour(ramp(), levels=[0.5, 3, 5], clip=regions(*halves))
    assert bands.columns["lower"].tolist() == [0.5, 3, 5]
    assert bands.columns["area"] == pytest.approx([16, 14, 30], abs=1e-12)


def test_an_approximate_contour_covers_a_clip_beyond_the_samples():
    bands = stdb.contour(ramp(), levels=[5], method="idw", clip=regions(shapely.box(8, 8, 14, 12)))
    assert bands.columns["area"].sum() == pytest.approx(24)


def test_a_clip_is_brought_to_the_crs_and_the_longitudes_of_the_data():
    x = np.array([170.0, 190, 170, 190])
    points = stdb.PointRelation(x=x, y=[0, 0, 9, 9], value=x, crs="EPSG:4326")
    clip = regions(shapely.box(175, 1, 180, 2), shapely.box(-180, 1, -176, 2), crs="EPSG:4326")
    (shape,) = stdb.contour(points, above=0, clip=clip).shapes
    assert shape.equals(shapely.box(175, 1, 184, 2))
    degree = 6378137 * np.pi / 180
    clip = regions(shapely.box(degree, 0, 3 * degree, degree), crs="EPSG:3857")
    (shape,) = stdb.contour(ramp(crs="EPSG:4326"), above=2, clip=clip).shapes
    assert shape.bounds == pytest.approx((2, 0, 3, 1), abs=1e-3)


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        (shapely.box(20, 0, 30, 5), "no part of .*clip"),
        (shapely.LineString([(0, 0), (5, 5)]), "must be polygons"),
    ],
)
def test_a_clip_with_nothing_to_cover_is_an_error(shape, message, cli):
    stdb.write(ramp(), "ramp.csv")
    stdb.write(regions(shape, id=[1]), "clip.csv")
    with pytest.raises(stdb.StdbError, match=message):
        stdb.contour(stdb.read("ramp.csv"), above=2, clip=stdb.read("clip.csv"))


def test_lines_leave_out_the_edge_of_the_data_and_keep_higher_values_on_their_left():
    lines = stdb.contour(ramp(), levels=[-1, 2, 5, 11], lines=True)
    assert list(lines.columns) == ["time", "level"]
    assert lines.columns["level"].tolist() == [2, 5]
    assert [(line.coords[0], line.coords[-1]) for line in lines.shapes] == [
        ((2, 10), (2, 0)),
        ((5, 10), (5, 0)),
    ]
    clipped = stdb.contour(ramp(), levels=[2, 5], lines=True, clip=regions(FRAME))
    assert shapely.length(clipped.shapes).tolist() == [8, 6]


def test_lines_at_a_jump_and_around_a_plateau():
    steps = regions(*(shapely.box(x, 0, x + 1, 1) for x in range(3)), value=[0.0, 1, 9])
    lines = stdb.contour(steps, levels=[1, 2, 3], lines=True)
    assert shapely.bounds(lines.shapes)[:, 0].tolist() == [1, 2, 2]
    assert stdb.contour(steps, above=1, lines=True).shapes[0].bounds == (2, 0, 2, 1)


@pytest.mark.parametrize("seed", range(4))
def test_lines_are_as_long_as_matplotlibs(seed):
    from matplotlib.figure import Figure

    x, y, value = np.random.default_rng(seed).random((3, 60))
    levels, value = [0.25, 0.5, 0.75], value.round(2) + 0.001
    lines = stdb.contour(stdb.PointRelation(x=x, y=y, value=value), levels=levels, lines=True)
    theirs = Figure().add_subplot().tricontour(x, y, value, levels=levels).allsegs
    lengths = [sum(shapely.LineString(part).length for part in parts) for parts in theirs]
    assert shapely.length(lines.shapes) == pytest.approx(lengths, rel=1e-9)


def test_the_command_takes_both_and_says_when_no_level_is_crossed(cli):
    stdb.write(ramp(), "ramp.csv")
    stdb.write(regions(FRAME, id=[1]), "clip.csv")
    cli("contour", "ramp.csv", "lines.shp", "--levels", "5", "--lines", "--clip", "clip.csv")
    assert stdb.read("lines.shp").shapes[0].length == 6
    assert (
        "crosses no level" in cli("contour", "ramp.csv", "no.csv", "--above=20", "--lines").stderr
    )


@pytest.mark.parametrize("options", [{}, {"method": "natural", "discrete": True}])
def test_a_grid_has_the_bounds_of_its_clip_and_values_only_inside(options):
    clipped = stdb.grid(ramp(), res=1, clip=regions(FRAME), **options)
    whole = stdb.grid(ramp(), res=1, bounds=(1, 1, 9, 9), **options)
    inside = shapely.contains_xy(FRAME, whole.x, whole.y[:, None])
    assert clipped.bounds == (1, 1, 9, 9)
    np.testing.assert_array_equal(clipped.values, np.where(inside, whole.values, np.nan))


def test_a_grid_says_when_its_clip_misses_the_data(cli):
    stdb.write(ramp(), "ramp.csv")
    stdb.write(regions(shapely.box(20, 0, 30, 5), id=[1]), "clip.csv")
    said = cli("grid", "ramp.csv", "a.tif", "--res=1", "--method=idw", "--clip", "clip.csv").stderr
    assert "--clip (x 20 to 30, y 0 to 5) misses the data (x 0 to 10, y 0 to 10)" in said
