"""--append to a GeoPackage inserts rows, and changes nothing else."""

import shutil
import sqlite3
from collections import Counter
from contextlib import closing
from pathlib import Path

import fiona
import numpy as np
import pytest
import shapely

import stdb
from stdb.reading.options import Reading
from stdb.relations.frame import Frame
from stdb.storage.store import read_batches, write_batches
from stdb_formats.columns import as_column, to_list
from stdb_formats.geopackage import rtree
from tests.storage import stores
from tests.storage.stores import assert_same, sql
from tests.support import FIXTURES, ROOT

CASES = ROOT / "tests" / "cases"
BOX, PAIR = (
    "POLYGON ((0 0, 1 0, 1 1, 0 0))",
    "MULTIPOLYGON (((2 2, 3 2, 3 3, 2 2)), ((4 4, 5 4, 5 5, 4 4)))",
)


def dump(path):
    """Every definition and row, but for what has to follow a layer's rows."""
    following = ("gpkg_ogr_contents", "sqlite_sequence", "_node", "_rowid", "_parent")
    lines = Counter(sql(path, "SELECT 'sqlite_master', type, name, sql FROM sqlite_master"))
    with closing(sqlite3.connect(path)) as connection:
        connection.text_factory = bytes
        for (table,) in sql(path, "SELECT name FROM sqlite_master WHERE type = 'table'"):
            kept = "table_name, data_type, identifier, description, srs_id"
            query = f'SELECT {kept if table == "gpkg_contents" else "*"} FROM "{table}"'
            if not table.endswith(following):
                lines.update((table, *row) for row in connection.execute(query))
    return lines + Counter(sql(path, "SELECT 'version', * FROM pragma_user_version"))


@pytest.fixture
def append(cli):
    """Append CSV text, check that nothing went, and count what came by its table."""

    def run(text, target, *options):
        path = target.partition(":")[0]
        Path("new.csv").write_text(text)
        before = dump(path)
        run.notes = cli("convert", "new.csv", target, "--append", *options).stderr
        after = dump(path)
        assert not before - after
        return Counter(line[0] for line in after - before)

    return run


@pytest.fixture
def refused(cli):
    def run(text, target):
        path = Path(target.partition(":")[0])
        Path("new.csv").write_text(text)
        before = path.read_bytes()
        message = cli("convert", "new.csv", target, "--append", code=1).stderr
        assert path.read_bytes() == before
        return message

    return run


@pytest.fixture
def wells(cli):
    return shutil.copyfile(CASES / "wells.gpkg", "wells.gpkg")


def by_gdal(text, *options):
    Path("t.csv").write_text(text)
    detect = ("-oo", "AUTODETECT_TYPE=YES", "-oo", "KEEP_GEOM_COLUMNS=NO")
    stores.gdal("ogr2ogr", "t.gpkg", "t.csv", *detect, *options)


def test_one_row_is_inserted_and_nothing_else_changes(wells, append):
    added = append((CASES / "wells_new.csv").read_text(), "wells.gpkg:wells")
    assert added == {"wells": 1, "rtree_wells_Shape": 1}
    query = "SELECT OBJECTID, name, arsenic FROM wells LEFT JOIN v USING (OBJECTID)"
    assert sql(wells, query) == [(1, "A", 1), (3, "C", 99), (4, "D", 2), (5, "E", None)]
    with fiona.open(wells, layer="wells") as layer:
        assert (len(layer), layer.bounds) == (4, (-88, 40, -87, 44))
        assert [each.id for each in layer.filter(bbox=(-87.5, 39, -86, 41))] == ["5"]
    stores.assert_valid_geopackage(wells)


