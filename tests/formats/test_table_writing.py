"""CSV, Excel and Parquet: what is written comes back, and other programs read it."""

import csv as peer
import datetime as dt
import io
import sys
import zipfile

import geopandas
import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from stdb_formats import csv, excel, parquet
from stdb_formats.columns import as_column, column_type, to_list
from stdb_formats.errors import StdbError
from stdb_formats.limits import limits
from stdb_formats.numbers import to_words
from stdb_formats.records import Decoding, Layer
from stdb_formats.repeats import factorise, representatives

FORMATS = {".csv": csv, ".tsv": csv, ".xlsx": excel, ".parquet": parquet}
AWKWARD = ["=1+1", "NA", " padded ", 'a "b", c', "two\nlines", "31001", "007", "# no", "é;|\t"]
VALUES = {
    "integer": st.integers(-(10**15) + 1, 10**15 - 1),
    "real": st.floats(allow_nan=False),
    "boolean": st.booleans(),
    "date": st.dates(),
    "datetime": st.datetimes().map(lambda instant: instant.replace(second=1)),
    "text": st.sampled_from(AWKWARD) | st.text("aé字 ,\"'=", min_size=1, max_size=6),
}
SHAPES = shapely.from_wkt(
    [
        "POLYGON ((0 0, 0.30000000000000004 0, 0.00012345678901234567 1e-20, 0 0))",
        None,
        "MULTILINESTRING Z ((500000.123456789 4e6 1, 1 1 2))",
    ]
)


@st.composite
def tables(draw):
    rows = draw(st.integers(1, 6))
    columns = {}
    for number, kind in enumerate(
        draw(st.lists(st.sampled_from(list(VALUES)), min_size=1, max_size=4))
    ):
        values = draw(st.lists(st.none() | VALUES[kind], min_size=rows, max_size=rows))
        anchor = "text" if kind == "text" else draw(VALUES[kind])  # which shows the type
        columns[f"c{number}"] = as_column([*values, anchor], kind)
    return columns


def contents(columns):
    return {name: (column_type(c), list(map(repr, to_list(c)))) for name, c in columns.items()}


def written(layer, path):
    FORMATS[path.suffix].write(layer, path)
    return FORMATS[path.suffix].read(path, Decoding())[0]


@pytest.mark.parametrize("suffix", FORMATS)
@given(columns=tables())
def test_tables_come_back(tmp_path_factory, suffix, columns):
    path = tmp_path_factory.getbasetemp() / f"table{suffix}"
    assert contents(written(Layer("table", columns), path).columns) == contents(columns)


@pytest.mark.parametrize("suffix", FORMATS)
def test_shapes_come_back_bit_for_bit(tmp_path, suffix):
    layer = written(Layer("shapes", {"n": np.arange(3)}, SHAPES), tmp_path / f"shapes{suffix}")
    assert shapely.to_wkb(layer.shapes).tolist() == shapely.to_wkb(SHAPES).tolist()
    assert (list(layer.columns), layer.crs) == (["n"], None)


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_table_with_no_rows_keeps_its_names(tmp_path, suffix):
    layer = Layer("empty", {"a": np.empty(0), "b": np.empty(0, dtype=object)})
    assert list(written(layer, tmp_path / f"empty{suffix}").columns) == ["a", "b"]


@given(st.lists(st.sampled_from([0.0, -0.0, 1.0, np.nan]), max_size=4), st.integers(1, 4))
def test_repeats_are_factored_exactly(values, times):
    for column in (np.repeat(values, times), np.tile(values, times)):
        fewer, positions = factorise(column)
        assert fewer[positions].tobytes() == column.tobytes()


@given(st.lists(st.text("ab", max_size=10)))
def test_representatives_stand_for_every_word(texts):
    words = to_words(texts)
    rows, positions = representatives(words)
    assert words[rows][positions].tolist() == words.tolist()


def blocks():
    site, other = as_column(["a", None, "b,c"]), as_column(["d", "e", "f"])
    x, time = np.array([0.5, 1.0, np.nan]), np.arange(3)
    for step, (first, second) in enumerate([(site, x)] * 3 + [(site, x + 1), (other, x)] * 2):
        yield {"site": first, "x": second, "time": time if step < 2 else time + step}


