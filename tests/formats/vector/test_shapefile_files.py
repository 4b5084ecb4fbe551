"""Shapefiles whose files are missing, misnamed, padded or damaged."""

import random

import pytest
import shapely

from stdb_formats import shapefile
from stdb_formats.errors import StdbError
from stdb_formats.records import Decoding
from stdb_formats.shapefile import decode
from tests.formats.vector.support import (
    NULL,
    by_fiona,
    dbf,
    point,
    read_one,
    record,
    save,
    shp_files,
    square,
    wkt,
)
from tests.support import SAMPLES

POINTS = [point(1, 2), point(3, 4), point(5, 6)]
WKT = ["POINT (1 2)", "POINT (3 4)", "POINT (5 6)"]
FIELDS, ROWS = [(b"name", b"C", 5, 0)], [[b"one"], [b"two"], [b"three"]]
NAMES = ["one", "two", "three"]
WHOLE = shp_files(POINTS) | {
    ".dbf": dbf(FIELDS, ROWS),
    ".prj": (SAMPLES / "illinois_counties.prj").read_bytes(),
}


def test_the_sample_reads_as_fiona_reads_it_and_without_a_note(caplog):
    layer = read_one(shapefile, SAMPLES / "illinois_counties.shp")
    assert caplog.text == ""
    shapes, rows, _ = by_fiona(SAMPLES / "illinois_counties.shp")
    assert shapely.equals_identical(layer.shapes, shapes).all()
    assert {name: column.tolist() for name, column in layer.columns.items()} == {
        name: [row[name] for row in rows] for name in rows[0]
    }


@pytest.mark.parametrize("missing", [".shx", ".dbf", ".prj", ".shx .dbf .prj"])
def test_sidecars_may_be_missing(tmp_path, missing, caplog):
    files = {suffix: data for suffix, data in WHOLE.items() if suffix not in missing}
    layer = read_one(shapefile, save(tmp_path, files))
    assert wkt(layer.shapes) == WKT
    assert (layer.crs is None) == (".prj" in missing)
    assert (not layer.columns) == (".dbf" in missing)
    assert {path.suffix for path in tmp_path.iterdir()} == set(files)
    assert ["has no .dbf" in each for each in caplog.messages] == [True] * (".dbf" in missing)


def test_names_match_in_any_case(tmp_path):
    for name, suffix in {"A.Shp": ".shp", "a.DBF": ".dbf", "a.pRj": ".prj"}.items():
        (tmp_path / name).write_bytes(WHOLE[suffix])
    layer = read_one(shapefile, tmp_path / "A.Shp")
    assert (layer.name, layer.columns["name"].tolist()) == ("A", NAMES)
    assert "North_American_1983" in layer.crs


def test_a_namesake_in_another_case_keeps_its_own_files(tmp_path):
    save(tmp_path, WHOLE, "Roads")
    if (tmp_path / "roads.shp").exists():
        pytest.skip("the file system ignores case")
    assert shapefile.companions(tmp_path / "roads.shp") == []
    assert read_one(shapefile, save(tmp_path, shp_files(POINTS), "roads")).columns == {}


def test_a_dbf_reads_as_a_table(tmp_path):
    save(tmp_path, {".dbf": WHOLE[".dbf"]})
    layer = read_one(shapefile, tmp_path / "a.dbf")
    assert (layer.shapes, layer.columns["name"].tolist()) == (None, NAMES)


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize(
    "files",
    [
        shp_files(POINTS, tail=b"\0" * 21),
        shp_files(POINTS, tail=b"left by an editor"),
        shp_files(POINTS, gap=b"\0" * 12),
        shp_files(POINTS, gap=b"\xff\x01"),
        shp_files([content + b"\0" * 8 for content in POINTS]),
        {".dbf": dbf(FIELDS, ROWS, end=b"\n")},
        {".dbf": dbf(FIELDS, ROWS, end=b"\r" + b"\0" * 263)},
        {".dbf": dbf(FIELDS, ROWS, slack=b"xyz") + b"more than a row of slack"},
        {".dbf": dbf(FIELDS, ROWS)[:-1]},
    ],
)
def test_slack_bytes_change_nothing(tmp_path, files, index, caplog):
    path = save(tmp_path, {s: data for s, data in (WHOLE | files).items() if index or s != ".shx"})
    layer = read_one(shapefile, path)
    assert (wkt(layer.shapes), layer.columns["name"].tolist()) == (WKT, NAMES)
    assert caplog.text == ""


def test_the_index_leads_to_a_record_that_an_editor_moved(tmp_path):
    files = shp_files([*POINTS, point(7, 8)])
    shx = WHOLE[".shx"][:108] + files[".shx"][-8:] + WHOLE[".shx"][116:]
    path = save(tmp_path, WHOLE | {".shp": files[".shp"], ".shx": shx})
    assert wkt(read_one(shapefile, path).shapes) == wkt(by_fiona(path)[0])
    assert wkt(read_one(shapefile, path).shapes)[1] == "POINT (7 8)"