def test_defaults_apply_and_a_deleted_key_is_not_used_again(wells, append):
    sql(wells, "DELETE FROM wells WHERE OBJECTID = 4")
    append("NAME,x,y\nE,-87,40\n", "wells.gpkg:WELLS", "--src-crs", "EPSG:4326")
    assert sql(wells, "SELECT OBJECTID, status FROM wells WHERE name = 'E'") == [(5, 1)]
    assert "status, which gets its default" in append.notes
    append("objectid,name,lon,lat\n17031,F,-87,40\n,G,-87,40\n", "wells.gpkg:wells")
    assert sql(wells, "SELECT OBJECTID FROM wells WHERE name > 'E'") == [(17031,), (17032,)]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (",A,1", "UNIQUE constraint failed: wells.name"),
        (",,1", "NOT NULL constraint failed: wells.name"),
        ("3,F,1", "UNIQUE constraint failed: wells.OBJECTID"),
        (",F,7", "status is 7, but its domain status_dom has only '1', '2'"),
        (f",{'F' * 21},1", "its type is TEXT(20)"),
        (",F,3000000000", "its type is MEDIUMINT"),
        (",F,1.5", "status is integer in the old rows and real in the new, as in '1.5'"),
    ],
)
def test_a_row_that_breaks_a_constraint_is_refused(wells, refused, row, cause):
    text = f"OBJECTID,name,status,lon,lat,more\n,E,1,-87,40,x\n{row},-87,40,y\n"
    assert cause in refused(text, "wells.gpkg:wells")


@pytest.mark.parametrize(
    ("column", "trigger", "cause"),
    [
        ("CHECK (n < 2)", None, "CHECK constraint failed"),
        ("REFERENCES wells (OBJECTID)", None, "refers to none in wells"),
        ("UNIQUE ON CONFLICT REPLACE", None, "UNIQUE constraint failed"),
        ("", "RAISE(ABORT, 'no twos')", "no twos"),
        ("", "RAISE(IGNORE)", "discards"),
    ],
)
def test_the_rules_of_any_table_hold(wells, refused, append, column, trigger, cause):
    sql(wells, f"CREATE TABLE t (fid INTEGER PRIMARY KEY, k TEXT, n INTEGER {column})")
    sql(wells, "INSERT INTO gpkg_contents (table_name, data_type) VALUES ('t', 'attributes')")
    if trigger:
        sql(
            wells, f"CREATE TRIGGER r BEFORE INSERT ON t WHEN NEW.n = 2 BEGIN SELECT {trigger}; END"
        )
    assert append("k,n\na,1\n", "wells.gpkg:t") == {"t": 1}
    assert cause in refused("k,n\nb,2\nc,1\n", "wells.gpkg:t")


def test_a_range_domain_and_a_view(wells, refused, append):
    sql(
        wells,
        "INSERT INTO gpkg_data_column_constraints VALUES ('r', 'range', NULL, 0, 1, 100, 0, '')",
    )
    sql(
        wells,
        "INSERT INTO gpkg_data_columns VALUES ('tests', 'arsenic', NULL, NULL, NULL, NULL, 'r')",
    )
    assert append("well,arsenic\n1,0\n", "wells.gpkg:tests") == {"tests": 1}
    assert "runs from 0 to 100" in refused("well,arsenic\n1,100\n", "wells.gpkg:tests")
    assert "is a view" in refused("arsenic,lon,lat\n1,2,3\n", "wells.gpkg:v")


CIRCLE = "CURVEPOLYGON (CIRCULARSTRING (0 0, 2 0, 0 0))"


@pytest.mark.parametrize(
    ("arc", "new", "stored"),
    [
        (CIRCLE, BOX, "POLYGON"),
        (f"MULTISURFACE ({CIRCLE})", BOX, "MULTISURFACE"),
        (
            "COMPOUNDCURVE (CIRCULARSTRING (0 0, 1 1, 2 0))",
            "LINESTRING (0 0, 1 1)",
            "COMPOUNDCURVE",
        ),
    ],
)
def test_arcs_stay_arcs(append, arc, new, stored):
    by_gdal(f'WKT,name\n"{arc}",old\n', "-nlt", arc.split()[0])
    assert append(f'WKT,name\n"{new}",new\n', "t.gpkg:t") == {"t": 1, "rtree_t_geom": 1}
    listing = stores.gdal("ogrinfo", "-al", "t.gpkg").stdout
    assert "CIRCULARSTRING" in listing and f"new\n  {stored} (" in listing
    assert shapely.equals(stdb.read("t.gpkg").shapes[1], shapely.from_wkt(new))


def test_an_attributes_table_stays_one_and_keeps_its_spelling_of_dates(append):
    by_gdal("lon,lat,date,v\n1.5,2.5,25.06.1987,3.5\n")
    assert append("longitude,latitude,date,v\n4,5,1987-07-04,6\n", "t.gpkg:t") == {"t": 1}
    assert sql("t.gpkg", "SELECT * FROM t")[1] == (2, 4, 5, "04.07.1987", 6)


