"""A write keeps what it did not come to change."""

import datetime as dt
import gzip
import json
import multiprocessing
import os
import stat
import zipfile
from pathlib import Path

import numpy as np
import pytest
import shapely

import stdb
from stdb_formats import shapefile
from stdb_formats.columns import to_list
from tests.formats.vector.support import by_fiona, dbf, files_of, layer_of, point, save, shp_files

posix = pytest.mark.skipif(os.name == "nt", reason="needs links, groups and fork")


@pytest.fixture
def add(cli):
    """Append the rows of some CSV text."""

    def run(text, target, *more, code=0):
        Path("new.csv").write_text(text, encoding="utf-8")
        return cli("convert", "new.csv", target, *(more or ["--append"]), code=code).stderr

    return run


def members(path):
    with zipfile.ZipFile(path) as archive:
        assert archive.testzip() is None
        return {name: archive.read(name) for name in archive.namelist()}


def values(source, name):
    return to_list(stdb.read(source).columns[name])


ROW = "lon,lat,date,site,v\n3.5,4,2020-03-02,Zoë,0.25\n"


@pytest.mark.parametrize(
    ("old", "more"),
    [
        (b"lon,lat,date,site,v\n1,2,2020-01-01,A,1.50", "\n3.5,4,2020-03-02,Zoë,0.25\n".encode()),
        (
            b"# by the agency\r\nv;site;date;lat;lon\r\n1,50;Gen\xe8ve;13.01.2020;2;1,5\r\n",
            b"0,25;Zo\xeb;02.03.2020;4;3,5\r\n",
        ),
        (
            '\ufefflon\tlat\tdate\tsite\tv\n1\t2\t20200113\t"a\nb"\t1\n'.encode("utf-16-le"),
            "3.5\t4\t20200302\tZoë\t0.25\n".encode("utf-16-le"),
        ),
        (
            b"date,geometry,site,v\n1/13/2020,POINT (1 2),A,NA\n",
            "03/02/2020,POINT (3.5 4),Zoë,0.25\n".encode(),
        ),
        (b"lon,lat,date,site,v\n", ROW.partition("\n")[2].encode()),
    ],
)
def test_text_gains_rows_in_its_own_spelling(add, old, more):
    Path("a.csv").write_bytes(old)
    add(ROW, "a.csv")
    assert Path("a.csv").read_bytes() == old + more


def test_compressed_text_gains_rows_in_its_own_spelling(add):
    Path("a.csv.gz").write_bytes(gzip.compress(b"# note\nk;v\n1;1,50\n"))
    add("k,v\n2,2.5\n", "a.csv.gz")
    assert gzip.decompress(Path("a.csv.gz").read_bytes()) == b"# note\nk;v\n1;1,50\n2;2,5\n"


def test_text_gains_a_column_and_no_column_that_reading_makes(add):
    Path("a.csv").write_text("# note\nlon,lat,year,month\n1.0,2,2020,1\n")
    add("lon,lat,year,month,w\n3,4,2021,2,x\n", "a.csv")
    assert (
        Path("a.csv").read_text() == "# note\nlon,lat,year,month,w\n1.0,2,2020,1,\n3.0,4,2021,2,x\n"
    )


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"site,v\nGen\xe8ve,1\n", "site,v\nŁódź,2\n", "cp1252, which has no 'Ł'"),
        (b"site,v\nA,1\nB,2\nSource: the agency\n", "site,v\nC,2\n", "part of its table"),
        (b"year,month,v\n2020,1,1\n", "date,v\n2021-02-03,2\n", "'date' would be misread"),
    ],
)
def test_text_that_could_not_stay_is_refused(add, old, new, cause):
    Path("a.csv").write_bytes(old)
    assert cause in add(new, "a.csv", code=1)
    assert Path("a.csv").read_bytes() == old
    assert sorted(os.listdir()) == ["a.csv", "new.csv"]  # noqa: PTH208


