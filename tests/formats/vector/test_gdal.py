"""FlatGeobuf, File Geodatabases and curves, which GDAL decodes."""

import datetime as dt
import shutil
import struct

import numpy as np
import pytest
import shapely

from stdb_formats import archive, gdal
from stdb_formats.errors import StdbError
from stdb_formats.gdal.surfaces import as_polygons
from stdb_formats.records import Decoding
from tests.formats.vector.support import by_fiona, doubles, layer_of, read_one, typed, wkt


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.fgb"


def test_flatgeobuf_keeps_types_and_nulls(path, caplog):
    layer = layer_of(
        big=[2**53 + 1, None],
        flag=[None, True],
        day=[dt.date(1987, 7, 4), None],
        midnight=[dt.datetime(1987, 7, 4), None],
        text=["", None],
    )
    gdal.write(layer, path)
    assert typed(read_one(gdal, path).columns) == typed(layer.columns)
    assert by_fiona(path)[1][0]["midnight"] == "1987-07-04T00:00:00+00:00"
    assert caplog.text == ""


def test_flatgeobuf_keeps_the_order_of_rows(path):
    shapes = shapely.points(np.random.default_rng(0).random((200, 2)))
    shapes[7] = None
    gdal.write(layer_of(wkt(shapes)), path)
    assert wkt(read_one(gdal, path).shapes) == wkt(by_fiona(path)[0]) == wkt(shapes)


def test_flatgeobuf_keeps_z_in_shapes_of_mixed_types(path):
    shapes = ["POINT Z (1 2 3)", "LINESTRING Z (0 0 1, 1 1 2)"]
    gdal.write(layer_of(shapes), path)
    assert wkt(read_one(gdal, path).shapes) == wkt(by_fiona(path)[0]) == shapes


def test_what_flatgeobuf_cannot_hold_is_reported(path, caplog):
    instant = dt.datetime(2000, 1, 1, microsecond=1500)
    shapes = ["POINT ZM (1 2 3 4)", "POINT (1 2)"]
    gdal.write(layer_of(shapes, at=[instant, None], blob=[b"\xff", None]), path)
    assert wkt(read_one(gdal, path).shapes) == ["POINT Z (1 2 3)", "POINT Z (1 2 0)"]
    for report in ("M values of 1 shape", "1 shape with no Z", "1 time cut", "hexadecimal"):
        assert report in caplog.text


def test_a_flatgeobuf_cut_anywhere_is_refused(path):
    gdal.write(layer_of(v=[1, 2, 3], crs=None), path)
    data = path.read_bytes()
    for size in range(0, len(data), 4):
        with pytest.raises(StdbError, match=r"a\.fgb"):
            gdal.decode_flatgeobuf("a", data[:size], Decoding(), "a.fgb")


@pytest.fixture
def geodatabase(tmp_path):
    fiona = pytest.importorskip("fiona")
    path = tmp_path / "a.gdb"
    properties = {"name": "str", "depth": "float", "count": "int32", "at": "datetime"}
    schema = {"geometry": "Point", "properties": properties}
    row = {"name": "Bodø", "depth": 60.47, "count": None, "at": "1987-07-04T13:30:00"}
    with fiona.open(path, "w", "OpenFileGDB", schema, "EPSG:4269", layer="wells") as wells:
        wells.write({"geometry": shapely.Point(1, 2).__geo_interface__, "properties": row})
    schema = {"geometry": "None", "properties": {"code": "int32"}}
    with fiona.open(path, "w", "OpenFileGDB", schema, layer="codes") as codes:
        codes.write({"geometry": None, "properties": {"code": 5}})
    return path


@pytest.mark.parametrize("form", ["plain", "odd name", "zipped"])
def test_a_geodatabase_gives_its_layers_and_tables(geodatabase, tmp_path, form):
    module, path = gdal, geodatabase
    if form == "odd name":
        path = geodatabase.rename(tmp_path / "new!;1.gdb")
    elif form == "zipped":
        shutil.make_archive(tmp_path / "a", "zip", tmp_path, "a.gdb")
        module, path = archive, tmp_path / "a.zip"
    wells, codes = module.read(path, Decoding())
    assert (wells.name, wells.crs) == ("wells", "EPSG:4269")
    assert wells.shapes[0].coords[0] == pytest.approx((1, 2))
    assert typed(wells.columns) == {
        "name": ("text", ["Bodø"]),
        "depth": ("real", [60.47]),
        "count": ("integer", [None]),
        "at": ("datetime", [dt.datetime(1987, 7, 4, 13, 30)]),
    }
    assert (codes.name, codes.shapes, codes.columns["code"].tolist()) == ("codes", None, [5])
    assert read_one(module, path, layer="codes").name == "codes"


def write_wkb(path, wkb, geometry_type, **options):
    from pyogrio import raw

    wkbs = np.array([wkb], dtype=object)
    raw.write(path, wkbs, [], [], geometry_type=geometry_type, crs="EPSG:3857", **options)


@pytest.mark.filterwarnings("ignore")
def test_curves_are_straightened_and_measures_kept(tmp_path):
    arc = struct.pack("<BII", 1, 8, 3) + doubles([0, 0, 1, 1, 2, 0])
    write_wkb(tmp_path / "arc.gpkg", arc, "Unknown")
    assert read_one(gdal, tmp_path / "arc.gpkg").shapes[0].length == pytest.approx(np.pi, 1e-3)
    pytest.importorskip("pyarrow")
    write_wkb(tmp_path / "m.gpkg", struct.pack("<BI3d", 1, 2001, 1, 2, 3), "PointM")
    assert wkt(read_one(gdal, tmp_path / "m.gpkg").shapes) == ["POINT M (1 2 3)"]


def test_a_geodatabase_of_multipatches_opens(tmp_path):
    wall = shapely.from_wkt("MULTIPOLYGON Z (((0 0 0, 5 0 0, 5 0 3, 0 0 3, 0 0 0)))")
    options = {"driver": "OpenFileGDB", "layer_options": {"CREATE_MULTIPATCH": "YES"}}
    write_wkb(tmp_path / "a.gdb", wall.wkb, "MultiPolygon Z", **options)
    (shape,) = read_one(gdal, tmp_path / "a.gdb").shapes
    assert set(shape.geoms[0].exterior.coords) == set(wall.geoms[0].exterior.coords)


def test_a_tin_becomes_polygons():
    triangle = struct.pack("<BIII", 1, 1017, 1, 4) + doubles([0, 0, 1, 1, 0, 2, 0, 1, 3, 0, 0, 1])
    tin = struct.pack("<BII", 1, 1016, 2) + triangle * 2
    face = "((0 0 1, 1 0 2, 0 1 3, 0 0 1))"
    assert shapely.from_wkb(as_polygons(tin)).wkt == f"MULTIPOLYGON Z ({face}, {face})"
