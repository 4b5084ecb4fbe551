"""Zip files in and out."""

import json
import struct
import tempfile
import tracemalloc
import zipfile

import pytest

from stdb_formats import archive
from stdb_formats.errors import StdbError
from stdb_formats.limits import limits
from stdb_formats.records import Decoding
from tests.formats.vector.support import by_fiona, files_of, layer_of, read_one, typed

LAYER = layer_of(a_rather_long_name=["é", None])
FILES = files_of(layer_of(name=["é", None]))


def members(stem, files=FILES):
    return {stem + suffix: data for suffix, data in files.items()}


@pytest.fixture
def zipped(tmp_path):
    def write(contents, method=zipfile.ZIP_DEFLATED):
        with zipfile.ZipFile(tmp_path / "in.zip", "w", method) as file:
            for name, data in contents.items():
                file.writestr(name, bytes(data))
        return tmp_path / "in.zip"

    return write


def names(path, **decoding):
    return [layer.name for layer in archive.read(path, Decoding(**decoding))]


def test_a_zip_round_trips_and_opens_in_fiona(tmp_path):
    archive.write(LAYER, tmp_path / "out.zip")
    assert typed(read_one(archive, tmp_path / "out.zip").columns) == typed(LAYER.columns)
    assert by_fiona(f"zip://{tmp_path}/out.zip")[1] == [{"a_rather_l": "é"}, {"a_rather_l": None}]
    assert [file.name for file in tmp_path.iterdir()] == ["out.zip"]


@pytest.mark.parametrize("folder", ["", "data/2020/", "data\\", "/", "../../"])
def test_a_shapefile_is_found_among_clutter(zipped, folder):
    clutter = members(f"__MACOSX/{folder}._a", dict.fromkeys(FILES, b"fork"))
    clutter |= {f"{folder}._a.shp": b"fork", "README.txt": b"", "meta.json": b"{}"}
    files = {f"{folder}A.SHP": FILES[".shp"], f"{folder}a.Dbf": FILES[".dbf"]}
    path = zipped(clutter | files)
    assert read_one(archive, path).columns["name"].tolist() == ["é", None]
    assert list(path.parent.iterdir()) == [path]


def test_each_layer_has_a_name_of_its_own(zipped):
    point = json.dumps({"type": "Point", "coordinates": [1, 2]}).encode()
    others = {"codes.dbf": FILES[".dbf"], "spot.geojson": point}
    path = zipped(members("x/roads") | members("y/roads") | members("x/wells") | others)
    assert sorted(names(path)) == ["codes", "spot", "wells", "x_roads", "y_roads"]
    assert names(path, layer="wells") == ["wells"]


def test_no_member_lands_outside_the_temporary_folder(zipped, tmp_path, monkeypatch):
    (scratch := tmp_path / "deep" / "scratch").mkdir(parents=True)
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    folders = ["../", "..\\..\\", f"{tmp_path}/", "a.gdb/../../"]
    for folder in folders:
        path = zipped({f"{folder}a00000001.gdbtable": b"made up"})
        with pytest.raises(StdbError, match=r"cannot read .*in\.zip"):
            names(path)
        assert [file for file in tmp_path.rglob("*") if file.is_file()] == [path]


def declare_size(path, size):
    data = bytearray(path.read_bytes())
    struct.pack_into("<I", data, data.rindex(b"PK\1\2") + 24, size)
    path.write_bytes(data)


def test_the_limit_refuses_before_unzipping(zipped):
    path = zipped(members("a"))
    with limits(unzipped=100), pytest.raises(StdbError, match="unzipped=N"):
        names(path)


def test_a_member_is_not_unzipped_past_its_declared_size(zipped):
    path = zipped({"a.shp": bytes(40_000_000)})
    declare_size(path, 1000)
    tracemalloc.start()
    try:
        with pytest.raises(StdbError, match="damaged"):
            names(path)
        assert tracemalloc.get_traced_memory()[1] < 15_000_000
    finally:
        tracemalloc.stop()


def test_faults_are_named(zipped, tmp_path):
    with pytest.raises(StdbError, match=r"holds no shapefile.*notes\.txt"):
        names(zipped({"notes.txt": b""}))
    with pytest.raises(StdbError, match="unzip it first"):
        names(zipped(members("a"), zipfile.ZIP_BZIP2))
    with pytest.raises(StdbError, match=r"in\.zip/b/a\.shp is not a shapefile"):
        names(zipped({"b/a.shp": b""}))
    (tmp_path / "in.zip").write_text("text")
    with pytest.raises(StdbError, match="not a zip file"):
        names(tmp_path / "in.zip")
