"""Writing shapefiles: what fits, what is reported, and what a failure leaves behind."""

import datetime as dt
import errno
import os
from dataclasses import replace
from functools import partial

import numpy as np
import pyproj
import pytest
import shapefile as pyshp

from stdb.relations.frame import crs_text
from stdb_formats import shapefile
from stdb_formats.errors import StdbError
from stdb_formats.records import Layer
from tests.formats.vector.support import by_fiona, layer_of, read_one, typed, wkt

OLD = layer_of(a_rather_long_name=[1, 2])
NEW = layer_of(["POINT (9 9)"], crs=None, b=["new"])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.shp"


def round_trip(layer, path):
    shapefile.write(layer, path)
    return read_one(shapefile, path)


def files_in(folder):
    return {file.name: file.read_bytes() for file in folder.glob("[!.]*") if file.is_file()}


def test_an_ordinary_layer_is_five_files_and_no_note(path, caplog):
    shapefile.write(layer_of(name=["a"]), path)
    assert sorted(files_in(path.parent)) == ["a.cpg", "a.dbf", "a.prj", "a.shp", "a.shx"]
    assert caplog.text == ""
    assert by_fiona(path)[2].to_epsg() == 4326


def test_long_names_are_distinct_and_come_back(path, caplog):
    names = ["temperature_min", "temperature_max", "temperatur", "ID", "id", "температура", ""]
    layer = layer_of(**{name: [number] for number, name in enumerate(names)})
    assert typed(round_trip(layer, path).columns) == typed(layer.columns)
    short = ["temperat_1", "temperat_2", "temperatur", "ID", "id_1", "темпе", "field"]
    assert list(by_fiona(path)[1][0]) == short
    assert "temperature_max → temperat_2" in caplog.text


def test_long_names_are_forgotten_when_another_program_rewrites_the_table(path):
    shapefile.write(layer_of(temperature_min=[1]), path)
    path.with_suffix(".dbf").unlink()
    with pyshp.Writer(dbf=str(path.with_suffix(".dbf"))) as writer:
        writer.field("temperatur", "N", 9)
        writer.record(5)
    assert list(read_one(shapefile, path).columns) == ["temperatur"]


@pytest.mark.parametrize(
    "values",
    [
        [123456789, None, -1],
        [2**53 + 1, None],
        [60.47, None, 123456789.0],
        [1.234e-20, 60.47],
        [1.0, 2.0],
        [1.7976931348623157e308, 5e-324, 0.1 + 0.2],
        [True, None, False],
        ["007", None, "=1+1", "日本語"],
    ],
)
def test_values_come_back_through_any_reader(path, values, caplog):
    layer = layer_of(v=values)
    assert typed(round_trip(layer, path).columns) == typed(layer.columns)
    too_wide = path.with_suffix(".dbf").read_bytes()[48] > 20  # the width of the first field
    assert ["wider than 20 characters" in each for each in caplog.messages] == [True] * too_wide
    assert [row["v"] for row in by_fiona(path)[1]] == values
    with pyshp.Reader(path) as reader:
        assert [row[0] if row[0] != "" else None for row in reader.records()] == values


def test_fields_are_sized_from_their_data(path):
    shapefile.write(layer_of(i=[5, -120], r=[60.47, 0.5], s=["é", "abc"]), path)
    with pyshp.Reader(path) as reader:
        assert [tuple(field)[2:] for field in reader.fields[1:]] == [(4, 0), (5, 2), (3, 0)]


def test_dates_times_and_bytes_come_back(path):
    instant = dt.datetime(1987, 7, 4, 13, 30, 0, 250)
    layer = layer_of(day=[instant.date(), None], at=[instant, None], blob=[b"\0\xff", None])
    assert typed(round_trip(layer, path).columns) == typed(layer.columns)
    assert by_fiona(path)[1] == [
        {"day": "1987-07-04", "at": "1987-07-04T13:30:00.000250Z", "blob": "00ff"},
        {"day": None, "at": None, "blob": None},
    ]


@pytest.mark.parametrize(
    ("value", "back", "report"),
    [
        ("日" * 100, "日" * 84, "1 value of 'v' is cut to 254 bytes"),
        (" a ", "a", "padded with spaces"),
        ("", None, "empty"),
        (float("inf"), None, "1 infinite value"),
        (-(2**63), -(2**63), "other programs round"),
    ],
)
def test_what_a_field_cannot_hold_is_reported(path, value, back, report, caplog):
    assert typed(round_trip(layer_of(v=[value]), path).columns)["v"][1] == [back]
    assert report in caplog.text
    assert "GeoPackage" in caplog.text


@pytest.mark.parametrize(
    "shapes",
    [
        ["POINT ZM (1 2 3 4)", None, "POINT ZM (1 2 3 NaN)"],
        ["MULTIPOINT M ((1 2 3), (4 5 6))", "MULTIPOINT M ((1 2 3))"],
        ["LINESTRING Z (0 0 1, 1 1 2)", "MULTILINESTRING Z ((0 0 1, 1 1 2), (2 2 3, 3 3 4))"],
        ["POLYGON ZM ((0 0 1 2, 0 1 3 4, 1 0 5 6, 0 0 1 2))"],
        ["MULTIPOLYGON Z (((0 0 0, 0 0 3, 5 0 0, 0 0 0)), ((0 0 3, 5 0 3, 0 5 3, 0 0 3)))"],
        ["MULTIPOLYGON Z (((0 0 0, 1 0 0, 1 1 1, 0 0 0)), ((0 0 0, 1 1 1, 0 1 0, 0 0 0)))"],
        [None, None],
        [],
    ],
)
def test_shapes_come_back(path, shapes):
    layer = round_trip(layer_of(shapes), path)
    assert (wkt(layer.shapes), layer.columns) == (shapes, {})
    assert len(by_fiona(path)[0]) == len(shapes)


