import matplotlib
import numpy as np
import pytest
import shapely
from PIL import Image, ImageSequence

import stdb
from stdb.plotting.colours import colormap
from stdb.plotting.validation import plot_validation
from tests.storage import stores
from tests.support import EXAMPLES, SAMPLES

VIRIDIS = matplotlib.colormaps["viridis"]
NAME = "$a$ </script><b>"


def ramp(times=(0, 1, 2), **more):
    """The value x + 10t on the square from 0 to 10."""
    x, y, t = (axis.ravel() for axis in np.meshgrid([0, 5, 10], [0, 5, 10], times))
    return stdb.PointRelation(x=x, y=y, t=t, **{NAME: x + 10.0 * t}, **more)


def colour_at(image, figure, x, y, panel=0):
    axes = figure.axes[panel]
    across, up = (axes.transData + figure.transFigure.inverted()).transform((x, y))
    image = image.convert("RGB")
    return np.array(image.getpixel((int(across * image.width), int((1 - up) * image.height))))


def expect(colour, share, palette=VIRIDIS, within=4):
    assert colour == pytest.approx(np.array(palette(share, bytes=True)[:3]), abs=within)


@pytest.mark.parametrize("kind", ["points", "mesh", "tuples"])
def test_a_pixel_has_the_colour_of_its_value(kind, tmp_path):
    source = ramp() if kind == "points" else stdb.to_constraints(ramp())
    if kind == "tuples":
        source = source.replace(tuples=list(source.tuples))
    figure = stdb.plot(source, tmp_path / "map.png", time=1)
    with Image.open(tmp_path / "map.png") as image:
        for x in (1.5, 4, 8.5):
            expect(colour_at(image, figure, x, 7), x / 10)
        assert colour_at(image, figure, -0.2, 7).tolist() == [255] * 3


def test_names_stay_text_in_the_title_and_on_the_colour_bar(tmp_path):
    figure = stdb.plot(ramp(), tmp_path / "map.svg", time=1)
    assert (figure.get_suptitle(), figure.axes[1].get_ylabel()) == (f"{NAME} · 1", NAME)
    assert "$a$ &lt;/script&gt;&lt;b&gt; · 1</text>" in (tmp_path / "map.svg").read_text()


def test_the_palettes_of_the_papers():
    six = [[1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 1, 1], [0, 0, 1], [1, 0, 1]]
    assert colormap("six")((np.arange(6) + 0.5) / 6)[:, :3].tolist() == six
    blended = colormap("spectrum")
    assert len({blended(number) for number in range(400)}) == blended.N == 400
    assert blended(np.linspace(0, 1, 6))[:, :3] == pytest.approx(np.array(six), abs=0.013)


def test_a_degree_of_longitude_is_drawn_shorter_away_from_the_equator():
    points = stdb.PointRelation(x=[0, 2, 0], y=[59, 59, 61], value=[1, 2, 3], crs="EPSG:4326")
    assert stdb.plot(points).axes[0].get_aspect() == pytest.approx(2)


def test_regions_are_a_choropleth_with_their_holes(tmp_path):
    figure = stdb.plot(stores.regions(), tmp_path / "map.png", time=[2000, 2001])
    with Image.open(tmp_path / "map.png") as image:
        expect(colour_at(image, figure, 3, 3), 0.0)
        expect(colour_at(image, figure, 3, 3, panel=1), 1.0)
        assert colour_at(image, figure, 1.5, 1.5).tolist() == [255] * 3
        assert colour_at(image, figure, 7.5, 0.5).tolist() == [0xE3, 0xE5, 0xE8]  # no value


def test_the_error_map_shows_the_error():
    options = {"method": "kriging", "error": True, "time": "2020-01-02"}
    points = stores.points()
    figure = stdb.plot(points, **options)
    (image,) = figure.axes[0].images
    west, east, south, north = image.get_extent()
    rows, columns = image.get_array().shape
    x, y = west + 10.5 * (east - west) / columns, north - 20.5 * (north - south) / rows
    error = stdb.interpolate(points, method="kriging").error_at(x=x, y=y, t="2020-01-02")
    assert image.get_array()[20, 10] == pytest.approx(error, rel=1e-5)
    assert figure.axes[1].get_ylabel() == "error of value"


