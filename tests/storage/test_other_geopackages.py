"""Other programs' GeoPackages, and other programs at work in the same file."""

import _thread
import logging
import os
import shutil
import sqlite3
import struct
import tempfile
import threading
from contextlib import closing, contextmanager
from pathlib import Path

import fiona
import numpy as np
import pyproj
import pytest
import shapely

import stdb
from stdb_formats.geopackage.envelopes import add_functions
from stdb_formats.notes import LOGGER
from tests.storage import stores
from tests.storage.stores import assert_same, sql
from tests.support import ROOT

NOBODY = 65534

geopandas = pytest.importorskip("geopandas")


@pytest.fixture(params=["GeoPandas", "ogr2ogr"])
def path(request, cli):
    """Three triangles in the layer `zones`, in a GeoPackage 1.4 or an older one."""
    shapes = [shapely.Polygon([(x, 0), (x + 1, 0), (x, 1)]) for x in range(3)]
    frame = geopandas.GeoDataFrame({"name": list("abc")}, geometry=shapes, crs=32616)
    if request.param == "GeoPandas":
        frame.to_file("z.gpkg", layer="zones", VERSION="1.4")
    else:
        frame.to_file("zones.shp")
        stores.gdal("ogr2ogr", "-dsco", "VERSION=1.2", "z.gpkg", "zones.shp")
    return Path("z.gpkg").absolute()


def edit(path, script):
    with closing(sqlite3.connect(path)) as connection:
        add_functions(connection)
        connection.executescript(script)


def test_a_new_layer_has_the_triggers_of_the_files_version(path):
    stdb.write(stores.points(), path)
    query = "SELECT replace(name, ?, '') FROM sqlite_master WHERE type = 'trigger' AND name GLOB ?"
    ours, theirs = (sql(path, query, n, f"rtree_{n}*") for n in ("points", "zones"))
    assert set(ours) == set(theirs)
    if sql(path, "PRAGMA user_version") == [(10400,)]:
        edit(
            path,
            "INSERT INTO points (fid, geom) SELECT 1, geom FROM points WHERE fid = 2 "
            "ON CONFLICT (fid) DO UPDATE SET geom = excluded.geom",
        )
        first, second = sql(path, "SELECT minx, miny FROM rtree_points_geom WHERE id < 3")
        assert first == pytest.approx(second)


@contextmanager
def read_only(folder):
    """Make a folder read-only. Root has to step down for that to bind it."""
    user = os.geteuid()
    os.chmod(folder, 0o555)  # noqa: PTH101
    os.seteuid(user or NOBODY)
    try:
        yield
    finally:
        os.seteuid(user)
        os.chmod(folder, 0o755)  # noqa: PTH101


@pytest.mark.skipif(os.name != "posix", reason="needs permissions on folders")
@pytest.mark.parametrize("with_log", [False, True])
def test_a_file_in_wal_mode_is_read_in_a_read_only_folder(path, with_log):
    assert len(stdb.read(path)) == 3
    with tempfile.TemporaryDirectory(suffix=" #1") as folder:
        with closing(sqlite3.connect(path, isolation_level=None)) as other:
            other.execute("PRAGMA journal_mode = WAL")
            other.execute("DELETE FROM zones WHERE name = 'a'")
            for name in ["z.gpkg", "z.gpkg-wal"] if with_log else ["z.gpkg"]:
                Path(shutil.copy(name, folder)).chmod(0o644)
        with read_only(folder), stdb.Store(Path(folder) / "z.gpkg") as store:
            assert len(store["zones"]) == (2 if with_log else 3)
            with pytest.raises(stdb.StdbError, match="read-only"):
                store.drop("zones")


def test_a_file_in_wal_mode_is_written_beside_its_reader(path):
    with closing(sqlite3.connect(path, isolation_level=None)) as other:
        other.executescript("PRAGMA journal_mode = WAL; BEGIN; SELECT * FROM zones")
        stdb.write(stdb.read(path), path, append=True)
        assert len(stdb.read(path)) == 6
    assert sql(path, "PRAGMA journal_mode") == [("wal",)]