def test_headers_agree_with_pyshp(path, tmp_path):
    parts = [[(0, 5, 1, 9), (1, 7, 2, 8)], [(-2, 2, 3, 7), (3, 3, 4, 6)]]
    with pyshp.Writer(tmp_path / "b.shp") as writer:
        writer.field("f", "N")
        writer.linez(parts)
        writer.record(0)
    shapefile.write(read_one(shapefile, tmp_path / "b.shp"), path)
    files = files_in(tmp_path)
    assert (files["a.shp"], files["a.shx"]) == (files["b.shp"], files["b.shx"])


def test_mixed_shapes_keep_the_commonest_kind_and_every_row(path, caplog):
    line = "LINESTRING (0 0, 1 1)"
    layer = layer_of([line, "POINT (1 2)", f"GEOMETRYCOLLECTION (POINT (0 0), {line})", line])
    assert wkt(round_trip(layer, path).shapes) == [line, None, line, line]
    assert "the points of 2 rows are left out" in caplog.text


def test_a_missing_z_is_reported(path, caplog):
    layer = layer_of(["POINT Z (1 2 3)", "POINT (4 5)"])
    assert wkt(round_trip(layer, path).shapes)[1] == "POINT Z (4 5 0)"
    assert "1 vertex with no Z" in caplog.text


def test_a_table_comes_back_as_a_table(path):
    layer = round_trip(replace(layer_of(v=[1, 2]), shapes=None), path)
    assert (layer.shapes, layer.columns["v"].tolist()) == (None, [1, 2])


@pytest.mark.parametrize(
    "crs", ["EPSG:4269", "EPSG:3857", "EPSG:2193", "EPSG:4979", "EPSG:7415", "+proj=eqearth +R=1"]
)
def test_the_crs_comes_back(path, crs):
    found = round_trip(layer_of(["POINT (0 0)"], crs), path).crs
    assert pyproj.CRS(found).equals(crs, ignore_axis_order=True)


@pytest.mark.parametrize("crs", ["EPSG:3035", "EPSG:2193", "EPSG:31287"])
def test_a_prj_alone_names_a_crs_whose_northing_comes_first(path, crs):
    shapefile.write(layer_of(["POINT (0 0)"], crs), path)
    assert crs_text(path.with_suffix(".prj").read_text()) == crs


def test_too_much_is_refused_before_writing(path):
    with pytest.raises(StdbError, match=r"256 fields.*GeoPackage"):
        shapefile.write(layer_of(**{f"c{number}": [1] for number in range(256)}), path)
    column = np.array(["x" * 254] + [None] * 33_200, dtype=object)
    with pytest.raises(StdbError, match=r"\.dbf of 2,1.*2 GB.*GeoPackage"):
        shapefile.write(Layer("wide", {f"c{number}": column for number in range(255)}), path)
    assert list(path.parent.iterdir()) == []


def test_overwriting_removes_stale_sidecars_and_nothing_else(path):
    shapefile.write(OLD, path)
    for name in ("a.qix", "a.SBN", "a.sbx", "a.cst", "a.csv", "a.b.dbf", "ab.prj"):
        path.with_name(name).write_text("old")
    shapefile.write(NEW, path)
    left = " ".join(sorted(file.name for file in path.parent.iterdir()))
    assert left == "a.b.dbf a.cpg a.csv a.dbf a.shp a.shx ab.prj"


def test_overwriting_replaces_names_in_another_case(path):
    for name in ("A.DBF", "a.PRJ", "a.SHP"):
        path.with_name(name).write_text("old")
    assert round_trip(NEW, path).crs is None
    assert sorted(files_in(path.parent)) == ["a.cpg", "a.dbf", "a.shp", "a.shx"]


def on_each_step(monkeypatch, action):
    """Call ``action`` before each call that changes a folder or flushes a file."""

    def step(real, *arguments, **options):
        action()
        return real(*arguments, **options)

    for name in ("replace", "unlink", "symlink", "link", "fsync", "rmdir"):
        monkeypatch.setattr(os, name, partial(step, getattr(os, name)))


@pytest.fixture
def versions(path):
    """The files of the new set and of the old one, which is left in place."""
    shapefile.write(NEW, path)
    new = files_in(path.parent)
    shapefile.write(OLD, path)
    return files_in(path.parent), new


@pytest.mark.skipif(os.name == "nt", reason="needs symbolic links")
def test_a_kill_at_any_step_would_leave_one_set_whole(path, versions, monkeypatch):
    seen = []
    on_each_step(monkeypatch, lambda: seen.append(versions.index(files_in(path.parent))))
    shapefile.write(NEW, path)
    assert (seen[0], seen[-1], seen) == (0, 1, sorted(seen))
    assert not any(file.is_symlink() or file.is_dir() for file in path.parent.iterdir())


@pytest.mark.parametrize("links", [True, False])
def test_a_failure_at_any_step_leaves_one_set_whole(path, versions, links, monkeypatch):
    def no_links(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    def fail_once():
        if next(countdown) == 0:
            raise OSError(errno.ENOSPC, "No space left on device")

    failures = 0
    for step in range(45):
        countdown = iter(range(step, -100, -1))
        with monkeypatch.context() as patch:
            if not links:
                patch.setattr(os, "symlink", no_links)
            on_each_step(patch, fail_once)
            try:
                shapefile.write(NEW, path)
                expected = versions[1]
            except StdbError as error:
                assert "No space left" in str(error)
                expected, failures = versions[0], failures + 1
        assert files_in(path.parent) == expected
        shapefile.write(OLD, path)
    assert 10 < failures < 45