def test_a_gif_has_a_frame_per_time_on_one_colour_scale(tmp_path):
    figure = stdb.plot(ramp(), tmp_path / "film.gif", time="0/2", step=0.5)
    with Image.open(tmp_path / "film.gif") as film:
        assert film.n_frames == 5
        for number, frame in enumerate(ImageSequence.Iterator(film)):
            expect(colour_at(frame, figure, 3, 7), (3 + 5 * number) / 30, within=6)


def test_slices_stack_times_from_the_bottom():
    axes = stdb.plot(ramp(), style="slices").axes[0]
    assert [text.get_text() for text in axes.texts] == ["0", "1", "2"]
    assert [round(image.get_array().mean()) for image in axes.images] == [5, 15, 25]
    heights = [image.get_transform().transform((5, 5))[1] for image in axes.images]
    assert heights == sorted(heights)


def test_slices_of_data_with_z_are_levels_animated_over_time(tmp_path):
    x, y, z, t = (axis.ravel() for axis in np.meshgrid(*[[0, 10]] * 4))
    points = stdb.PointRelation(x=x, y=y, z=z, t=t, value=z + t)
    figure = stdb.plot(points, tmp_path / "film.gif", style="slices", z=[2, 8])
    assert [round(image.get_array().mean()) for image in figure.axes[0].images] == [2, 8]
    with Image.open(tmp_path / "film.gif") as film:
        assert film.n_frames == 2


def test_bars_are_as_tall_as_their_values():
    points = stdb.PointRelation(x=[0, 5, 10], y=[9, 5, 0.5], value=[1, 2, 4])
    bars = stdb.plot(points, style="bars").axes[0].collections[-1]
    heights = np.array([path.get_extents().height for path in bars.get_paths()])
    assert heights / heights[0] == pytest.approx([1, 2, 4])


@pytest.mark.parametrize("kind", ["points", "constraints", "levels"])
def test_bars_between_sampled_times_are_estimates(kind):
    points = ramp(z=np.arange(27) // 3 % 2) if kind == "levels" else ramp()
    source = stdb.to_constraints(points) if kind == "constraints" else points
    bars = stdb.plot(source, style="bars", time=0.5).axes[0].collections[-1]
    heights = np.sort([path.get_extents().height for path in bars.get_paths()])
    assert heights / heights[0] == pytest.approx(np.repeat([1, 2, 3], 3))


def test_a_lone_tetrahedron_is_shown_where_it_has_an_area():
    figure = stdb.plot(stdb.read(EXAMPLES / "tetrahedron.mlpq"))
    assert np.isfinite(figure.axes[0].images[0].get_array()).any()


def test_a_series_has_the_estimates_and_their_band():
    points, days = stores.points(), ["2020-01-01", "2020-01-02", "2020-01-03"]
    axes = stdb.plot(points, style="series", at=(-89, 41), method="kriging").axes[0]
    field = stdb.interpolate(points, method="kriging")
    values, errors = (at(x=-89, y=41, t=days) for at in (field.at, field.error_at))
    assert axes.lines[0].get_ydata() == pytest.approx(values)
    top = axes.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx((values + 1.96 * errors).max(), rel=1e-4)


def test_a_table_is_a_line_per_id_or_a_bar_per_row(cli, tmp_path):
    (tmp_path / "t.csv").write_text("id,year,value\na,2001,2\nb,2000,5\na,2000,1\n")
    lines = stdb.plot(stdb.read("t.csv")).axes[0].lines
    assert [line.get_ydata().tolist() for line in lines] == [[1, 2], [5]]
    (tmp_path / "u.csv").write_text("name,value\na,2\nb,5\n")
    assert [bar.get_width() for bar in stdb.plot(stdb.read("u.csv")).axes[0].patches] == [5, 2]


def test_an_mlpq_file_shows_its_shapes_by_relation(cli, tmp_path):
    cli("plot", EXAMPLES / "park.txt", "park.svg", "--time", 3)
    drawing = (tmp_path / "park.svg").read_text()
    assert all(f">{name}</text>" in drawing for name in ("lawn", "path", "gate", "cart"))
    cart = stdb.plot(stdb.read(f"{EXAMPLES / 'park.txt'}:cart"), time=3).axes[0].collections[0]
    assert shapely.Polygon(cart.get_paths()[0].vertices).equals(shapely.box(6, 1, 7, 2))


@pytest.mark.parametrize("name", ["ozone.csv", "illinois_counties.shp"])
def test_no_options_are_needed(name, cli, tmp_path):
    cli("plot", SAMPLES / name, "map.pdf")
    assert (tmp_path / "map.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        ("a.png", {"time": 9}, "nothing to draw at 9 .the data runs from 0 to 2"),
        ("a.png", {"style": "series", "at": (50, 50)}, "no estimate at .50, 50"),
        ("a.png", {"palette": "nice"}, "no palette 'nice'"),
        ("a.png", {"time": "0/2", "step": 0.01}, "write a .gif"),
        ("a.gif", {"time": "0/2", "step": 1e-4}, "frames=N"),
        ("a.bmp", {}, "can be written as .png"),
        ("a.gif", {"style": "series"}, "can be written as .png"),
        ("old.png", {}, "overwrite=True"),
    ],
)
def test_what_cannot_be_drawn_gets_a_message_and_no_file(target, options, message, tmp_path):
    (tmp_path / "old.png").write_text("old")
    with pytest.raises(stdb.StdbError, match=message):
        stdb.plot(ramp(), tmp_path / target, **options)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"old.png": "old"}


