"""Roles, times, missing values and the CRS, for every kind of source."""

import re
import subprocess
import sys
import zipfile

import pytest
import shapely

import stdb
from stdb.relations.frame import Frame
from stdb.relations.reproject import in_crs
from stdb.relations.roles import Roles
from stdb.storage.opening import read_all, read_side
from stdb_formats.columns import to_list, to_text
from tests.support import EXAMPLES, SAMPLES


@pytest.fixture
def read(tmp_path):
    def read_text(text, name="data.csv", **options):
        (tmp_path / name).write_text(text, "utf-8")
        return stdb.read(tmp_path / name, **options)

    return read_text


def times(relation):
    return to_text(relation.columns[relation.roles.t])


def test_the_samples_are_read_without_a_note(caplog):
    ozone, tmax = stdb.read(SAMPLES / "ozone.csv"), stdb.read(SAMPLES / "colorado_tmax.csv")
    assert (len(ozone), ozone.name, ozone.frame) == (
        13_122,
        "ozone",
        Frame("EPSG:4326", "calendar"),
    )
    assert ozone.roles == Roles(x="lon", y="lat", t="date", id="site")
    assert ozone.origin == {"source": str(SAMPLES / "ozone.csv")}
    assert (tmax.columns["site"][0], times(tmax)[1]) == ("028468", "1993-02-01")
    assert stdb.read(SAMPLES / "income.csv").kind == "table"
    assert caplog.text == ""


