import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import stdb
from tests.analysis.test_clip_and_lines import FRAME, ramp, regions
from tests.storage import stores
from tests.support import SAMPLES, program

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
NAME = "</script><b>$x"


@pytest.fixture(scope="module")
def browser():
    chromium = program("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=FLAGS)


@pytest.fixture
def view(browser):
    """Open a viewer, and fail if it logs an error or asks for anything but itself."""
    page, faults = browser.new_page(viewport={"width": 900, "height": 700}), []
    page.on("pageerror", faults.append)
    page.on("console", lambda message: faults.append(message.text))

    def open_viewer(path):
        page.on("request", lambda r: r.url == path.as_uri() or faults.append(r.url))
        page.goto(path.as_uri())
        return page

    yield open_viewer
    page.close()
    assert faults == []


def hover(page, x, y):
    page.mouse.move(x, y)
    return page.inner_text("#place").replace(" ", ""), page.inner_text("#value")


def pixels(page):
    return page.evaluate("document.getElementById('map').toDataURL()")


@pytest.mark.parametrize(("method", "within"), [("shape", 1e-3), ("idw", 0.01)])
def test_the_slider_moves_the_map_and_the_pointer_reads_the_estimate(
    method, within, view, cli, tmp_path
):
    cli("plot", SAMPLES / "ozone.csv", "ozone.html", "--method", method)
    assert (tmp_path / "ozone.html").stat().st_size < 5e6
    page = view(tmp_path / "ozone.html")
    first = pixels(page)
    page.fill("#time", "31")
    assert pixels(page) != first
    assert page.inner_text("#moment") == "1987-07-04"

    seen = [hover(page, x, y) for x, y in [(450, 350), (400, 200), (600, 420)]]
    places = [f"--at={place},1987-07-04" for place, _ in seen]
    rows = cli("estimate", SAMPLES / "ozone.csv", *places, "--method", method).rows
    expected = [float(row["estimate"]) for row in rows]
    assert [float(value) for _, value in seen] == pytest.approx(expected, abs=within)
    assert hover(page, 5, 350)[1] == "no value"


def test_play_pan_zoom_and_the_series_of_a_clicked_place(view, tmp_path):
    stdb.plot(stores.points(300), tmp_path / "points.html")
    page = view(tmp_path / "points.html")

    def place(x, y):
        return np.array(hover(page, x, y)[0].split(","), dtype=float)

    start, span = place(400, 400), place(500, 400) - place(400, 400)
    page.mouse.move(400, 400)
    page.mouse.down()
    page.mouse.move(450, 380)
    page.mouse.up()
    assert place(450, 380) == pytest.approx(start, abs=2e-3)
    assert not page.is_visible("#series")
    page.click("#zoom-in")
    assert place(500, 400) - place(400, 400) == pytest.approx(span / 2, abs=2e-3)

    x, y = place(450, 400)
    page.mouse.click(450, 400)
    assert float(page.text_content("#highest")) == pytest.approx(2 * x - y, abs=0.06)
    assert page.get_attribute("#curve", "d").count("L") == 2
    page.click("#play")
    expect(page.locator("#moment")).not_to_have_text("2020-01-01")


def test_a_mesh_without_time_is_exact_too(view, tmp_path):
    stdb.plot(
        stdb.PointRelation(x=[0, 9, 0, 9], y=[0, 0, 9, 9], value=[0, 9, 18, 27]),
        tmp_path / "a.html",
    )
    page = view(tmp_path / "a.html")
    place, value = hover(page, 400, 300)
    x, y = map(float, place.split(","))
    assert float(value) == pytest.approx(x + 2 * y)
    assert not page.is_visible("#time")


def test_regions_show_their_values_and_an_attribute_name_stays_text(view, tmp_path):
    regions = stores.regions()
    columns = regions.table.columns
    columns[NAME] = columns.pop("yield")
    stdb.plot(regions, tmp_path / "farms.html")
    page = view(tmp_path / "farms.html")
    assert hover(page, 350, 250)[1] == "1.5"
    page.fill("#time", "1")
    assert hover(page, 351, 250)[1] == "2.5"
    assert (page.title(), page.inner_text("#label")) == (NAME, NAME)


def test_a_relation_name_stays_text(view, tmp_path):
    shapes = stores.regions().replace(table=None, roles=stores.Roles())
    stdb.plot([shapes.replace(name=NAME), shapes.select([1])], tmp_path / "two.html")
    page = view(tmp_path / "two.html")
    assert hover(page, 350, 250)[1] == NAME
    assert page.inner_text("#key").split("\n") == [NAME, "farms"]


@pytest.mark.parametrize("method", ["shape", "idw"])
def test_the_viewer_takes_the_words_the_levels_and_the_clip(method, view, tmp_path):
    look = {"title": NAME, "label": "ppb", "levels": [3, 7], "clip": regions(FRAME)}
    stdb.plot(ramp(), tmp_path / "a.html", method=method, **look)
    page = view(tmp_path / "a.html")
    assert (page.title(), page.inner_text("#label")) == (NAME, NAME)
    assert page.inner_text("#key").split("\n") == ["ppb", "below 3", "3 to 7", "above 7"]
    assert hover(page, 450, 375)[1] == "no value"
    assert 7 < float(hover(page, 720, 375)[1]) < 10
    row = page.evaluate("[...byId('map').getContext('2d').getImageData(0, 330, 900, 1).data]")
    colours = np.reshape(row, (-1, 4)).tolist()
    assert colours[450][3] == 0
    assert colours[720] == [253, 231, 36, 255]  # the top of viridis


def test_a_range_changes_the_colours_but_not_the_values_read(view, tmp_path):
    stdb.plot(ramp(), tmp_path / "a.html", method="idw", range=(1, 2))
    page = view(tmp_path / "a.html")
    place, value = hover(page, 600, 300)
    x, y = map(float, place.split(","))
    expected = stdb.interpolate(ramp(), method="idw").at(x=x, y=y)
    assert float(value) == pytest.approx(expected, abs=0.01)
    assert page.inner_text("#key .ends").split() == ["1", "1.5", "2"]