def test_the_validation_figure_shows_what_was_measured(cli, tmp_path):
    validation = stdb.validate(stores.points(60), methods=["idw", "kriging"])
    agreement, methods, variogram, calibration, by_time = plot_validation(validation).axes
    levels, shares = calibration.lines[1].get_data()
    assert 0 < np.abs(shares - levels).max() < 0.25
    best = validation.results[0]
    pairs = np.column_stack([validation.observed, best.estimates])
    assert np.asarray(agreement.collections[0].get_offsets()) == pytest.approx(pairs)
    assert [bar.get_width() for bar in methods.patches] == [r.rmse for r in validation.results]
    assert [len(line.get_xdata()) for line in by_time.lines] == [3, 3]
    assert variogram.lines[1].get_ydata() == pytest.approx(best.variogram.fitted)

    stdb.write(stores.points(60), "points.csv")
    cli("validate", "points.csv", "--method", "idw", "--plot", "v.svg")
    assert "Estimates by idw" in (tmp_path / "v.svg").read_text()
    cli("validate", "points.csv", "--method", "idw", "--plot", "v.svg", code=1)


def test_tuples_with_no_area_are_drawn_in_the_colour_of_their_value(tmp_path):
    (tmp_path / "roads.mlpq").write_text(
        "Road(x, y, w) :- y = 0, x >= 0, x <= 4, w = 1.\n"
        "Road(x, y, w) :- x = 2, y >= 1, y <= 3, w = 5.\n"
    )
    figure = stdb.plot(stdb.read(tmp_path / "roads.mlpq"), tmp_path / "roads.png")
    with Image.open(tmp_path / "roads.png") as image:
        expect(colour_at(image, figure, 1, 0), 0.0)
        expect(colour_at(image, figure, 2, 2), 1.0)


def test_outlines_follow_longitudes_past_180():
    points = stdb.PointRelation(x=[170, 220, 200], y=[0, 0, 30], value=[1, 2, 3], crs="EPSG:4326")
    hawaii = np.array([shapely.box(-160, 19, -155, 22)])
    zones = stdb.RegionRelation(shapes=hawaii, columns={}, frame=points.frame)
    (outline,) = stdb.plot(points, zones=zones).axes[0].collections[0].get_segments()
    assert outline[:, 0].min() == 200


def test_contours_are_coloured_by_band_also_from_a_file(tmp_path):
    stdb.write(stdb.contour(ramp(), levels=[12, 16], time=1), tmp_path / "bands.shp")
    figure = stdb.plot(stdb.read(tmp_path / "bands.shp"), tmp_path / "bands.png")
    names = [text.get_text() for text in figure.legends[0].texts]
    assert names == ["below 12", "12 to 16", "above 16"]
    with Image.open(tmp_path / "bands.png") as image:
        for x, share in [(1, 1 / 6), (4, 3 / 6), (8, 5 / 6)]:
            expect(colour_at(image, figure, x, 5), share)
