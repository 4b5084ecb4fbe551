"""Compressed files, old workbooks and merged cells, commented headers, and misleading names."""

import bz2
import datetime as dt
import gzip
import lzma
import zipfile
from pathlib import Path

import openpyxl
import pytest

import stdb
from stdb_formats.columns import to_list

CASES = Path(__file__).parents[1] / "cases"
TEXT = "site,lon,lat,date,v\n007,10,50,2021-03-01,1.5\n012,11,51,2021-03-02,\n"
ROWS = [
    ["site", "lon", "lat", "date", "v"],
    ["007", 10, 50, dt.date(2021, 3, 1), 1.5],
    ["012", 11, 51, dt.date(2021, 3, 2), None],
]
PACKERS = {".gz": gzip, ".bz2": bz2, ".xz": lzma}


def values(source, **options):
    return {name: to_list(each) for name, each in stdb.read(source, **options).columns.items()}


def by_column(rows):
    return {name: list(column) for name, *column in zip(*rows, strict=True)}


@pytest.mark.parametrize("suffix", PACKERS)
def test_compressed_tables_are_read_written_and_appended_to(cli, suffix):
    packed = PACKERS[suffix].compress(TEXT.encode())
    Path(f"a.CSV{suffix}").write_bytes(packed)
    assert values(f"a.CSV{suffix}") == by_column(ROWS)
    assert stdb.read(f"a.CSV{suffix}").name == "a"
    cli("convert", f"a.CSV{suffix}", f"b.tsv{suffix}")
    cli("convert", f"a.CSV{suffix}", f"b.tsv{suffix}", "--append")
    lines = PACKERS[suffix].decompress(Path(f"b.tsv{suffix}").read_bytes()).decode().splitlines()
    assert [line.split("\t")[0] for line in lines] == ["site", "007", "012", "007", "012"]
    Path(f"cut.csv{suffix}").write_bytes(packed[:-9])
    assert "cut short or damaged" in cli("info", f"cut.csv{suffix}", code=1).stderr
    refusal = cli("info", "--limit", "unzipped=50", f"a.CSV{suffix}", code=1).stderr
    assert "--limit unzipped=N" in refusal


def test_a_bomb_is_measured_before_it_is_kept(cli):
    import tracemalloc

    Path("bomb.csv.gz").write_bytes(gzip.compress(b"1 2\n" * 2**20) * 60)
    tracemalloc.start()
    with stdb.limits(unzipped=2 * 10**8), pytest.raises(stdb.StdbError, match="after unzipping"):
        stdb.read("bomb.csv.gz")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**8


def test_any_single_file_may_be_compressed_or_only_named_so(cli):
    Path("a.csv.gz").write_text(TEXT)
    for suffix in (".geojson", ".gpkg", ".parquet"):
        cli("convert", "a.csv.gz", f"b{suffix}")
        Path(f"c{suffix}.gz").write_bytes(gzip.compress(Path(f"b{suffix}").read_bytes()))
        assert values(f"c{suffix}.gz") == values(f"b{suffix}")
    Path("d.geojson.gz").write_bytes(gzip.compress(b"{"))
    assert cli("info", "d.geojson.gz", code=1).stderr.startswith("Error: d.geojson.gz")
    assert "cannot write .gz" in cli("convert", "a.csv.gz", "e.shp.gz", code=1).stderr


def write_xlsx(path, rows, merges):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for top, left, bottom, right in merges:
        book.active.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    book.save(path)


def write_xls(path, rows, merges):
    import xlwt

    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="YYYY-MM-DD")
    sheet = book.add_sheet("Data", cell_overwrite_ok=True)
    for top, left, bottom, right in merges:
        sheet.merge(top, bottom, left, right)
    for number, row in enumerate(rows):
        for place, value in enumerate(row):
            if value is not None:
                sheet.write(number, place, value, *[dated] * isinstance(value, dt.date))
    book.save(str(path))


def write_ods(path, rows, merges):
    from odf import opendocument, table, text

    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="Data")
    for number, values in enumerate(rows):
        sheet.addElement(row := table.TableRow())
        for place, value in enumerate(values):
            spans = [m for m in merges if m[0] <= number <= m[2] and m[1] <= place <= m[3]]
            if spans and value is None:
                cell = table.CoveredTableCell()
            elif isinstance(value, dt.date):
                cell = table.TableCell(valuetype="date", datevalue=value.isoformat())
            elif isinstance(value, str):
                cell = table.TableCell(valuetype="string")
                cell.addElement(text.P(text=value))
            else:
                cell = table.TableCell(**{"valuetype": "float", "value": value} if value else {})
            if spans and value is not None:
                cell.setAttribute("numberrowsspanned", spans[0][2] - number + 1)
                cell.setAttribute("numbercolumnsspanned", spans[0][3] - place + 1)
            row.addElement(cell)
    # LibreOffice ends a sheet so.
    sheet.addElement(rest := table.TableRow(numberrowsrepeated=2**20 - len(rows)))
    rest.addElement(table.TableCell(numbercolumnsrepeated=1024))
    book.spreadsheet.addElement(sheet)
    book.save(str(path))


WORKBOOKS = {".xlsx": write_xlsx, ".xls": write_xls, ".ods": write_ods}