def test_geojson_keeps_its_ids_members_and_crs(add):
    feature = {
        "type": "Feature",
        "id": "w1",
        "title": "foreign",
        "properties": {"v": 1.0, "tags": {"a": [1]}},
        "geometry": {"type": "Point", "coordinates": [400_000, 10]},
    }
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32616"}}
    old = {"type": "FeatureCollection", "name": "w", "crs": crs, "features": [feature]}
    old |= {"bbox": [400_000, 10, 400_000, 10], "licence": {"features": "]"}}
    Path("a.geojson").write_text(json.dumps(old, indent=1))
    add("id,lon,lat,v\nw2,-87,0,2\n", "a.geojson")
    found = json.loads(Path("a.geojson").read_text())
    new = found["features"].pop()
    assert found == old | {"bbox": pytest.approx([400_000, 0, 500_000, 10], abs=1e-6)}
    assert (new["id"], new["properties"]) == ("w2", {"v": 2, "tags": None})
    assert new["geometry"]["coordinates"] == pytest.approx([500_000, 0], abs=1e-6)


@pytest.mark.parametrize("form", ["{0}", "{0}\n{0}\n", "[{0}]"])
def test_other_forms_of_geojson_gain_features(add, form):
    geometry = {"type": "Point", "coordinates": [1, 2]}
    old = json.dumps({"type": "Feature", "x": 1, "properties": {"v": 1}, "geometry": geometry})
    Path("a.geojson").write_text(form.format(old))
    add("lon,lat,v\n3,4,5\n", "a.geojson")
    assert Path("a.geojson").read_text().count(old) == form.count("{0}")
    assert values("a.geojson", "v") == [1] * form.count("{0}") + [5]


@pytest.fixture
def book(cli):
    openpyxl = pytest.importorskip("openpyxl")
    from openpyxl.chart import BarChart, Reference
    from openpyxl.worksheet.table import Table

    book = openpyxl.Workbook()
    wells = book.active
    wells.title = "Wells"
    for row in (["Survey of 2020"], [], [None, "lon", "lat", "date", "site", "v"]):
        wells.append(row)
    wells.append([None, 1, 2, dt.date(2020, 1, 1), "A", 1.5])
    wells["E5"].font = openpyxl.styles.Font(bold=True)
    wells.add_table(Table(displayName="wells", ref="B3:F4"))
    book.create_sheet("Notes").append(["Sampled by hand"])
    chart = BarChart()
    chart.add_data(Reference(wells, 6, 4, 6, 4))
    book["Notes"].add_chart(chart)
    hidden = book.create_sheet("Lookup")
    hidden.append(["k", "w"])
    hidden.append([1, 2])
    hidden.sheet_state = "hidden"
    book.save("book.xlsx")
    return lambda: openpyxl.load_workbook("book.xlsx")


def changed(before, after):
    return {name for name in before | after if before.get(name) != after.get(name)}


def test_a_sheet_gains_rows_and_the_workbook_stays(add, book):
    before = members("book.xlsx")
    add(ROW.replace("Zoë", "=1+1"), "book.xlsx")
    parts = {"xl/worksheets/sheet1.xml", "xl/tables/table1.xml", "xl/workbook.xml"}
    assert changed(before, members("book.xlsx")) <= parts
    assert book().sheetnames == ["Wells", "Notes", "Lookup"]
    wells = book()["Wells"]
    assert [cell.value for cell in wells[5]] == [
        None,
        3.5,
        4,
        dt.datetime(2020, 3, 2),
        "=1+1",
        0.25,
    ]
    assert (wells["E5"].data_type, wells.tables["wells"].ref) == ("s", "B3:F5")


