import matplotlib
import numpy as np
import pytest
import shapely
from PIL import Image

import stdb
from tests.analysis.test_clip_and_lines import FRAME, regions
from tests.plotting.test_figures import colour_at, expect, ramp

WORDS = r"$\nonsense{$ </script><b>"


def drawn(tmp_path, source, **options):
    figure = stdb.plot(source, tmp_path / "map.png", **options)
    with Image.open(tmp_path / "map.png") as image:
        pixels = image.convert("RGB")
    return figure, lambda x, y: colour_at(pixels, figure, x, y)


@pytest.mark.parametrize(
    ("options", "shares"),
    [
        ({"range": (2, 6)}, {1: 0.0, 3: 0.25, 8: 1.0}),
        ({"levels": [6, 2, 4]}, {1: 0.0, 2.2: 1 / 3, 3.8: 1 / 3, 5.5: 2 / 3, 9: 1.0}),
        ({"levels": [20]}, {1: 0.0, 9: 0.0}),
        ({"log": True, "range": (1, 100)}, {0.5: 0.0, 10**0.5: 0.25, 10**0.8: 0.4}),
    ],
)
def test_a_pixel_has_the_colour_that_the_scale_gives_it(options, shares, tmp_path):
    _, colour = drawn(tmp_path, ramp(), time=0, **options)
    for x, share in shares.items():
        expect(colour(x, 7), share)


def test_a_logarithmic_scale_has_plain_numbers_and_a_colour_for_zero(tmp_path, caplog):
    boxes = [shapely.box(x, 0, x + 1, 1) for x in range(4)]
    figure, colour = drawn(tmp_path, regions(*boxes, value=[0.0, 1, 10, 100]), log=True)
    for x, share in {0.5: 0.0, 1.5: 0.0, 2.5: 0.5, 3.5: 1.0}.items():
        expect(colour(x, 0.5), share)
    assert {"1", "10", "100"} <= {text.get_text() for text in figure.axes[1].get_yticklabels()}
    assert "starts at 1" in caplog.text


@pytest.mark.parametrize("style", ["map", "series", "mesh", "bars"])
def test_the_words_stay_text(style, tmp_path):
    stdb.plot(ramp(), tmp_path / "a.svg", style=style, title=f"T {WORDS}", label=f"L {WORDS}")
    page = (tmp_path / "a.svg").read_text()
    for start in "TL":
        assert rf">{start} $\nonsense{{$ &lt;/script&gt;&lt;b&gt;</text>" in page


def test_an_animation_keeps_its_time_in_a_given_title(tmp_path):
    figure = stdb.plot(ramp(), tmp_path / "a.gif", time=[1, 2], title="Smog", levels=[15, 20])
    assert figure.get_suptitle() == "Smog · 1"


def test_a_series_takes_the_scale_on_its_axis():
    (axes,) = stdb.plot(ramp(), style="series", range=(1, 50), log=True, levels=[20]).axes
    assert (axes.get_yscale(), axes.get_ylim()) == ("log", (1, 50))
    assert list(axes.lines[-1].get_ydata()) == [20, 20]


def test_a_clip_gives_the_view_the_scale_and_the_dots(tmp_path):
    figure, colour = drawn(tmp_path, ramp(), time=0, clip=regions(FRAME))
    expect(colour(3, 7), 0.25)
    assert colour(5, 5).tolist() == colour(0.85, 7).tolist() == [255] * 3
    assert figure.axes[0].get_xlim() == pytest.approx((1, 9), abs=0.3)


def test_regions_are_cut_to_a_clip(tmp_path):
    boxes = shapely.box([0, 5, 20], 0, [5, 10, 30], 10)
    _, colour = drawn(tmp_path, regions(*boxes, value=[1.0, 2, 99]), clip=regions(FRAME))
    expect(colour(8, 8), 1.0)
    assert colour(5.5, 5).tolist() == [255] * 3


def test_a_small_shape_is_drawn_above_a_large_one(tmp_path):
    kiosk, park = shapely.box(2, 2, 4, 4), shapely.box(0, 0, 10, 10)
    _, colour = drawn(tmp_path, [regions(kiosk), regions(park)])
    expect(colour(3, 3), 0, matplotlib.colormaps["tab10"])
    expect(colour(7, 7), 1, matplotlib.colormaps["tab10"])


def test_a_mesh_shows_its_triangles_or_its_tetrahedra():
    corners = {"x": [0, 4, 0, 1], "y": [0, 0, 4, 1], "value": [1, 2, 3, 4]}
    flat = stdb.plot(stdb.PointRelation(**corners), style="mesh").axes[0]
    rings = flat.collections[0].get_segments()
    assert sorted(shapely.area(shapely.polygons(rings))) == [2, 2, 4]
    solid = stdb.plot(stdb.PointRelation(**corners, t=[0, 0, 0, 1]), style="mesh")
    solid.canvas.draw()
    assert len(solid.axes[0].collections[0].get_segments()) == 6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"range": (5, 5)}, "LOW below HIGH"),
        ({"range": (0, 5), "log": True}, "above 0"),
        ({"range": (0, 5), "levels": [9]}, "must lie within"),
        ({"levels": [1, np.nan]}, "finite numbers"),
        ({"style": "mesh", "method": "idw"}, "no mesh to draw"),
        ({"clip": regions(shapely.box(20, 0, 30, 5))}, "nothing to draw within"),
        ({"clip": regions(FRAME), "style": "series"}, "cuts maps"),
    ],
)
def test_what_cannot_be_drawn_is_refused(options, message):
    with pytest.raises(stdb.StdbError, match=message):
        stdb.plot(ramp(), time=0, **options)


def test_a_table_of_one_time_is_bars_since_its_lines_would_have_no_length(tmp_path):
    (tmp_path / "a.csv").write_text("id,date,value\nA,2019-01-01,3\nB,2019-01-01,5\n")
    (axes,) = stdb.plot(stdb.read(tmp_path / "a.csv"), range=(0, 9)).axes
    assert ([bar.get_width() for bar in axes.patches], axes.get_xlim()) == ([5, 3], (0, 9))