def test_blocks_that_share_columns_are_written_in_full():
    rows = [row for block in blocks() for row in zip(*map(to_list, block.values()), strict=True)]
    text, binary = io.BytesIO(), io.BytesIO()
    csv.write_blocks(blocks(), text)
    parquet.write_blocks(blocks(), binary)
    spelled = [["" if value is None else str(value) for value in row] for row in rows]
    assert list(peer.reader(io.StringIO(text.getvalue().decode()))) == [
        ["site", "x", "time"],
        *spelled,
    ]
    assert [tuple(row.values()) for row in pq.read_table(binary).to_pylist()] == rows


@pytest.mark.parametrize("arrow", [pa, None], ids=["with pyarrow", "without"])
def test_a_large_block_is_spelled_as_python_spells_it(monkeypatch, arrow):
    monkeypatch.setitem(sys.modules, "pyarrow", arrow)
    random, rows = np.random.default_rng(1), 70_000
    values = random.normal(size=rows) * 10.0 ** random.integers(-8, 20, rows)
    values[::7], values[::5], values[1] = values[::7].round(2), np.nan, np.inf
    counts = np.ma.masked_less(random.integers(-2, 9, rows), 0)
    block = {"name": as_column(["é,", None] * (rows // 2)), "n": counts, "v": values}
    stream = io.BytesIO()
    csv.write_blocks([block, block], stream)
    expected = [
        ["" if value is None else str(value) for value in row]
        if row != (None,) * 3
        else ["NA", "", ""]
        for row in zip(*map(to_list, block.values()), strict=True)
    ]
    assert list(peer.reader(io.StringIO(stream.getvalue().decode())))[1:] == 2 * expected


def test_formula_text_stays_text_in_a_workbook(tmp_path):
    texts = ["=1+1", "+1", "-A1", "@SUM(A1)", "#REF!"]
    excel.write(Layer("a/b", {"=name": as_column(texts)}), tmp_path / "out.xlsx")
    cells = [row[0] for row in openpyxl.load_workbook(tmp_path / "out.xlsx").active]
    assert [(cell.value, cell.data_type) for cell in cells] == [(t, "s") for t in ["=name", *texts]]


def test_csv_keeps_formula_text_and_warns(tmp_path, caplog):
    layer = written(Layer("t", {"a": as_column(["=1+1", "-x"])}), tmp_path / "out.csv")
    assert layer.columns["a"].tolist() == ["=1+1", "-x"]
    assert "1 text in 'a' for a formula; Excel (.xlsx)" in caplog.text


def test_what_excel_would_alter_is_text_or_refused(tmp_path, caplog):
    layer = written(Layer("t", {"n": np.array([2**53 + 1])}), tmp_path / "out.xlsx")
    assert to_list(layer.columns["n"]) == [2**53 + 1]
    assert "'n' is written as text" in caplog.text
    with pytest.raises(StdbError, match="a cell holds 32,767"):
        excel.write(Layer("t", {"a": as_column(["x" * 40_000])}), tmp_path / "out.xlsx")
    with pytest.raises(StdbError, match="a sheet holds 1,048,575 rows"):
        excel.write(Layer("t", {"a": np.zeros(2**20)}), tmp_path / "out.xlsx")


@pytest.fixture
def workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Ozone"
    rows = [
        ["Ozone, made up"],
        [],
        [None, "Site", "Date", "Time", "Ozone"],
        [None, "007", dt.datetime(1987, 6, 3), dt.time(9, 30), 1.234],
        [],
        [None, "012", dt.datetime(1987, 6, 4), dt.time(10), "NA"],
        [None, "013", dt.datetime(1987, 6, 5), dt.time(11), "=1+1"],
    ]
    for row in rows:
        book.active.append(row)
    book.create_sheet("Blank")
    book.create_sheet("Read me").append(['Made up, for "tests"'])
    book.create_sheet("Sites").append(["id", "name"])
    book.save(tmp_path / "book.xlsx")
    return tmp_path / "book.xlsx"


def test_a_workbook_is_read_like_csv(workbook, caplog):
    assert [layer.name for layer in excel.read(workbook, Decoding())] == ["Ozone", "Sites"]
    (layer,) = excel.read(workbook, Decoding("ozone"))
    assert {name: to_list(column) for name, column in layer.columns.items()} == {
        "Site": ["007", "012", "013"],
        "Date": [dt.date(1987, 6, day) for day in (3, 4, 5)],
        "Time": ["09:30:00", "10:00:00", "11:00:00"],
        "Ozone": [1.234, None, None],
    }
    assert "formulas with no saved result" in caplog.text
    with pytest.raises(StdbError, match="no sheet 'x'; it has Ozone, Sites"):
        excel.read(workbook, Decoding("x"))


def test_a_workbook_that_unzips_to_too_much_is_refused(workbook):
    with limits(unzipped=1000), pytest.raises(StdbError, match="unzipped=N"):
        excel.read(workbook, Decoding())
    with zipfile.ZipFile(workbook, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", b" " * 2**20)
    with limits(unzipped=2**26), pytest.raises(StdbError, match="as no real workbook does"):
        excel.read(workbook, Decoding())


def test_a_sheet_of_gaps_is_refused(tmp_path):
    book = openpyxl.Workbook()
    for row in range(1, 9):
        book.active.cell(row, 16_000, 1)
    book.save(tmp_path / "gaps.xlsx")
    with limits(unzipped=10**6), pytest.raises(StdbError, match="nearly all gaps"):
        excel.read(tmp_path / "gaps.xlsx", Decoding())


def test_a_sheet_with_every_number_as_text_has_numbers(tmp_path):
    book = openpyxl.Workbook()
    for row in (["date", "n"], [dt.date(1987, 6, 3), "35"]):
        book.active.append(row)
    book.save(tmp_path / "text.xlsx")
    assert to_list(excel.read(tmp_path / "text.xlsx", Decoding())[0].columns["n"]) == [35]


@pytest.mark.parametrize("suffix", [".xlsx", ".parquet"])
def test_a_damaged_file_is_refused(tmp_path, suffix):
    path = tmp_path / f"cut{suffix}"
    FORMATS[suffix].write(Layer("t", {"a": np.arange(9)}), path)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(StdbError, match="or is damaged"):
        FORMATS[suffix].read(path, Decoding())


def test_geopandas_reads_our_geoparquet(tmp_path):
    parquet.write(Layer("t", {"n": np.arange(3)}, SHAPES, "EPSG:26916"), tmp_path / "t.parquet")
    frame = geopandas.read_parquet(tmp_path / "t.parquet")
    assert (frame.crs.to_epsg(), frame.n.tolist()) == (26916, [0, 1, 2])
    assert shapely.to_wkb(frame.geometry.values).tolist() == shapely.to_wkb(SHAPES).tolist()


@pytest.mark.parametrize("encoding", ["WKB", "geoarrow"])
@pytest.mark.parametrize(
    "shape", [shapely.Point(1, 2), shapely.box(0, 0, 1, 2)], ids=["point", "box"]
)
def test_we_read_the_geoparquet_of_geopandas(tmp_path, encoding, shape):
    frame = geopandas.GeoDataFrame({"n": [1, 2]}, geometry=[shape, None], crs=4269, index=[7, 3])
    frame.to_parquet(tmp_path / "t.parquet", geometry_encoding=encoding, write_covering_bbox=True)
    (layer,) = parquet.read(tmp_path / "t.parquet", Decoding())
    assert (list(layer.columns), layer.shapes.tolist()) == (["n"], [shape, None])
    assert frame.crs.equals(layer.crs)


def test_the_types_of_other_parquet_writers(tmp_path):
    noon = dt.datetime(2020, 1, 1, 12, tzinfo=dt.timezone(dt.timedelta(hours=2)))
    table = {
        "small": (pa.array([1, None], pa.uint8()), [1, None]),
        "coded": (pa.array(["a", None]).dictionary_encode(), ["a", None]),
        "money": (pa.array(["0.3", None]).cast(pa.decimal128(9, 2)), [0.3, None]),
        "count": (pa.array(["0", None]).cast(pa.decimal128(9, 0)), [0, None]),
        "zoned": (pa.array([noon, None]), [dt.datetime(2020, 1, 1, 10), None]),
        "list": (pa.array([[1, 2], None]), ["[1, 2]", None]),
        "bytes": (pa.array([b"\0", None]), [b"\0", None]),
    }
    pq.write_table(
        pa.table({name: each[0] for name, each in table.items()}), tmp_path / "t.parquet"
    )
    columns = parquet.read(tmp_path / "t.parquet", Decoding())[0].columns
    assert {n: to_list(c) for n, c in columns.items()} == {n: e[1] for n, e in table.items()}