@pytest.mark.parametrize(
    "shx",
    [b"", WHOLE[".shx"][:110], shp_files(POINTS[:2])[".shx"], shp_files([NULL] * 3)[".shx"]],
)
def test_a_wrong_index_is_set_aside(tmp_path, shx, caplog):
    assert wkt(read_one(shapefile, save(tmp_path, WHOLE | {".shx": shx})).shapes) == WKT
    assert ".shx index does not fit" in caplog.text


def test_a_deleted_row_takes_its_shape_with_it(tmp_path):
    path = save(tmp_path, WHOLE | {".dbf": dbf(FIELDS, ROWS, deleted=[1])})
    layer, (shapes, rows, _) = read_one(shapefile, path), by_fiona(path)
    assert wkt(layer.shapes) == wkt(shapes) == WKT[::2]
    assert layer.columns["name"].tolist() == [row["name"] for row in rows] == NAMES[::2]


@pytest.mark.parametrize("rows", [0, 3])
def test_a_table_may_have_no_fields(tmp_path, rows, caplog):
    layer = read_one(shapefile, save(tmp_path, WHOLE | {".dbf": dbf([], [[]] * rows)}))
    assert (wkt(layer.shapes), layer.columns, caplog.text) == (WKT, {}, "")


@pytest.mark.parametrize(
    ("rows", "shapes", "names"),
    [(ROWS[:2], WKT, [*NAMES[:2], None]), ([*ROWS, [b"four"]], [*WKT, None], [*NAMES, "four"])],
)
def test_unequal_counts_lose_nothing(tmp_path, rows, shapes, names, caplog):
    layer = read_one(shapefile, save(tmp_path, WHOLE | {".dbf": dbf(FIELDS, rows)}))
    assert (wkt(layer.shapes), layer.columns["name"].tolist()) == (shapes, names)
    assert f"has 3 shapes but its .dbf has {len(rows)} rows" in caplog.text


def test_a_prj_that_is_no_crs_leaves_it_unknown(tmp_path, caplog):
    assert read_one(shapefile, save(tmp_path, WHOLE | {".prj": b"Projection UTM"})).crs is None
    assert "src_crs=" in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_prj_may_come_from_a_text_editor(tmp_path, encoding):
    text = WHOLE[".prj"].decode().strip()
    path = save(tmp_path, WHOLE | {".prj": f"{text}\r\n".encode(encoding)})
    assert read_one(shapefile, path).crs == text


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({".shp": b"x,y\n1,2\n"}, "a.shp is not a shapefile"),
        ({".shp": WHOLE[".shp"][:-4]}, "a.shp is cut short or damaged at shape 3"),
        ({".shp": WHOLE[".shp"][:-28]}, "a.shp is cut short or damaged at shape 3"),
        ({".dbf": WHOLE[".dbf"][:-4]}, "a.dbf is cut short: it holds 2 of its 3 rows"),
        ({".dbf": b"name\none\ntwo\n"}, "a.dbf is not a dBase table"),
    ],
)
def test_damage_is_named(tmp_path, files, message):
    with pytest.raises(StdbError, match=message):
        read_one(shapefile, save(tmp_path, WHOLE | files))


def test_random_damage_gives_a_layer_or_our_error():
    ring = [(x, y, x + y, 1) for x, y in square(0, 0, 9)]
    fields = [(b"n", b"N", 4, 0), (b"d", b"D", 8, 0), (b"s", b"C", 4, 0), (b"f", b"F", 4, 1)]
    table = dbf(fields, [[b"12", b"20200102", "é".encode(), b"1.5"]] * 2)
    contents = [
        record(5, [square(0, 0, 9), square(1, 1, 2)[::-1]]),
        record(15, [ring]),
        record(13, [ring[:2], ring[2:]]),
        record(31, [ring, ring], kinds=[0, 2]),
        point(1, 2, 3, code=21),
    ]
    chance, refused = random.Random(1), 0
    for _ in range(600):
        files = shp_files([chance.choice(contents)] * 2) | {".dbf": table}
        suffix = chance.choice([".shp", ".shp", ".shx", ".dbf"])
        files[suffix] = data = bytearray(files[suffix])
        for _ in range(chance.randint(1, 4)):
            data[chance.randrange(len(data))] = chance.choice([0, 1, 2, 127, 128, 255])
        try:
            layer = decode("a", files, Decoding(), "a.shp")
            assert {len(column) for column in layer.columns.values()} <= {len(layer)}
        except StdbError:
            refused += 1
    assert 0 < refused < 300