def test_a_named_sheet_is_added_replaced_and_appended_to(add, book, cli):
    before = members("book.xlsx")
    assert "keeps the rest" in add(ROW, "book.xlsx:more", "--limit=line=99", code=1)
    add("a,b\n1,2\n", "book.xlsx:more", "--overwrite")
    add(ROW, "book.xlsx:more", "--overwrite")
    add("lon,lat,date,site,v,w\n5,6,2021-01-01,B,0.30000000000000004,7\n", "book.xlsx:MORE")
    assert values("book.xlsx:more", "v") == [0.25, 0.1 + 0.2]
    assert values("book.xlsx:more", "w") == [None, 7]
    assert values("book.xlsx:more", "date") == [dt.date(2020, 3, 2), dt.date(2021, 1, 1)]
    assert book().sheetnames == ["Wells", "Notes", "Lookup", "more"]
    assert book()["Lookup"].sheet_state == "hidden"
    after = members("book.xlsx")
    assert all(
        after[name] == before[name] for name in before if "sheets/" in name or "chart" in name
    )
    assert "name one, as in book.xlsx:Wells" in add(ROW, "book.xlsx", code=1)
    assert "holds an Excel table" in add(ROW, "book.xlsx:wells", "--overwrite", code=1)
    assert members("book.xlsx") == after


def test_a_zip_keeps_its_other_members(add):
    wells = {f"gis/wells{s}": data for s, data in files_of(layer_of(v=[1])).items()}
    others = {"README.txt": b"credit", "codes.csv": b"k,w\n1,2\n", "gis/wells.shp.xml": b"<a/>"}
    with zipfile.ZipFile("a.zip", "w") as archive:
        archive.comment = b"edition 2"
        for name, data in (wells | others | {"gis/wells.qix": b"stale"}).items():
            archive.writestr(name, data)
    add("lon,lat,v\n3,4,5\n", "a.zip")
    assert members("a.zip").keys() == wells.keys() | others.keys()
    add("lon,lat,v\n3,4,6\n", "a.zip:springs", "--overwrite")
    add("lon,lat,v\n3,4,7\n", "a.zip:springs")
    assert (values("a.zip:wells", "v"), values("a.zip:springs", "v")) == ([1, 5], [6, 7])
    assert members("a.zip").items() >= others.items()
    with zipfile.ZipFile("a.zip") as archive:
        assert archive.comment == b"edition 2"
    assert "several layers" in add("lon,lat,v\n3,4,8\n", "a.zip", code=1)


def test_a_shapefile_keeps_its_fields_records_and_encoding(add):
    fiona = pytest.importorskip("fiona")
    fields = [(b"town", b"C", 80, 0), (b"v", b"N", 12, 4), (b"n", b"N", 2, 0)]
    rows = [[b"Gen\xe8ve", b"1.5000".rjust(12), b" 1"], [b"gone", b"", b""]]
    old = shp_files([point(1, 2), point(9, 9)]) | {".dbf": dbf(fields, rows, deleted={1})}
    old |= {".cpg": b"1252", ".prj": files_of(layer_of(v=[1]))[".prj"] + b"\r\n"}
    save(Path(), old)
    add("lon,lat,town,v,n\n3,4,Zoë,0.25,7\n", "a.shp")
    new = {suffix: Path(f"a{suffix}").read_bytes() for suffix in old}
    assert (new[".cpg"], new[".prj"]) == (old[".cpg"], old[".prj"])
    assert new[".dbf"][8:].startswith(old[".dbf"][8:-1]) and new[".shp"][100:].startswith(
        old[".shp"][100:]
    )
    add("lon,lat,town,v,n,a_long_new_name\n5,6,B,0.00001,123.5,x\n", "a.shp")
    with fiona.open("a.shp") as file:
        assert list(file.schema["properties"].values()) == [
            "str:80",
            "float:13.5",
            "float:5.1",
            "str:1",
        ]
        assert file.bounds == (1, 2, 5, 6)
    assert [list(row.values()) for row in by_fiona("a.shp")[1]] == [
        ["Genève", 1.5, 1, None],
        ["Zoë", 0.25, 7, None],
        ["B", 0.00001, 123.5, "x"],
    ]
    assert values("a.shp", "a_long_new_name") == [None, None, "x"]