@contextmanager
def holding(path, script, when_told=None):
    """Hold a lock as another program would, and act once stdb says that it waits."""
    with closing(sqlite3.connect(path, isolation_level=None, check_same_thread=False)) as other:
        other.executescript(script)
        handler = logging.Handler()
        handler.emit = lambda record: "waiting" in record.getMessage() and when_told(other)
        LOGGER.addHandler(handler)
        try:
            yield
        finally:
            LOGGER.removeHandler(handler)


READER = "BEGIN; SELECT count(*) FROM sqlite_master"


@pytest.mark.parametrize("lock", [READER, "BEGIN IMMEDIATE"])
def test_ctrl_c_ends_an_announced_wait_with_nothing_written(tmp_path, lock):
    stdb.write(stores.points(), path := tmp_path / "s.gpkg")
    before = path.read_bytes()
    interrupt = threading.Timer(0.05, _thread.interrupt_main)
    with holding(path, lock, lambda _: interrupt.start()), pytest.raises(KeyboardInterrupt):
        stdb.write(stores.points(), path, append=True)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)


def test_a_wait_ends_when_the_lock_is_released(tmp_path):
    stdb.write(stores.points(), path := tmp_path / "s.gpkg")
    with holding(path, READER, sqlite3.Connection.rollback):
        stdb.write(stores.points(), path, append=True)
    with holding(path, "BEGIN EXCLUSIVE", sqlite3.Connection.rollback):
        assert len(stdb.read(path)) == 60


def test_a_choice_is_not_saved_behind_a_reader(tmp_path, caplog):
    stdb.write(stores.points(), path := tmp_path / "s.gpkg")
    with holding(path, READER, lambda _: pytest.fail("it waits")):
        stdb.read(path).fits["auto"] = "choice"
    assert "not kept for next time" in caplog.text and not stdb.read(path).fits


def test_a_cell_in_a_code_page_is_read_with_a_note(path, caplog):
    edit(path, f"UPDATE zones SET name = CAST(x'{'Zürich'.encode('latin-1').hex()}' AS TEXT)")
    edit(path, "UPDATE zones SET name = 'Genève' WHERE fid != 2")
    assert stdb.read(path).columns["name"].tolist() == ["Genève", "Zürich", "Genève"]
    assert "1 cell is not UTF-8" in caplog.text
    assert stdb.read(path, encoding="cp1251").columns["name"][1] == "Zьrich"


def test_a_name_may_be_another_layers_identifier(path):
    edit(path, "UPDATE gpkg_contents SET identifier = 'points'")
    stdb.write(stores.points(), path)
    assert_same(stdb.read(f"{path}:points"), stores.points())
    assert sql(path, "SELECT table_name FROM gpkg_contents WHERE identifier = 'points'") == [
        ("zones",)
    ]


def test_too_many_columns_are_refused_by_the_limit(tmp_path):
    with closing(sqlite3.connect(":memory:")) as connection:
        most = connection.getlimit(sqlite3.SQLITE_LIMIT_COLUMN)
    wide = stdb.Table(columns={f"c{n}": np.ones(1) for n in range(most + 100)})
    with pytest.raises(stdb.StdbError, match=f"{most + 100:,} columns, and the limit .* {most:,}"):
        stdb.write(wide, tmp_path / "s.gpkg")
    assert not list(tmp_path.iterdir())


def test_an_unknown_code_gives_way_to_the_wkt(path):
    edit(
        path, "UPDATE gpkg_spatial_ref_sys SET organization_coordsys_id = 987654 WHERE srs_id > 5e3"
    )
    assert pyproj.CRS(stdb.read(path).crs).equals(pyproj.CRS(32616))


def test_an_open_ring_is_closed(path, caplog):
    blob = b"GP\0\1" + struct.pack("<iBIII8d", 32616, 1, 3, 1, 4, 0, 0, 2, 0, 2, 2, 0, 2)
    edit(path, f"UPDATE zones SET geom = x'{blob.hex()}' WHERE fid = 2")
    assert shapely.area(stdb.read(path).shapes).tolist() == [0.5, 4, 0.5]
    assert "closed the open rings of 1 shape" in caplog.text


def test_unregistered_tables_stay_in_sight(path):
    edit(path, "CREATE TABLE lab (id INTEGER PRIMARY KEY, v REAL); INSERT INTO lab VALUES (4, 2)")
    assert stdb.read(f"{path}:lab").columns["v"].tolist() == [2]
    seen = set(fiona.listlayers(path))
    stdb.write(stores.regions(), path)
    assert set(fiona.listlayers(path)) - {"farms", "farms_times", "stdb_relations"} == seen
    assert "lab" in seen and stdb.read(f"{path}:lab").columns["v"].tolist() == [2]


