"""GeoJSON in and out."""

import datetime as dt
import json

import pyproj
import pytest
import shapely

from stdb_formats import geojson
from stdb_formats.errors import StdbError
from stdb_formats.records import Decoding
from tests.formats.vector.support import by_fiona, layer_of, read_one, typed, wkt

POINT = {"type": "Point", "coordinates": [1, 2]}


def feature(geometry=POINT, **properties):
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def collection(*features, **members):
    return {"type": "FeatureCollection", "features": features, **members}


def decoded(document, **decoding):
    data = document if isinstance(document, bytes) else json.dumps(document).encode()
    return geojson.decode("a", data, Decoding(**decoding), "a.geojson")


@pytest.fixture
def written(tmp_path):
    """Write a layer, and return its features as a strict parser finds them."""

    def write(layer):
        geojson.write(layer, tmp_path / "a.geojson")
        text = (tmp_path / "a.geojson").read_text("utf-8")
        return json.loads(text, parse_constant=pytest.fail)["features"]

    return write


@pytest.mark.parametrize(
    ("values", "kind", "expected"),
    [
        ([2**53 + 1, None], "integer", [2**53 + 1, None]),
        ([1, 1.234e-20], "real", [1.0, 1.234e-20]),
        ([2**64, 1], "text", [str(2**64), "1"]),
        ([True, None], "boolean", [True, None]),
        (["007", 7, True], "text", ["007", "7", "true"]),
        ([{"é": [1, None]}, []], "text", ['{"é": [1, null]}', "[]"]),
        (["1987-07-04", None], "date", [dt.date(1987, 7, 4), None]),
        (["1987-07-04T01:00:00-05:00"], "datetime", [dt.datetime(1987, 7, 4, 6)]),
        (["1987-07-04", "1987-13-04"], "text", ["1987-07-04", "1987-13-04"]),
        (["half \ud83d"], "text", ["half \ufffd"]),
    ],
)
def test_properties_are_typed(values, kind, expected):
    layer = decoded(collection(*(feature(v=value) for value in values)))
    assert typed(layer.columns) == {"v": (kind, expected)}


def test_a_property_may_be_absent():
    layer = decoded(collection(feature(a=1), feature() | {"properties": None}, feature(b="x")))
    assert typed(layer.columns) == {
        "a": ("integer", [1, None, None]),
        "b": ("text", [None, None, "x"]),
    }


@pytest.mark.parametrize(
    ("properties", "expected"),
    [({}, {"id": ["k"]}), ({"id": "k"}, {"id": ["k"]}), ({"id": 1}, {"id": [1], "id_1": ["k"]})],
)
def test_ids_are_kept(properties, expected):
    columns = decoded(feature(**properties) | {"id": "k"}).columns
    assert {name: column.tolist() for name, column in columns.items()} == expected


@pytest.mark.parametrize(
    "data",
    [
        json.dumps(POINT).encode(),
        json.dumps([feature()]).encode(),
        b"\x1e" + json.dumps(feature()).encode() + b"\n",
        json.dumps(collection(feature())).encode("utf-8-sig"),
        json.dumps(collection(feature())).encode("utf-16"),
    ],
)
def test_any_wrapping_will_do(data, caplog):
    layer = decoded(data)
    assert (wkt(layer.shapes), layer.crs, caplog.text) == (["POINT (1 2)"], "EPSG:4326", "")


def test_features_may_follow_one_another():
    assert len(decoded(f"{json.dumps(feature())}\n".encode() * 3)) == 3


def test_a_stray_byte_spoils_one_character(caplog):
    data = json.dumps(feature(a="São Tomé é", b="?"), ensure_ascii=False).encode()
    columns = decoded(data.replace(b"?", b"\xe9")).columns
    assert (columns["a"][0], columns["b"][0]) == ("São Tomé é", "\ufffd")
    assert "1 stray byte" in caplog.text


def test_a_code_page_is_guessed_aloud(caplog):
    data = json.dumps(feature(name="Zürich"), ensure_ascii=False).encode("cp1252")
    assert decoded(data).columns["name"].tolist() == ["Zürich"]
    assert "encoding=" in caplog.text


@pytest.mark.parametrize(
    ("kind", "coordinates", "expected"),
    [
        ("Point", [], None),
        ("Point", ["1.5", "2"], "POINT (1.5 2)"),
        ("Polygon", [[]], None),
        ("Point", [1, 2, 3, 4, 5], "POINT ZM (1 2 3 4)"),
        ("LineString", [[0, 0, 1], [1, 1]], "LINESTRING Z (0 0 1, 1 1 NaN)"),
        ("Polygon", [[[0, 0], [1, 0], [0, 1]]], "POLYGON ((0 0, 1 0, 0 1, 0 0))"),
    ],
)
def test_loose_geometries_are_read(kind, coordinates, expected):
    assert wkt(decoded({"type": kind, "coordinates": coordinates}).shapes) == [expected]