def test_csv_needs_no_heavy_library():
    script = (
        "import sys, stdb; stdb.read(sys.argv[1]); "
        "print({'pyarrow', 'pandas', 'numba', 'scipy', 'pyproj', 'sqlglot'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, SAMPLES / "ozone.csv"]
    assert subprocess.check_output(command, text=True).strip() == "set()"


def test_the_program_writes_and_reads_parquet_without_pandas(tmp_path):
    for files in ((SAMPLES / "ozone.csv", "a.parquet"), ("a.parquet", "b.csv")):
        subprocess.run([sys.executable, "-m", "stdb", "convert", *files], cwd=tmp_path, check=True)
    assert (tmp_path / "b.csv").read_text() == (SAMPLES / "ozone.csv").read_text()


@pytest.mark.parametrize(
    ("header", "x", "y", "crs"),
    [
        ("LATITUDE, Longitude ,v", "Longitude", "LATITUDE", "EPSG:4326"),
        ("X,lat,lng", "lng", "lat", "EPSG:4326"),  # R calls its row numbers X
        ("Easting,Northing,z", "Easting", "Northing", None),
    ],
)
def test_coordinates_by_their_names(read, header, x, y, crs):
    points = read(f"{header}\n1,2,3\n")
    assert (points.roles.axes, points.crs) == ({"x": x, "y": y}, crs)


def test_a_flag_takes_its_column_out_of_the_guessing(read):
    plane = stdb.read(EXAMPLES / "uv_incoming.csv", x_col="y", y_col="t")
    assert (plane.roles.axes, plane.frame.time) == ({"x": "y", "y": "t"}, None)
    assert read("x,y,T\n1,2,3\n", value="t").roles == Roles(x="x", y="y", value="T")


def test_degrees_minutes_and_seconds(read):
    points = read("lon,lat\n88.5W,41°52'30\"N\nE 3,33 30 S\n")
    assert points.bounds == (-88.5, -33.5, 3, 41.875)


@pytest.mark.parametrize(
    ("columns", "row", "time"),
    [
        ("Date Local", "23/06/1987", "1987-06-23"),
        ("date", "19870623", "1987-06-23"),
        ("month", "199310", "1993-10-01"),
        ("month", "1993.10", "1993-10-01"),
        ("year", "1994", "1994"),
        ("month", "03", "3"),
        ("t", "19870623", "19870623"),
        ("time", "1993.5", "1993.5"),
        ("Year,Month,Day", "1987,06,03", "1987-06-03"),
        ("month,year", "June,1987", "1987-06-01"),
        ("year,month", "1993,1993-02", "1993-02-01"),
        ("year,doy", "1988,366", "1988-12-31"),
        ("year,month,day,hour,minute", "1987,6,3,14,30", "1987-06-03T14:30:00Z"),
        ("Date Local,Time Local", "1987-06-03,14:30", "1987-06-03T14:30:00Z"),
        ("date,time", "6/23/1987,2:30 PM", "1987-06-23T14:30:00Z"),
        ("date,time", "1987-06-03,0930", "1987-06-03T09:30:00Z"),
        ("timestamp", "1987-06-03T09:30-05:00", "1987-06-03T14:30:00Z"),
    ],
)
def test_time_by_its_names(read, caplog, columns, row, time):
    points = read(f"x,y,{columns},ozone\n0,0,{row},5\n")
    assert (times(points), points.value_name()) == ([time], "ozone")
    assert points.frame.time == ("calendar" if "-" in time else "numeric")
    assert caplog.text == ""


@pytest.mark.parametrize(
    ("cell", "date_format", "time"),
    [
        ("03/06/1987", "%d/%m/%Y", "1987-06-03"),
        ("1987-06-03", "%Y-%d-%m", "1987-03-06"),
        ("3061987", "%d%m%Y", "1987-06-30"),
        ("1987", "%Y", "1987-01-01"),
        ("31931.5", "excel", "1987-06-03T12:00:00Z"),
        ("1000000000", "unix", "2001-09-09T01:46:40Z"),
    ],
)
def test_a_date_format(read, cell, date_format, time):
    assert times(read(f"x,y,date\n0,0,{cell}\n", date_format=date_format)) == [time]


@pytest.mark.parametrize(
    ("text", "noted"),
    [
        ("x,y,date\n0,0,31931\n", 'date_format="excel" reads 31931 as 1987-06-03'),
        ('x,y,v\n0,0,"5"\n1,1,"12"\n', 'v holds numbers as text; value="v"'),
        ("year,month,day\n87,6,3\n", "the first as 1987"),
        ("x,y,time\n0,0,morning\n", "no column is taken as the time"),
        ("x,y,T,date\n0,0,21.5,1987-06-03\n", "the time is 'date', not 'T'"),
        ("x,y,v\n0,0,5\n1,0,-9999\n2,0,-9999\n", "v is -9999 in 2 rows; .* nodata=-9999"),
        ("x,y,z,v\n0,0,1,5\n1,0,2,err\n2,0,3,6\n", "row 2: v is 'err', so the column is text"),
    ],
)
def test_a_doubt_is_noted(read, caplog, text, noted):
    read(text)
    assert re.search(noted, caplog.text)


def test_a_real_value_of_9999_draws_no_note(read, caplog):
    read("x,y,price\n0,0,9999\n1,0,9999\n2,0,9500\n3,0,9800\n")
    assert caplog.text == ""


def test_nodata_spares_ids_and_likely_coordinates(read):
    text = "id,lon,lat,v,w\n-99,-99,40,-99,M\n2,-9999,-9999,-9999.0,3\n3,1,2,7,4\n"
    points = read(text, nodata=[-99, "-9999", "M"])
    assert [to_list(column) for column in points.columns.values()] == [
        [-99, 2, 3],
        [-99, None, 1],
        [40, None, 2],
        [None, None, 7],
        [None, 3, 4],
    ]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("lon,lat\n40,-80\n41,-91.4\n", {}, "row 2: the latitude -91.4 is past 90.*swapped"),
        ("lon,lat\n500000,4000000\n", {}, "src_crs="),
        ("lon,lat\n-9999,-9999\n", {}, "nodata=-9999"),
        ("lon,lat\n1,2\nabout 3,4\n", {}, "row 2: lon is 'about 3', not a number"),
        ("x,y,date\n0,0,03/06/1987\n", {}, "column 'date', row 1.*date_format=\"%d/%m/%Y\""),
        ("x,y,date\n0,0,1987-06-03\n0,0,soon\n", {}, "row 2: 'soon' is not a date"),
        ("year,month,day\n1987,2,28\n1987,2,30\n", {}, "row 2: year 1987, month 2, day 30"),
        ("date,time\n1987-06-03,9:00\n1987-06-03,late\n", {}, "row 2: 'late' is not a time of day"),
        ("x,y,v\n0,0,1\n", {"value": "w"}, "no column 'w' for value=; it has x, y, v"),
        ("x,y,v\n0,0,a\n", {"value": "v"}, "row 1: v is 'a', not a number"),
        ("a,b\n0,0\n", {"x_col": "a"}, "y_col= is needed too; choose among b"),
        ("a,b\n0,0\n", {"x_col": "a", "y_col": "a"}, "two axes"),
        ("x,y\n0,0\n", {"dst_crs": 4326}, "give it with src_crs="),
        ("x,y\n0,0\n", {"src_crs": "nowhere"}, "not a known CRS"),
        ("x,y\n0,0\n", {"xcol": "x"}, "not an option of reading: x_col"),
        ("x,y\n0,0\n", {"key": "x"}, "needs table="),
        ("x,y\n0,0\n", {"name": "data.doc"}, r"cannot read \.doc files; the formats are \.gpkg"),
    ],
)
def test_errors_name_the_cause_and_the_flag(read, text, options, message):
    with pytest.raises(stdb.StdbError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (SAMPLES / "ozon.csv", "does not exist; its folder has ozone.csv"),
        (SAMPLES, "is a folder; name a file in it: colorado_tmax.csv"),
        (f"{SAMPLES / 'ozone.csv'}:smog", "no relation 'smog'; it has ozone"),
        (EXAMPLES / "park.txt", "several relations: lawn, path, gate, cart, keeper"),
    ],
)
def test_errors_list_the_choices(source, message):
    with pytest.raises(stdb.StdbError, match=message):
        stdb.read(source)