@pytest.mark.parametrize("suffix", WORKBOOKS)
def test_a_workbook_gives_what_its_csv_does(tmp_path, suffix):
    WORKBOOKS[suffix](path := tmp_path / f"a{suffix}", ROWS, [])
    assert values(path) == by_column(ROWS)
    assert stdb.read(path).columns["lon"].dtype == int
    path.write_bytes(path.read_bytes()[:700])
    with pytest.raises(stdb.StdbError, match="damaged"):
        stdb.read(path)


def test_merged_cells_keep_their_place(cli):
    result = cli("estimate", CASES / "merged_cells.xlsx", "--at", "10.5,50.5,2021-03-03")
    assert float(result.rows[0]["estimate"]) == pytest.approx(30)
    assert "merged cells give their value to 24 cells" in result.stderr


@pytest.mark.parametrize("suffix", WORKBOOKS)
def test_a_merged_title_two_levels_of_names_and_merged_sites(tmp_path, suffix):
    rows = [
        ["Monthly report", None, None, None],
        ["site", "year", "PM10", None],
        [None, None, "mean", "max"],
        ["Elm", 2020, 1, 2],
        [None, 2021, 3, None],
        ["Oak", 2020, 5, 6],
        [None, 2021, 7, 8],
    ]
    merges = [(0, 0, 0, 3), (1, 0, 2, 0), (1, 1, 2, 1), (1, 2, 1, 3), (3, 0, 4, 0)]
    WORKBOOKS[suffix](path := tmp_path / f"a{suffix}", rows, merges)
    assert values(path) == {
        "site": ["Elm", "Elm", "Oak", None],
        "year": [2020, 2021, 2020, 2021],
        "PM10 mean": [1, 3, 5, 7],
        "PM10 max": [2, None, 6, 8],
    }


def test_repeated_cells_of_an_ods_file_are_counted_before_they_are_made(tmp_path):
    write_ods(tmp_path / "a.ods", ROWS, [])
    with (
        zipfile.ZipFile(tmp_path / "a.ods") as old,
        zipfile.ZipFile(tmp_path / "b.ods", "w") as new,
    ):
        for name in old.namelist():
            filled = b'repeated="1024" office:value-type="float" office:value="1"'
            new.writestr(name, old.read(name).replace(b'repeated="1024"', filled))
    with pytest.raises(stdb.StdbError, match="nearly all gaps"):
        stdb.read(tmp_path / "b.ods")


def test_text_that_is_only_named_xls(tmp_path):
    (path := tmp_path / "a.xls").write_text(TEXT.replace(",", "\t"))
    assert values(path) == by_column(ROWS)
    path.write_text("<html><table></table></html>")
    with pytest.raises(stdb.StdbError, match="is HTML"):
        stdb.read(path)


def test_names_in_a_comment_with_commas_above_spaces():
    points = stdb.read(CASES / "commented_header.txt")
    assert (points.kind, len(points)) == ("points", 8)
    assert to_list(points.columns["temp"])[:2] == [10, 10.1]


def test_names_and_units_in_two_comments():
    points = stdb.read(CASES / "buoy.txt")
    assert (points.kind, len(points), len(set(points.times))) == ("points", 16, 4)
    assert list(points.columns)[:3] == ["STN", "LAT", "LON"]


@pytest.mark.parametrize(
    "text",
    [
        "# Made by a logger, model 7\r\n# x y v\r\n# m m K\r\n#\r\n1 2 3.5\r\n4 5 6.5\r\n",
        "% columns: x, y, v\n\n1\t2\t3.5\n4\t5\t6.5\n",
        "# x y v\n# ------\n1,2,3.5\n4,5,6.5\n",
        "# x; y; v\n# m; m; K\n# end of header\n1;2;3,5\n4;5;6,5\n",
        "# three plain words\nx,y,v\n1,2,3.5\n4,5,6.5\n",
    ],
)
def test_other_commented_headers(tmp_path, text):
    (tmp_path / "a.txt").write_bytes(text.encode())
    assert values(tmp_path / "a.txt") == {"x": [1, 4], "y": [2, 5], "v": [3.5, 6.5]}


@pytest.mark.parametrize("first", ["#", "% cover", "#id"])
def test_a_name_may_start_as_a_comment_does(tmp_path, first):
    (tmp_path / "a.csv").write_text(f"{first},x,y\n1,2,3.5\n4,5,6.5\n")
    assert list(values(tmp_path / "a.csv")) == [first, "x", "y"]


def test_format_and_delimiter_settle_what_misleads(cli):
    Path("a.dat").write_text(TEXT.replace(",", ":"))
    assert "--format csv" in cli("info", "a.dat", code=1).stderr
    cli("convert", "a.dat", "b.fgb", "--format", "CSV", "--delimiter", ":")
    Path("b.fgb").rename("download")
    assert values("download", format=".fgb")["site"] == ["007", "012"]
    Path("c.csv").write_text("name   v\nElm,2  1\nOak,3  2\n")
    assert values("c.csv", delimiter="space") == {"name": ["Elm,2", "Oak,3"], "v": [1, 2]}
    assert "must be one of" in cli("info", "a.dat", "--format", "doc", code=2).stderr
    assert "one sign" in cli("info", "c.csv", "--delimiter", "::", code=2).stderr