@pytest.mark.parametrize(
    ("name", "crs"),
    [
        ("urn:ogc:def:crs:EPSG::32616", "EPSG:32616"),
        ("urn:ogc:def:crs:EPSG:6.6:4269", "EPSG:4269"),
        ("http://www.opengis.net/def/crs/EPSG/0/3857", "EPSG:3857"),
        ("EPSG:27700", "EPSG:27700"),
        ("urn:ogc:def:crs:OGC:1.3:CRS84", "EPSG:4326"),
        ("my grid", None),
    ],
)
def test_a_named_crs_is_used(name, crs):
    member = {"type": "name", "properties": {"name": name}}
    assert decoded(collection(feature(), crs=member)).crs == crs


def test_metres_are_not_taken_for_degrees(caplog):
    assert decoded({"type": "Point", "coordinates": [500_000, 4_000_000]}).crs is None
    assert "src_crs=" in caplog.text


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (b"", "line 1, column 1: not valid JSON"),
        (b'{"type":\n "Feature",,}', "line 2, column 12: not valid JSON"),
        (b"[" * 100_000, "depth=N"),
        ({"type": "Topology"}, "TopoJSON"),
        ({"rows": 1}, "not GeoJSON"),
        (collection(feature(), feature({"type": "Circle"})), "feature 2: 'Circle' is not"),
        (feature({"type": "Point", "coordinates": ["1", "N"]}), "feature 1: could not convert"),
        (feature({"type": "Polygon", "coordinates": [[1, 2]]}), "feature 1: its geometry is"),
        (feature({"type": "LineString", "coordinates": [[0, 0], [1, None]]}), "not a finite"),
    ],
)
def test_faults_are_named(document, message):
    with pytest.raises(StdbError, match=message):
        decoded(document)


def test_brackets_in_text_are_not_nesting():
    text = '\\"' + "[" * 200
    assert decoded(feature(v=text)).columns["v"].tolist() == [text]


def test_nested_properties_are_written_as_they_were_read(written):
    properties = {"tags": {"a": [1, 2.5, "é"]}, "text": "[not JSON]", "day": "1987-07-04"}
    assert written(decoded(feature(**properties)))[0]["properties"] == properties


def test_shells_are_written_anticlockwise(written):
    (square,) = written(layer_of(["POLYGON ((0 0, 0 1, 1 1, 0 0))"]))
    assert square["geometry"]["coordinates"] == [[[0, 0], [1, 1], [0, 1], [0, 0]]]


def test_other_crss_are_reprojected(written, tmp_path, caplog):
    written(layer_of(["POINT ZM (500000 4000000 7 1)", "POINT (500000 0)"], "EPSG:32616"))
    shapes, _, crs = by_fiona(tmp_path / "a.geojson")
    north = pyproj.Geod(ellps="WGS84").fwd(-87, 0, 0, 4_000_000 / 0.9996)[1]
    assert shapes[0].coords[0] == pytest.approx((-87, north, 7), abs=1e-8)
    assert shapes[1].coords[0] == pytest.approx((-87, 0), abs=1e-8)
    assert crs.to_epsg() in (4326, 4979)
    assert "reprojected" in caplog.text


def test_a_shape_reprojected_across_the_180th_meridian_is_cut(written, tmp_path):
    written(layer_of([shapely.box(800_000, 0, 900_000, 100_000).wkt], "EPSG:32660"))
    (shape,) = read_one(geojson, tmp_path / "a.geojson").shapes
    assert (len(shape.geoms), shape.area) == (2, pytest.approx(0.81, abs=0.01))


def test_a_wide_shape_of_a_world_map_is_not_cut(written):
    (band,) = written(layer_of([shapely.box(-15e6, 0, 15e6, 1e6).wkt], "EPSG:3857"))
    assert band["geometry"]["type"] == "Polygon"


def test_losses_and_an_unknown_crs_are_reported(written, caplog):
    (row,) = written(layer_of(["POINT M (1 2 3)"], None, v=[float("inf")], b=[b"\xff"]))
    assert row == feature(v=None, b="ff")
    for report in ("M values of 1 shape", "1 infinite value", "hexadecimal", "src_crs="):
        assert report in caplog.text