def test_txt_is_a_table_unless_it_is_mlpq(read):
    assert read("x y v\n1 2 3\n4 5 6\n", "data.txt").bounds == (1, 2, 4, 5)
    assert len(read_all(EXAMPLES / "park.txt")) == 5


@pytest.mark.parametrize("suffix", [".gpkg", ".mlpq", ".shp", ".geojson", ".xlsx", ".parquet"])
def test_options_apply_to_every_kind_of_source(read, tmp_path, suffix):
    text = (
        "lon,lat,depth,day_no,v,w\n-87,0,1,7,5,1\n-88,41,2,8,-1,2\n-87,42,3,9,6,3\n10,0,4,9,7,4\n"
    )
    stdb.write(read(text), tmp_path / f"copy{suffix}")
    options = {"z_col": "depth", "t_col": "Day No", "value": "v", "nodata": -1, "where": "w <> 3"}
    points = stdb.read(tmp_path / f"copy{suffix}", **options, bbox=(-90, -1, 0, 50), dst_crs=32616)
    assert points.frame == Frame("EPSG:32616", "numeric")
    assert (points.roles.z, points.roles.t, points.value_name()) == ("depth", "day_no", "v")
    assert to_list(points.columns["v"]) == [5, None]
    assert points.shapes[0].distance(shapely.Point(500_000, 0)) < 1e-6  # the zone's origin


def test_flags_override_the_roles_of_constraints(read):
    text = "begin %t%\nr(a, b, c) :- a >= 0, b >= 0, a + b <= 1, c - a = 0.\nend %t%\n"
    relation = read(text, "r.mlpq", x_col="a", y_col="b", value="c", src_crs=26916)
    assert (relation.bounds, relation.crs) == ((0, 0, 1, 1), "EPSG:26916")
    with pytest.raises(stdb.StdbError, match="would not stay linear"):
        read(text, "r.mlpq", x_col="a", y_col="b", src_crs=26916, dst_crs=4326)


def test_shapes_are_read_though_their_dates_are_in_doubt(read, caplog):
    assert read('WKT,date\n"LINESTRING (0 0, 1 1)",03/06/1987\n').frame.time is None
    assert "date_format=" in caplog.text