@pytest.mark.parametrize(("declared", "z"), [("POINT", ()), ("POINTZ", (7,)), ("GEOMETRY", ())])
def test_an_empty_template_keeps_its_crs_and_columns(append, declared, z):
    text = "WKT,name,depth,seen\nPOINT (1 2),a,1.5,2020-01-01\n"
    by_gdal(text, "-nlt", declared, "-a_srs", "EPSG:32616", "-where", "1 = 0")
    new = "lon,lat,name,depth,z\n-87,0,12,3,7\n" if z else "lon,lat,name,depth\n-87,0,12,3\n"
    assert append(new, "t.gpkg:t") == {"t": 1, "rtree_t_geom": 1}
    with fiona.open("t.gpkg") as layer:
        (row,) = layer
        assert row.geometry.coordinates == pytest.approx((500_000, 0, *z), abs=1e-6)
        assert dict(row.properties) == {"name": "12", "depth": 3.0, "seen": None}


def test_a_layer_by_geopandas_takes_only_its_own_type(append, refused):
    geopandas = pytest.importorskip("geopandas")
    for name, shape in {"single": BOX, "multi": PAIR}.items():
        frame = geopandas.GeoDataFrame({"ok": [True]}, geometry=shapely.from_wkt([shape]), crs=4326)
        frame.to_file("g.gpkg", layer=name)
    assert append(f'WKT,ok\n"{BOX}",0\n', "g.gpkg:multi") == {"multi": 1, "rtree_multi_geom": 1}
    assert set(geopandas.read_file("g.gpkg", layer="multi").geom_type) == {"MultiPolygon"}
    assert "type POLYGON, not MULTIPOLYGON" in refused(f'WKT,ok\n"{PAIR}",0\n', "g.gpkg:single")


def test_coordinates_fill_both_the_point_and_the_columns_that_repeat_it(append):
    places = ("-oo", "X_POSSIBLE_NAMES=lon", "-oo", "Y_POSSIBLE_NAMES=lat")
    Path("t.csv").write_text("lon,lat,v\n1.5,2.5,3\n")
    stores.gdal("ogr2ogr", "t.gpkg", "t.csv", *places, "-a_srs", "EPSG:4326")
    assert append("lon,lat,v\n4,5,6\n", "t.gpkg:t") == {"t": 1, "rtree_t_geom": 1}
    with fiona.open("t.gpkg") as layer:
        assert (layer[2].geometry.coordinates, layer[2].properties["lat"]) == ((4, 5), 5)


def test_times_with_no_zone_follow_the_layer(cli, append):
    geopandas = pytest.importorskip("geopandas")
    seen = {"time": np.array(["2020-01-01T10:00"], "datetime64[ms]")}
    geopandas.GeoDataFrame(seen, geometry=[shapely.Point(1, 2)], crs=4326).to_file("g.gpkg")
    append("lon,lat,time\n1,2,2020-01-02T10:00\n", "g.gpkg:g")
    assert sql("g.gpkg", "SELECT time FROM g")[1] == ("2020-01-02T10:00:00.000",)
    cli("convert", "new.csv", "own.gpkg:r", "--timezone", "+07:00")
    append("lon,lat,time\n1,2,2020-01-03T10:00\n", "own.gpkg:r")
    assert sql("own.gpkg", "SELECT time FROM r")[1] == ("2020-01-03T03:00:00.000Z",)


def test_a_released_store_takes_rows(tmp_path):
    path = shutil.copyfile(FIXTURES / "store-001_catalogue.gpkg", tmp_path / "old.gpkg")
    before, farms = dump(path), stdb.read(f"{path}:farms")
    for name in ("farms", "rows"):
        stdb.write(stdb.read(f"{path}:{name}"), f"{path}:{name}", append=True)
    assert not before - dump(path)
    assert len(stdb.read(f"{path}:farms").table.region) == 2 * len(farms.table.region)
    assert stdb.read(f"{path}:rows").columns["Count"].tolist() == [1.234e-20, np.inf] * 2


def test_a_generated_column_is_left_to_the_table(wells, append):
    sql(wells, "ALTER TABLE tests ADD twice REAL AS (2 * arsenic)")
    assert append("well,arsenic,twice\n1,4,0\n", "wells.gpkg:tests") == {"tests": 1}
    assert stdb.read("wells.gpkg:tests").columns["twice"].tolist() == [2, 198, 4, 8]