def test_an_empty_shapefile_is_a_template(add):
    fiona = pytest.importorskip("fiona")
    schema = {"geometry": "Point", "properties": {"v": "float:10.2", "remark": "str:50"}}
    fiona.open("a.shp", "w", "ESRI Shapefile", schema, "EPSG:32616").close()
    add("lon,lat,v\n-87,0,2\n", "a.shp")
    with fiona.open("a.shp") as file:
        assert (file.schema, file.crs.to_epsg()) == (schema, 32616)
        assert next(iter(file)).geometry.coordinates == pytest.approx((500_000, 0), abs=1e-6)


def test_parquet_keeps_its_types_and_metadata(add):
    geopandas = pytest.importorskip("geopandas")
    import pyarrow.parquet

    columns = {"n": np.int16([1]), "v": np.float32([1.5]), "tags": [["a"]], "k": np.int8([1])}
    frame = geopandas.GeoDataFrame(columns, geometry=[shapely.Point(1, 2)], crs=4326)
    frame.rename_geometry("shape").to_parquet("a.parquet", write_covering_bbox=True)
    before = pyarrow.parquet.read_schema("a.parquet")
    assert "k is widened" in add('lon,lat,n,v,tags,k\n3,4,2,0.1,"[""b""]",300\n', "a.parquet")
    after = pyarrow.parquet.read_schema("a.parquet")
    assert [field.name for field in before if field not in after] == ["k"]
    assert json.loads(after.metadata[b"geo"])["columns"]["shape"]["bbox"] == [1, 2, 3, 4]
    found = geopandas.read_parquet("a.parquet", bbox=(2, 3, 4, 5))
    assert (found["k"].tolist(), list(found["tags"].iloc[0])) == ([300], ["b"])


def test_flatgeobuf_keeps_its_fields_and_index(add):
    from pyogrio import raw, read_info

    wkb = shapely.to_wkb(shapely.points([[1, 2]]))
    options = {"layer": "wells", "geometry_type": "Point", "crs": "EPSG:4326"}
    raw.write("a.fgb", wkb, [np.int16([1])], ["n"], **options)
    add("lon,lat,n\n3,4,2\n", "a.fgb")
    about = read_info("a.fgb")
    assert (about["layer_name"], about["dtypes"][0], about["features"]) == ("wells", "int16", 2)
    assert about["capabilities"]["fast_spatial_filter"]
    assert "written anew" in add("lon,lat,n\n3,4,70000\n", "a.fgb")
    assert sorted(values("a.fgb", "n")) == [1, 2, 70_000]


def _append_rows(target, writer):
    for row in range(3):
        stdb.write(
            stdb.PointRelation(x=[writer], y=[row], n=[3 * writer + row]), target, append=True
        )


@posix
@pytest.mark.parametrize("target", ["a.shp", "a.csv"])
def test_four_appends_at_once_lose_no_rows(tmp_path, target):
    fork = multiprocessing.get_context("fork")
    writers = [fork.Process(target=_append_rows, args=(tmp_path / target, n)) for n in range(4)]
    for writer in writers:
        writer.start()
    for writer in writers:
        writer.join()
    assert sorted(values(tmp_path / target, "n")) == list(range(12))
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize(("target", "protected"), [("a.csv", "a.csv"), ("a.shp", "a.dbf")])
@pytest.mark.parametrize("mode", ["--append", "--overwrite"])
def test_a_read_only_file_is_refused(add, target, protected, mode):
    add(ROW, target)
    Path(protected).chmod(0o444)
    assert f"{protected} is read-only" in add(ROW, target, mode, code=1)
    assert len(stdb.read(target)) == 1