def test_a_guess_never_retypes_an_attribute_of_regions(read, caplog):
    text = 'WKT,year\n"LINESTRING (0 0, 1 1)","2010"\n,"2011"\n,"2012"\nPOINT (0 0),"2012"\n'
    assert read(text).attributes == {"year": "text"}
    assert 't_col="year" makes it the time' in caplog.text
    assert read(text, t_col="year").times.tolist() == [2010, 2011, 2012]


def test_the_row_numbers_of_pandas_are_not_the_value(read):
    assert read(",x,y,ozone\n0,1,2,3\n1,4,5,6\n").value_name() == "ozone"


def test_infinite_parts_of_a_time_are_no_time(read):
    assert times(read("date,hour\n1987-06-03,-inf\n")) == ["1987-06-03"]
    assert times(read("year,month\n1987,inf\n")) == ["1987"]


def test_lon_and_lat_in_place_of_a_projected_geometry_are_degrees(read):
    text = "WKT,lon,lat\nSRID=32616;POINT (500000 0),-87,0\n"
    assert read(text).crs == "EPSG:32616"
    assert read(text, x_col="lon", y_col="lat").crs == "EPSG:4326"


def test_among_several_relations_options_apply_where_they_can(caplog):
    found = {each.name: each for each in read_all(EXAMPLES / "park.txt", bbox=(-9, -9, -8, -8))}
    assert (len(found["lawn"]), len(found["keeper"])) == (0, 2)
    assert "do not apply to keeper" in caplog.text


def test_reprojection_keeps_z_and_m():
    texts = ["LINESTRING ZM ({0} 1 2, {0} 3 4)", "MULTIPOINT M (({0} 5))", "LINESTRING ({0}, {0})"]
    texts.append("MULTIPOLYGON M ((({0} 1, {0} 2, {0} 3, {0} 1)))")
    shapes = shapely.from_wkt([text.format("-87 0") for text in texts])
    regions = stdb.RegionRelation(shapes=shapes, columns={}, frame=Frame("EPSG:4326"))
    moved = shapely.to_wkt(in_crs(regions, "EPSG:32616").shapes, rounding_precision=3)
    assert moved.tolist() == [text.format("500000 0") for text in texts]


def test_a_side_file_is_read_by_its_own_names_or_the_sources(tmp_path, caplog):
    frame, roles = Frame("EPSG:26916", "calendar"), Roles(x="E", y="N", z="depth", t="day")

    def side(text):
        (tmp_path / "side.csv").write_text(text)
        return read_side(tmp_path / "side.csv", frame=frame, roles=roles)

    own = side("lat,lon,z,date\n41,-88,3,1987-06-03\n")
    assert (list(own.roles.axes.values()), own.crs) == (["lon", "lat", "z", "date"], "EPSG:4326")
    assert caplog.text == ""
    borrowed = side("e,n,depth,day\n1,2,3,1987-06-03\n")
    assert (list(borrowed.roles.axes.values()), borrowed.frame) == (
        ["e", "n", "depth", "day"],
        frame,
    )
    assert "side.csv: taking EPSG:26916" in caplog.text


def test_query_points_in_another_crs_are_reprojected(cli, tmp_path):
    rows = "".join(f"{x},{y},{x / 1000}\n" for x in (4e5, 6e5) for y in (-1e3, 1e3))
    (tmp_path / "utm.csv").write_text("x,y,v\n" + rows)
    (tmp_path / "at.csv").write_text("Latitude;Longitude\n0,0;-87,0\n")
    (row,) = cli("estimate", "utm.csv", "--src-crs", "EPSG:32616", "--points", "at.csv").rows
    assert (row["Longitude"], float(row["estimate"])) == ("-87.0", pytest.approx(500))


def test_csv_reports_the_crs_that_it_loses(cli):
    assert cli("convert", SAMPLES / "ozone.csv", "same.csv").stderr == ""
    moved = cli("convert", SAMPLES / "ozone.csv", "utm.csv", "--dst-crs", "EPSG:26916")
    assert "the CRS, EPSG:26916" in moved.stderr
    assert stdb.read("utm.csv").roles.x == "x"