def test_an_own_layer_widens_in_place(cli):
    Path("a.csv").write_text(f'site,date,v,blank,WKT\n7,2020-01-01,1,,"{BOX}"\n')
    Path("b.csv").write_text(f'site,date,v,blank,fid,WKT\n08,2020-01-02T03:00,1.5,4,9,"{PAIR}"\n')
    cli("convert", "a.csv", "s.gpkg:r")
    sql("s.gpkg", "CREATE INDEX mine ON r (site, v)")
    objects = sql("s.gpkg", "SELECT name, rootpage FROM sqlite_master")
    cli("convert", "b.csv", "s.gpkg:r", "--append")
    cli("convert", "a.csv", "s.csv")
    cli("convert", "b.csv", "s.csv", "--append")
    found, expected = stdb.read("s.gpkg"), stdb.read("s.csv")
    assert stores.listed(found.columns) == stores.listed(expected.columns)
    assert shapely.to_wkt(found.shapes).tolist() == [BOX, PAIR]
    assert sql("s.gpkg", "SELECT name, rootpage FROM sqlite_master") == objects
    assert sql("s.gpkg", "PRAGMA integrity_check") == [("ok",)]
    stores.assert_valid_geopackage("s.gpkg")


def observations(regions):
    columns, shapes = regions._rows()
    rows = zip(*map(to_list, columns.values()), shapely.to_wkt(shapes), strict=True)
    return Counter(rows)


@pytest.mark.parametrize("change", ["later", "new region", "new shape", "flat", "no id"])
def test_a_time_table_gains_rows(tmp_path, change):
    path, old = tmp_path / "s.gpkg", stores.regions().select([0, 1])
    if change == "no id":
        old = old.replace(roles=type(old.roles)(t="year"))
    later = old.table.columns | {"year": old.table.columns["year"] + 10}
    new = old.replace(table=type(old.table)(old.table.region, later))
    if change in ("new region", "new shape", "no id"):
        new = new.replace(shapes=np.array([shapely.from_wkt(BOX), old.shapes[1]]))
    if change == "new region":
        new = new.replace(columns=new.columns | {"code": as_column(["09", "02"])})
    stdb.write(old, path)
    before = dump(path)
    if change == "flat":
        columns, shapes = new._rows()
        stdb.write(new.replace(columns=columns, shapes=shapes, table=None), path, append=True)
    else:
        stdb.write(new, path, append=True)
    assert observations(stdb.read(path)) == observations(old) + observations(new)
    assert len(stdb.read(path)) == (2 if change in ("later", "flat") else 3)
    assert change == "new shape" or not before - dump(path)


def test_an_append_voids_the_fits(tmp_path):
    stdb.write(stores.points(), tmp_path / "s.gpkg")
    stdb.read(tmp_path / "s.gpkg").fits["key"] = "fit"
    stdb.write(stores.points(seed=1), tmp_path / "s.gpkg", append=True)
    assert dict(stdb.read(tmp_path / "s.gpkg").fits) == {}


@pytest.mark.parametrize("count", [1, 60, 3000])
def test_batches_make_what_the_whole_does(tmp_path, monkeypatch, count):
    monkeypatch.setattr(rtree, "_PACKED_AT_ONCE", 700)
    x, y = np.random.default_rng(count).uniform(0, 100, (2, count))
    shapes = shapely.box(x, y, x + 1, y + 1)
    shapes[count // 2], shapes[-1] = None, shapely.from_wkt(PAIR)
    whole = stdb.RegionRelation(
        name="r", frame=Frame("EPSG:32616"), shapes=shapes, columns={"v": x}
    )
    parts = (whole.select(part) for part in np.array_split(np.arange(count), min(count, 7)))
    write_batches(parts, path := tmp_path / "s.gpkg", overwrite=False, append=False)
    assert_same(stdb.read(path), whole)
    assert sql(path, "SELECT rtreecheck('rtree_r_geom')") == [("ok",)]
    with fiona.open(path, layer="r") as layer:
        found = sum(1 for _ in layer.filter(bbox=(0, 0, 40, 50)))
    assert found == shapely.intersects(shapely.box(0, 0, 40, 50), shapes).sum()
    batches = [batch for batch, _ in read_batches(path, None, Reading(), 30)]
    assert np.concatenate([batch.columns["v"] for batch in batches]).tolist() == x.tolist()
    assert len(batches) == -(-count // 30)
