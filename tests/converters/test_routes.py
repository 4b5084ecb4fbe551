import functools
import json

import fiona
import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

import stdb
from tests.converters.support import observed, regions, rows, spelled_out, stations
from tests.support import EXAMPLES, shared

KINDS = ["points", "regions", "voronoi", "constraints"]
SQUARES = [shapely.box(x, y, x + 50, y + 50) for x in (0, 50) for y in (0, 50)]


def farms():
    return observed(
        SQUARES, [0, 1, 2, 3] * 2, year=[0] * 4 + [4] * 4, corn=[1, 2, 3, 4, 5, 2, 7, 0]
    )


@functools.cache
def sources():
    points = stations(0, times=(0, 4), missing=0)
    return {
        "points": points,
        "regions": farms(),
        "voronoi": stdb.to_voronoi(points),
        "surface": stdb.to_constraints(points),
        "curved": stdb.to_constraints(points, approach="reduction"),
        "shapes": stdb.to_constraints(farms()),
        "spelled": spelled_out(stdb.to_constraints(points, approach="reduction")),
        "pieces": spelled_out(stdb.to_constraints(farms())),
    }


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("start", [*KINDS[:3], "surface", "curved", "shapes", "spelled", "pieces"])
def test_every_pair_converts_in_one_command(cli, start, kind):
    stdb.write(sources()[start], "a.gpkg:given")
    cli("convert", "a.gpkg:given", "b.gpkg", "--to", kind)
    result = stdb.read("b.gpkg")
    assert (result.kind, result.name, result.times.tolist()) == (kind, "given", [0, 4])
    assert result.value_name() == sources()[start].value_name()


def test_the_origin_records_the_route():
    points = stations(0)
    origin = stdb.to_constraints(points, method="idw", approach="reduction", neighbors=2).origin
    options = {"approach": "reduction", "neighbors": 2, "power": 2}
    assert origin == {"source": "points", "method": "idw", "options": options}
    origin = stdb.to_voronoi(points, clip=regions(SQUARES), time=np.array([1, 2])).origin
    assert json.loads(json.dumps(origin))["options"] == {
        "clip": "zones",
        "time": [1, 2],
        "order": 1,
    }


@pytest.mark.parametrize(
    ("start", "kind", "options", "message"),
    [
        ("points", "constraints", {"step": 1}, "step= does not apply from points to constr"),
        ("points", "regions", {"order": 2, "triangles": True}, "order= .* with triangles=True"),
        ("points", "voronoi", {"order": 0}, "order= must be a whole number"),
        ("points", "voronoi", {"k": 2}, "unknown option 'k'"),
        ("points", "voronoi", {"clip": "a.shp"}, "stdb.read opens files"),
        ("points", "regions", {"zones": stations(0)}, "zones= needs polygons"),
        ("regions", "constraints", {"method": "idw"}, "method= does not apply"),
        ("regions", "regions", {"time": 9}, "no value at 9; it is observed from 0 to 4"),
        ("points", "voronoi", {"time": 9}, "points has no value at 9; it is observed from 0 to 4$"),
        ("points", "voronoi", {"bbox": (5, 5, 1)}, "bbox= must be"),
        ("surface", "constraints", {"time": 1}, "time= does not apply"),
    ],
)
def test_options_that_do_not_fit(start, kind, options, message):
    with pytest.raises(stdb.StdbError, match=message):
        getattr(stdb, f"to_{kind}")(sources()[start], **options)


def test_a_pair_that_needs_more_names_the_flag(tmp_path):
    with pytest.raises(stdb.StdbError, match="time="):
        stdb.to_voronoi(stdb.to_constraints(farms(), fit="linear"))
    (tmp_path / "r.mlpq").write_text("R(x, y, w) :- x >= 0, y >= 0, w = x + y.")
    quadrant = stdb.read(tmp_path / "r.mlpq")
    with pytest.raises(stdb.StdbError, match="bbox="):
        stdb.to_points(quadrant)
    corners = stdb.to_points(quadrant, bbox=(-1, -1, 2, 3))
    assert rows(corners.columns, "x", "y", "w") == [(0, 0, 0), (0, 3, 3), (2, 0, 2), (2, 3, 5)]


