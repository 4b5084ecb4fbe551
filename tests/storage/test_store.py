import pickle
import sqlite3

import fiona
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import stdb
from stdb.storage.store import schema
from stdb_formats.columns import as_column
from tests.storage import stores
from tests.storage.stores import assert_same, sql
from tests.support import SAMPLES


@pytest.fixture
def path(tmp_path):
    return tmp_path / "store.gpkg"


@pytest.fixture
def store(path):
    with stdb.Store(path) as opened:
        yield opened


KINDS = {
    "points": stores.points,
    "regions": stores.regions,
    "table": stores.table,
    "constraints": stores.constraints,
    "mesh": lambda: stdb.to_constraints(stores.points()),
    "curved": lambda: stdb.to_constraints(stores.points(), approach="reduction"),
    "voronoi": lambda: stdb.to_voronoi(stores.points(), order=2),
    "nothing": lambda: stdb.PointRelation(x=[], y=[], value=np.empty(0)),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_relation_comes_back_the_same(kind, store, path):
    relation = KINDS[kind]()
    store.add("a 'b' \"c\"", relation)
    with stdb.Store(path) as reopened:
        assert_same(reopened["a 'b' \"c\""], relation)


def test_gdal_validates_a_store_of_every_kind_and_shows_only_its_layers(store, path):
    for name, make in KINDS.items():
        store.add(name, make())
    stores.assert_valid_geopackage(path)
    assert sql(path, "PRAGMA user_version") == [(10300,)]
    layers = {"points", "regions", "regions_times", "table", "voronoi", "voronoi_times", "nothing"}
    assert set(fiona.listlayers(path)) == layers | {"stdb_relations"}
    assert stores.gdal("ogrinfo", "-ro", "-al", "-so", path).stderr == ""


def test_fiona_finds_features_through_the_packed_index(store, path):
    points = stores.points(5000)
    store.add("points", points)
    x, y = points.columns["x"], points.columns["y"]
    inside = (x > -89.5) & (x < -89) & (y > 40.2) & (y < 41)
    with fiona.open(path, layer="points") as layer:
        assert layer.crs.to_epsg() == 4326
        found = [each.properties["value"] for each in layer.filter(bbox=(-89.5, 40.2, -89, 41))]
    assert sorted(found) == sorted(points.columns["value"][inside])
    assert sql(path, "SELECT rtreecheck('rtree_points_geom')") == [("ok",)]


@given(st.lists(st.tuples(st.none() | st.integers(-(2**63), 2**63 - 1), st.none() | st.text())))
def test_any_integers_and_text_survive(tmp_path_factory, rows):
    numbers, texts = zip(*rows, strict=True) if rows else ((), ())
    table = stdb.Table(columns={"n": as_column(numbers, "integer"), "s": as_column(texts, "text")})
    with stdb.Store(tmp_path_factory.mktemp("text") / "store.gpkg") as store:
        store.add("rows", table)
        assert_same(store["rows"], table)


def test_a_store_is_a_mapping(store, path):
    assert (len(store), path.exists()) == (0, False)
    store.add("b", stores.points())
    store.add("a", stores.regions())
    assert (list(store), "a" in store, "c" in store, store.get("c")) == (
        ["b", "a"],
        True,
        False,
        None,
    )
    with pytest.raises(stdb.StdbError, match="no relation 'c'; it has b, a"):
        store["c"]


def test_overwriting_replaces_one_relation_and_dropping_leaves_nothing_behind(store, path):
    store.add("kept", stores.points())
    before = sql(path, "SELECT name FROM sqlite_master")
    store.add("x", stores.regions())
    with pytest.raises(stdb.StdbError, match="already exists; overwrite=True"):
        store.add("X", stores.table())
    store.add("x", stdb.to_constraints(stores.points()), overwrite=True)
    assert store["x"].kind == "constraints"
    store.drop("x")
    assert_same(store["kept"], stores.points())
    assert sql(path, "SELECT name FROM sqlite_master") == before
    assert sql(path, "SELECT count(*) FROM stdb_arrays") == [(0,)]


@pytest.mark.parametrize("name", ["", "a\0b", "gpkg_contents", "STDB_x", "farms_times"])
def test_names_that_the_file_needs_are_refused(name, store):
    store.add("farms", stores.regions())
    with pytest.raises(stdb.StdbError, match="choose another"):
        store.add(name, stores.table(), overwrite=True)
    assert_same(store["farms"], stores.regions())


def test_the_catalogue_records_where_a_relation_came_from(store, path):
    store.add("ozone", stores.points())
    store.add("surface", stdb.to_constraints(store["ozone"], time_scale=500))
    query = (
        "SELECT kind, crs, time, source, method, options ->> 'time_scale' "
        "FROM stdb_relations WHERE name = 'surface'"
    )
    assert sql(path, query) == [("constraints", "EPSG:4326", "calendar", "ozone", "shape", 500)]


def test_reading_leaves_the_file_as_it_was(store, path):
    store.add("farms", stores.regions())
    before = path.read_bytes()
    assert len(stdb.read(path)) == 3
    assert path.read_bytes() == before


def test_a_newer_format_is_refused_by_name(store, path):
    store.add("points", stores.points())
    sql(path, "INSERT INTO _sqlite_migrations VALUES (NULL, 'stdb', '002_future', '')")
    with pytest.raises(stdb.StdbError, match="newer format '002_future'"):
        stdb.Store(path)


def test_a_later_migration_is_applied_with_the_next_write(store, path, monkeypatch):
    store.add("points", stores.points())
    later = {"002_later": lambda database: database.execute("CREATE TABLE stdb_later (a)")}
    monkeypatch.setattr(schema, "MIGRATIONS", schema.MIGRATIONS | later)
    store.add("farms", stores.regions())
    assert sql(path, "SELECT count(*) FROM stdb_later") == [(0,)]
    assert list(store) == ["points", "farms"]


def test_a_fit_outlives_the_process_and_goes_with_its_relation(store, path):
    store.add("points", stores.points())
    pickle.loads(pickle.dumps(store["points"])).fits["key"] = "fit"
    assert dict(stdb.read(path).fits) == {"key": "fit"}
    store.add("points", stores.points(seed=1), overwrite=True)
    assert dict(store["points"].fits) == {}


def test_stdb_value_evaluates_any_relation_in_sql(store):
    points = stores.points(200)
    store.add("points", points)
    store.add("surface", stdb.to_constraints(points))
    query = "SELECT stdb_value(?, -89, 41, ?)"
    for name, time in [("surface", "2020-01-02"), ("points", "2020-01-02"), ("surface", 18263)]:
        assert store.connection.execute(query, (name, time)).fetchone()[0] == pytest.approx(-219)
    for time in ("2021-01-01", None):
        assert store.connection.execute(query, ("surface", time)).fetchone() == (None,)

    store.connection.execute("UPDATE points SET value = 7")
    assert store.connection.execute(query, ("points", 18263)).fetchone()[0] == pytest.approx(7)
    store.add("surface", stdb.to_constraints(store["points"]), overwrite=True)
    assert store.connection.execute(query, ("surface", 18263)).fetchone()[0] == pytest.approx(7)


def test_stdb_value_says_why_it_fails(store, caplog):
    store.add("points", stores.points())
    with pytest.raises(sqlite3.OperationalError):
        store.connection.execute("SELECT stdb_value('points', 1, 2)")
    assert "name, then x, y, t" in caplog.text


def test_edits_through_the_connection_keep_the_index_true(store, path):
    store.add("farms", stores.regions())
    store.connection.execute("UPDATE farms SET geom = (SELECT geom FROM farms WHERE fid = 2)")
    assert sql(path, "SELECT round(minx), round(maxx) FROM rtree_farms_geom") == [(5, 8)] * 3


class TestOtherPrograms:
    def test_an_edit_by_gdal_is_what_is_read_next(self, store, path, caplog):
        store.add("farms", stores.regions())
        for edit in ("DELETE FROM farms WHERE code = '01'", "UPDATE farms SET owner = 'new'"):
            stores.gdal("ogrinfo", path, "-sql", edit)
        farms = store["farms"]
        assert farms.columns["owner"].tolist() == ["new", "new"]
        assert farms.columns["code"][farms.table.region].tolist() == ["02"]
        assert "left out 2 rows of farms_times" in caplog.text

    def test_a_layer_replaced_by_ogr2ogr_is_read_as_it_now_is(self, store, path):
        store.add("thing", stores.points())
        counties = SAMPLES / "illinois_counties.shp"
        stores.gdal("ogr2ogr", "-overwrite", "-nln", "thing", "-nlt", "GEOMETRY", path, counties)
        thing = store["thing"]
        assert (thing.kind, len(thing), thing.crs) == ("regions", 102, "EPSG:4269")

    def test_rows_appended_by_ogr2ogr_are_read(self, store, path, tmp_path):
        store.add("points", stores.points())
        stdb.write(stores.points(5, seed=1), tmp_path / "more.gpkg:points")
        stores.gdal("ogr2ogr", "-append", path, tmp_path / "more.gpkg", "points")
        assert (
            store["points"].columns["x"][30:].tolist() == stores.points(5, 1).columns["x"].tolist()
        )

    def test_a_deleted_layer_is_gone_and_its_name_is_free(self, store, path):
        store.add("farms", stores.regions())
        stores.gdal("ogrinfo", path, "-sql", "DROP TABLE farms")
        assert list(store) == ["farms_times"]
        store.add("farms", stores.points())
        assert list(store) == ["farms", "farms_times"]

    def test_their_geopackage_opens_and_takes_relations(self, path):
        counties = SAMPLES / "illinois_counties.shp"
        stores.gdal("ogr2ogr", "-nlt", "PROMOTE_TO_MULTI", path, counties)
        with stdb.Store(path) as store, fiona.open(counties) as expected:
            store.add("surface", stdb.to_constraints(stores.points()))
            found = store["illinois_counties"]
            assert found.columns["GEOID"].tolist() == [f.properties["GEOID"] for f in expected]
            assert shapely.equals(found.shapes[0], shapely.geometry.shape(expected[0].geometry))
        stores.assert_valid_geopackage(path)

    def test_a_copy_by_gdal_keeps_the_layers(self, store, path, tmp_path):
        store.add("points", stores.points())
        stores.gdal("ogr2ogr", tmp_path / "copy.gpkg", path)
        with stdb.Store(tmp_path / "copy.gpkg") as copy:
            copy.add("farms", stores.regions())
            assert {name: len(copy[name]) for name in copy} == {"farms": 3, "points": 30}