def test_geoparquet_points_keep_their_columns_and_crs(read, tmp_path):
    points = read(
        "site,east,north,v\na,1,4,1\nb,2,5,1\nc,3,6,1\nd,,7,1\n",
        x_col="east",
        y_col="north",
        src_crs=26916,
    )
    stdb.write(points, tmp_path / "points.parquet")
    back = stdb.read(tmp_path / "points.parquet")
    assert (back.attributes, back.roles, back.frame) == (
        points.attributes,
        points.roles,
        points.frame,
    )


def test_a_code_never_stands_in_for_a_value_that_is_text(read):
    text = "lon,lat,state,Value\n1,2,17,5\n2,3,17,(D)\n"
    with pytest.raises(stdb.StdbError, match=r"'Value' is text.*nodata="):
        read(text).value_name()
    assert read(text, nodata="(D)").value_name() == "Value"
    assert read(text, value="state").value_name() == "state"


def test_longitude_and_latitude_under_an_agency_s_names(read, tmp_path, caplog):
    text = "GEOID,INTPTLAT,INTPTLONG\n1,41.9,-88.2\n"
    assert read(text).roles.axes == {"x": "INTPTLONG", "y": "INTPTLAT"}
    assert read(text, x_col="INTPTLONG", y_col="INTPTLAT").crs == "EPSG:4326"
    side = read_side(tmp_path / "data.csv", frame=Frame("EPSG:5070"))
    assert (side.crs, side.bounds[:2]) == ("EPSG:4326", (-88.2, 41.9))
    assert "taking INTPTLONG and INTPTLAT" in caplog.text


def test_a_crs_that_cannot_be_true_is_noted(tmp_path, caplog):
    stdb.write(stdb.PointRelation(x=[907], y=[534], crs="EPSG:4326"), tmp_path / "sales.shp")
    stdb.read(tmp_path / "sales.shp")
    assert "(907, 534), which is not on the Earth; src_crs=" in caplog.text


def test_options_reach_another_program_s_geopackage_before_any_guess(tmp_path, caplog):
    geopandas = pytest.importorskip("geopandas")
    columns = {"temp": [-9999.0, -9999.0, 3.0], "date": ["03/06/1987"] * 3}
    places = geopandas.points_from_xy([1, 2, 3], [4, 5, 6])
    geopandas.GeoDataFrame(columns, geometry=places, crs=4326).to_file(tmp_path / "other.gpkg")
    points = stdb.read(tmp_path / "other.gpkg", nodata=-9999, date_format="dmy")
    assert (to_list(points.columns["temp"]), times(points)[0]) == ([None, None, 3], "1987-06-03")
    assert caplog.text == ""


def test_a_zipped_table_is_read_unless_it_accompanies_shapes(tmp_path):
    with zipfile.ZipFile(tmp_path / "daily.zip", "w") as archive:
        archive.writestr("daily.csv", "lon,lat,ozone\n1,2,3\n")
    assert stdb.read(tmp_path / "daily.zip").bounds == (1, 2, 1, 2)
    with zipfile.ZipFile(tmp_path / "daily.zip", "a") as archive:
        archive.writestr("site.geojson", '{"type": "Point", "coordinates": [5, 6]}')
    assert stdb.read(tmp_path / "daily.zip").name == "site"


def test_short_names_of_a_date_s_parts_are_told_from_elements(read):
    assert times(read("YEAR,MO,DY,HR,T2M\n2020,1,2,3,5.5\n")) == ["2020-01-02T03:00:00Z"]
    assert times(read("Year,Mo,Dy\n2020,140,2\n")) == ["2020"]


@pytest.mark.parametrize("interval", ["1987-07-01/1987-08-01", "1995/1997"])
def test_a_column_of_intervals_is_quietly_text(interval, tmp_path, caplog):
    (tmp_path / "means.csv").write_text(f"zone,time,mean\na,{interval},1.5\n")
    means = stdb.read(tmp_path / "means.csv")
    assert (means.columns["time"].tolist(), means.roles.t, caplog.text) == ([interval], None, "")