@pytest.mark.parametrize("start", ["voronoi", "surface", "curved", "spelled", "text"])
def test_points_come_back(start, tmp_path):
    given = sources()
    stdb.write(given["surface"], tmp_path / "surface.mlpq")
    back = stdb.to_points((given | {"text": stdb.read(tmp_path / "surface.mlpq")})[start])
    names = "x", "y", "t", "level"
    assert_allclose(
        sorted(rows(back.columns, *names)), sorted(rows(given["points"].columns, *names))
    )


@pytest.mark.parametrize("start", ["voronoi", "surface", "curved"])
def test_points_at_a_time(start):
    back, given = stdb.to_points(sources()[start], time=1), sources()["points"]
    expected = stdb.interpolate(given, approach="reduction" if start != "surface" else None)
    assert len(back) == 12
    assert_allclose(
        back.columns["level"], expected.at(x=back.columns["x"], y=back.columns["y"], t=1)
    )


def test_a_point_of_each_shape():
    horseshoe = shapely.box(0, 0, 3, 3) - shapely.box(1, 1, 2, 3)
    line, dots = shapely.LineString([(0, 0), (0, 1), (3, 1)]), shapely.MultiPoint([(1, 2), (3, 4)])
    points = stdb.to_points(regions([SQUARES[0], line, dots, None, horseshoe], name=list("abcde")))
    *found, inside = rows(points.columns, "name", "x", "y")
    assert found == [("a", 25, 25), ("b", 1, 1), ("c", 1, 2), ("c", 3, 4), ("d", None, None)]
    assert shapely.contains_xy(horseshoe, *inside[1:])


def test_the_gates_of_the_park_are_its_points():
    gates = stdb.to_points(stdb.read(f"{EXAMPLES / 'park.txt'}:gate"))
    assert rows(gates.columns, "id", "x", "y") == [(1, 0, 5), (2, 15, 3)]


def test_regions_at_times_and_over_other_zones():
    later = stdb.to_regions(farms(), time="1/3", step=2)
    assert rows(later.table.columns, "year", "corn")[::4] == [(1, 2), (3, 4)]
    zones = stdb.to_regions(farms(), zones=regions([shapely.box(0, 0, 75, 50)]), time=4)
    assert_allclose(stdb.interpolate(zones).at(x=1, y=1, t=4), (2 * 5 + 7) / 3)


def test_a_method_with_no_exact_tuples_has_means_over_zones():
    points = stations(0, times=(0, 4), missing=0)
    zones = stdb.to_regions(points, method="idw", zones=regions(SQUARES[:1]), time=1)
    x, y = (np.mgrid[:100, :100] + 0.5) / 2
    expected = stdb.interpolate(points, method="idw").at(x=x, y=y, t=1).mean()
    assert_allclose(zones.table.columns["level"], [expected], rtol=2e-3)


def test_any_field_becomes_linear_within_an_error():
    points = stations(0, times=())
    field = stdb.interpolate(points, method="kriging")
    relation = stdb.to_constraints(points, method="kriging", max_error=0.1)
    assert not any(each.curved for each in relation.tuples)
    x, y = np.random.default_rng(0).uniform(35, 65, (2, 500))
    assert_allclose(stdb.interpolate(relation).at(x=x, y=y), field.at(x=x, y=y), atol=0.15)


def test_a_table_becomes_a_tuple_per_row():
    table = stdb.read(f"{EXAMPLES / 'park.txt'}:keeper")
    assert [dict(each.labels) for each in stdb.to_constraints(table).tuples] == [
        {"name": "O'Neill"},
        {"name": "Van Dam"},
    ]
    with pytest.raises(stdb.StdbError, match="x_col="):
        stdb.to_regions(table)