@pytest.mark.parametrize("target", ["out.gpkg", "out.mlpq"])
def test_a_written_file_names_its_source_but_not_the_folder(cli, tmp_path, target):
    (tmp_path / "secret.d").mkdir()
    source = shutil.copyfile(ROOT / "tests/cases/wells.gpkg", tmp_path / "secret.d" / "wells.gpkg")
    cli("convert", f"{source}:wells", target)
    assert b"secret" not in Path(target).read_bytes()
    assert stdb.read(target).origin["source"] == "wells.gpkg:wells"


def test_styles_and_unregistered_tables_are_not_the_default(path, cli):
    edit(path, "CREATE TABLE lab (v REAL); INSERT INTO lab VALUES (2)")
    assert stdb.read(path).name == "zones"
    edit(path, "DROP TABLE lab")
    Path("layer_styles.csv").write_text("f_table_name,styleQML\nzones,<qgis/>\n")
    stores.gdal("ogr2ogr", "-update", path, "layer_styles.csv")
    cli("convert", path, "z.geojson")
    cli("convert", path, "other.gpkg", "--where", "name > ''")
    cli("convert", path, "other.gpkg:zones", "--overwrite")
    assert len(stdb.read("z.geojson")) == len(stdb.read("other.gpkg")) == 3
    assert stdb.read(f"{path}:layer_styles").columns["styleQML"].tolist() == ["<qgis/>"]


def test_a_real_key_is_kept_and_joins(path, cli):
    assert list(stdb.read(path).columns) == ["name"]
    Path("t.csv").write_text("fid,year,v\n17031,2000,5\n1,2000,6\n")
    assert stdb.read(path, table="t.csv", key="fid").table.columns["v"].tolist() == [6]
    edit(path, "UPDATE zones SET fid = 17031 WHERE name = 'b'")
    cli("convert", path, "z.csv")
    assert stdb.read("z.csv").columns["fid"].tolist() == [1, 3, 17031]
    at = ("--at", "1.1,0.1,2000")
    assert (
        cli("estimate", path, "--table", "t.csv", "--key", "fid", *at).rows[0]["estimate"] == "5.0"
    )
    assert cli("query", path, "-e", "Q(n) :- zones(x, y, n), x = 1.1, y = 0.1.").rows == [
        {"n": "b"}
    ]


def test_a_real_key_changes_no_form_and_no_value(cli):
    shutil.copyfile(ROOT / "tests/cases/wells.gpkg", "wells.gpkg")
    for query in (
        "Q(name) :- wells(x, y, name, status), y = 43.",
        "Q(name) :- wells(a, b, name, c), b = 43.",
        "Q(name) :- wells(x, y, 3, name, status).",
        "SELECT name FROM wells JOIN tests ON well = OBJECTID WHERE arsenic = 99",
    ):
        assert cli("query", "wells.gpkg", "-e", query).rows == [{"name": "C"}]
    assert stdb.read("wells.gpkg:wells").value_name() == "status"
    sql("wells.gpkg", "DELETE FROM tests WHERE fid = 1")
    joined = stdb.read("wells.gpkg:wells", table="wells.gpkg:tests", key="OBJECTID=well")
    assert list(joined.columns) == ["x", "y", "OBJECTID", "name", "status", "arsenic"]
    assert joined.columns["arsenic"].tolist() == [99, 2]


def test_rows_from_another_layer_do_not_clash_by_their_keys(path):
    edit(path, "DELETE FROM zones WHERE fid = 2")
    stdb.write(stdb.read(path), path, append=True)
    assert sql(path, "SELECT fid, name FROM zones") == [(1, "a"), (3, "c"), (4, "a"), (5, "c")]


def test_a_view_that_has_lost_its_table_spoils_no_other_layer(cli):
    shutil.copyfile(ROOT / "tests/cases/wells.gpkg", "wells.gpkg")
    cli("drop", "wells.gpkg:tests")
    result = cli("info", "wells.gpkg")
    assert "wells: points, 3 rows" in result.stdout and "the view v is left out" in result.stderr