@posix
@pytest.mark.parametrize("target", ["a.csv", "a.shp"])
def test_files_have_their_folders_group_and_keep_their_permissions(add, target):
    groups = [12345] if os.geteuid() == 0 else sorted(set(os.getgroups()) - {os.getegid()})
    if not groups:
        pytest.skip("needs a second group")
    team = Path("team")
    team.mkdir()
    os.chown(team, -1, groups[0])
    team.chmod(0o2775)
    add(ROW, team / target)
    assert {file.stat().st_gid for file in team.iterdir()} == {groups[0]}
    for file in team.iterdir():
        os.chown(file, -1, os.getegid())
        file.chmod(0o640)
    add(ROW.replace("site", "a_long_new_name"), team / target, "--overwrite")
    found = {(f.stat().st_gid, stat.S_IMODE(f.stat().st_mode)) for f in team.iterdir()}
    assert found == {(os.getegid(), 0o640)}


@posix
@pytest.mark.parametrize("linked", [".shp", ".shp .shx .dbf .prj .cpg"])
def test_a_shapefile_is_written_through_its_links(add, linked):
    Path("real").mkdir()
    add(ROW, "real/wells.shp")
    for suffix in linked.split():
        Path(f"a{suffix}").symlink_to(f"real/wells{suffix}")
    add(ROW, "a.shp")
    assert values("real/wells.shp", "site") == ["Zoë"] * 2
    add("x,y,a_long_new_name\n1,2,3\n", "a.shp", "--overwrite")
    assert all(each.is_symlink() and each.exists() for each in Path().glob("a.*"))
    assert values("real/wells.shp", "a_long_new_name") == [3] and len(by_fiona("a.shp")[1]) == 1


@posix
def test_a_shared_prj_stays_a_link_or_is_refused(add):
    add(ROW, "a.shp")
    Path("a.prj").rename("shared.prj")
    Path("a.prj").symlink_to("shared.prj")
    add(ROW, "a.shp")
    assert "a.prj is a link" in add(ROW, "a.shp", "--overwrite", "--dst-crs=EPSG:3857", code=1)
    assert Path("a.prj").is_symlink() and len(stdb.read("a.shp")) == 2


def test_arcgis_indexes_go_with_their_shapefile(tmp_path):
    stale, others = ["a.ixs", "a.mxs", "a.NAME.atx"], ["a.b.NAME.atx", "a.c.atx", "a.c.shp"]
    for name in stale + others:
        (tmp_path / name).write_text("old")
    shapefile.write(layer_of(v=[1]), tmp_path / "a.shp")
    assert [name for name in stale + others if (tmp_path / name).exists()] == others


def test_sidecars_follow_their_geotiff(cli):
    rasterio = pytest.importorskip("rasterio")

    def grid(value, *more):
        Path("in.csv").write_text(f"lon,lat,v\n0,0,{value}\n9,0,{value}\n0,9,{value}\n")
        cli("grid", "in.csv", "a.tif", "--method=idw", "--overwrite", *more)

    grid(1, "--res=0.25")
    with rasterio.Env(TIFF_USE_OVR=True), rasterio.open("a.tif", "r+") as file:
        file.build_overviews([4])
    assert Path("a.tif.ovr").exists()
    grid(2, "--res=30000", "--dst-crs", "+proj=eqearth +lon_0=-100 +datum=WGS84")
    with rasterio.open("a.tif") as file:
        assert np.nanmax(file.read(1, out_shape=(4, 4))) == pytest.approx(2)
        assert "Equal Earth" in file.crs.to_wkt(version="WKT2_2019")
    grid(3, "--res=1")
    assert sorted(each.name for each in Path().iterdir()) == ["a.tif", "in.csv"]


def test_a_workbook_written_on_a_local_clock_reads_back_on_it(cli):
    Path("a.csv").write_text("lon,lat,Date&Time,value\n10,50,2021-07-01 12:00,1\n")
    cli("convert", "a.csv", "b.xlsx", "--timezone", "Europe/Berlin")
    again = stdb.read("b.xlsx", timezone="Europe/Berlin")
    assert again.columns[again.roles.t].astype("M8[h]").astype(str).tolist() == ["2021-07-01T10"]