@pytest.fixture
def corn():
    """The arguments that read Nebraska's counties with their yields, and each county's series."""
    table = shared("reference/nebraska_corn.csv")
    series = {}
    for line in table.read_text().splitlines()[1:]:
        key, _, year, crop = line.split(",")
        series.setdefault(key, []).append((float(year), float(crop)))
    source = shared("reference/nebraska_counties.shp")
    return (source, "--table", table, "--key", "GEOID"), {
        k: np.array(v).T for k, v in series.items()
    }


def test_corn_by_regression_to_mlpq_and_back_for_2030(cli, corn):
    arguments, series = corn
    cli("convert", *arguments, "corn.mlpq", "--to", "constraints", "--fit", "linear")
    tuples = stdb.read("corn.mlpq").tuples
    assert len({c for each in tuples for c in each.linear if "yield" in dict(c.terms)}) == 93
    cli("convert", "corn.mlpq", "corn.shp", "--to", "regions", "--time", 2030)
    with fiona.open("corn.shp") as counties, fiona.open(arguments[0]) as originals:
        shapes = {
            each.properties["GEOID"]: shapely.geometry.shape(each.geometry) for each in originals
        }
        assert len(counties) == 93
        for county in counties:
            key = county.properties["GEOID"]
            line = np.polyfit(*series[key], 1)
            assert_allclose(county.properties["yield"], np.polyval(line, 2030), rtol=1e-9)
            assert shapely.geometry.shape(county.geometry).equals(shapes[key])


def test_corn_piecewise_is_within_the_error(corn):
    (source, _, table, *_), series = corn
    counties = stdb.read(source, table=table, key="GEOID")
    centres = shapely.point_on_surface(counties.shapes)
    relation = stdb.to_constraints(counties.replace(shapes=centres), fit="piecewise", max_error=20)
    assert len(relation) < sum(len(years) for years, _ in series.values()) / 2
    field = stdb.interpolate(spelled_out(relation))
    for key, centre in zip(counties.columns["GEOID"], centres, strict=True):
        years, crops = series[key]
        assert np.abs(field.at(x=centre.x, y=centre.y, t=years) - crops).max() <= 20


def test_a_line_is_fitted_to_each_site_of_points():
    points = stdb.PointRelation(x=[0, 5, 0, 5], y=[1, 1, 1, 1], t=[0, 0, 2, 1], value=[1, 9, 5, 8])
    lines = stdb.to_constraints(points, fit="linear")
    assert len(lines) == 2
    assert stdb.interpolate(lines).at(x=[0, 5], y=1, t=10) == pytest.approx([21, -1])


@pytest.mark.parametrize("surface", ["air.gpkg", "air.mlpq"])
def test_a_surface_finds_z_under_the_name_that_its_points_had(cli, tmp_path, surface):
    (tmp_path / "air.csv").write_text("x,y,elev,value\n0,0,0,1\n1,0,0,2\n0,1,0,3\n0,0,1,4\n")
    cli("convert", "air.csv", surface, "--to", "constraints", "--z-col", "elev")
    rows = cli("estimate", surface, "--points", "air.csv").rows
    assert [float(row["estimate"]) for row in rows] == pytest.approx([1, 2, 3, 4])


def test_a_disc_keeps_its_id_when_followed_within_an_error(cli, tmp_path):
    (tmp_path / "disc.mlpq").write_text("Disc(id, x, y) :- id = 7, x^2 + y^2 <= 1.")
    assert "a curved shape has no bounds" in cli("convert", "disc.mlpq", "disc.shp", code=1).stderr
    cli("convert", "disc.mlpq", "disc.shp", "--bbox", "-2,-2,2,2", "--max-error", 0.01)
    disc = stdb.read("disc.shp")
    assert disc.columns["id"].tolist() == [7]
    assert disc.shapes[0].area == pytest.approx(np.pi, rel=1e-3)
