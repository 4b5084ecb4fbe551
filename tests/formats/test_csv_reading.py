"""Delimited text as people save it: each way gives the clean table, or a message."""

import csv as peer
import datetime as dt
import io
import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stdb_formats import csv
from stdb_formats.columns import column_type, to_list
from stdb_formats.csv.cells import split
from stdb_formats.errors import StdbError
from stdb_formats.limits import limits
from stdb_formats.records import Decoding

CLEAN = "site,lon,lat,ozone\nZürich,8.55,47.37,31.5\nGenève,6.14,46.2,40\nBern,7.45,46.95,28.25\n"
TABLE = {
    "site": ["Zürich", "Genève", "Bern"],
    "lon": [8.55, 6.14, 7.45],
    "lat": [47.37, 46.2, 46.95],
    "ozone": [31.5, 40.0, 28.25],
}
HEADER, *ROWS = CLEAN.splitlines()


@pytest.fixture
def layer(tmp_path):
    def read(content, **decoding):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return csv.read(path, Decoding(**decoding))[0]

    return read


@pytest.fixture
def table(layer):
    return lambda content, **decoding: {
        name: to_list(column) for name, column in layer(content, **decoding).columns.items()
    }


def quote_all(text):
    return "\n".join(",".join(f'"{cell}"' for cell in row.split(",")) for row in text.splitlines())


QUIET = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    "utf-32": CLEAN.encode("utf-32"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.strip(),
    "ctrl-z": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned by spaces": CLEAN.replace(",", "   ").replace("\n", " \n "),
    "numpy": "# " + CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "decimal commas in quotes": quote_all(CLEAN).replace(".", ","),
    "declared delimiter": "sep=;\n" + CLEAN.replace(",", ";"),
    "padded": CLEAN.replace(",", " , "),
    "all quoted": quote_all(CLEAN),
    "quoted and padded": quote_all(CLEAN).replace(",", ", "),
    "blank rows": "\n\n" + CLEAN.replace("\n", "\n,,,\n \n"),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "trailing delimiters below the header": "\n".join([HEADER, *(f"{row}," for row in ROWS)]),
}
NOTED = {
    "cp1252": (CLEAN.encode("cp1252"), "'Zürich'; encoding="),
    "title": ("Ozone in Switzerland\n\n" + CLEAN, "skipped 1 row above the table on line 3"),
    "padded title": ("Ozone,,,\nExported:,2024-01-05,,\n,,,\n" + CLEAN, "skipped 2 rows"),
    "title as wide as the table": ("Ozone, daily, Switzerland, 1987\n" + CLEAN, "skipped 1 row"),
    "title with commas over decimal commas": (
        "Ozon, 1987\nQuelle: A, B\n" + QUIET["decimal commas"],
        "skipped 2 rows",
    ),
    "comments": (f"# a, b, c, d\n{HEADER}\n# note\n" + "\n".join(ROWS), "line 3: '# note'"),
    "units": ("\n".join([HEADER, ",deg E,deg N,ppb", *ROWS]), "line 2"),
    "one unit": ("\n".join([HEADER, ",,,ppb", *ROWS]), "line 2: ', , , ppb'"),
    "a dash for no unit": ("\n".join([HEADER, ",,,-", *ROWS]), "line 2"),
    "a logger's rows": ("\n".join([HEADER, "ID,deg,deg,ppb", ",,,Avg", *ROWS]), "skipped 2 rows"),
    "repeated header": ("\n".join([HEADER, ROWS[0], "\ufeff" + HEADER, *ROWS[1:]]), "line 3"),
    "total": (CLEAN + "Total,,,99.75\n", "line 5: 'Total"),
    "footnote": (CLEAN + "\nSource: made up,,,\n", "line 6: 'Source"),
}


@pytest.mark.parametrize("way", QUIET)
def test_an_ordinary_file_gives_the_clean_table_without_a_note(table, caplog, way):
    assert table(QUIET[way]) == TABLE
    assert caplog.text == ""


@pytest.mark.parametrize("way", NOTED)
def test_a_guess_gives_the_clean_table_and_is_noted(table, caplog, way):
    content, noted = NOTED[way]
    assert table(content) == TABLE
    assert noted in caplog.text


def test_a_first_row_of_withheld_values_is_data(table):
    rows = ["A,(D),(D)", *(f"B,{n},{n}" for n in range(9)), "C,(D),(D)"]
    assert table("\n".join(["farm,corn,soy", *rows]))["farm"][0] == "A"


def test_a_comma_among_decimal_points_parts_a_list(table):
    text = 'lat,codes\n41.9,"3,1"\n42.5,"12,10"\n'
    assert table(text)["codes"] == ["3,1", "12,10"]
    assert table(text, decimal=",")["codes"] == [3.1, 12.1]


def test_padding_inside_quotes_hides_no_missing_value(table):
    assert table('"n"\n"  12"\n" (D)"\n"    "\n', nodata=("(D)",))["n"] == [12, None, None]


def test_the_encoding_that_is_given_wins(table):
    assert table("name,n\nŁódź,1\n".encode("cp1250"), encoding="1250")["name"] == ["Łódź"]


@pytest.mark.parametrize(
    ("content", "decoding", "message"),
    [
        ("", {}, "is empty"),
        ("a,b\n1,2\n3,4,5\n6,7\n", {}, "line 3: 3 cells under 2 names"),
        ("site,lon,lat\nA,8,5,47,3\nB,6,1,46,2\n", {}, "line 2: 5 cells under 3 names"),
        ("a,b\nA,8,5\nB,6,1\n", {}, "line 2: 3 cells under 2 names"),
        ('a,b\n1,"x\n2,y\n', {}, "line 2: a quotation mark opens"),
        ('a,b\n1,"x\n2,y\n3,"z"\n', {}, "line 2: a quotation mark opens"),
        ("a,b\n1,\0\n2,3", {}, "line 2: a NUL byte"),
        (b"a,b\n1,\xff\n", {"encoding": "utf-8"}, "line 2: the text is not utf-8"),
        ("a\nééééé\n".encode() + b"\xe9\n", {}, "line 3: the text is not utf-8"),
        ("a,b\n1,2\n", {"encoding": "rot13"}, "is not an encoding"),
        (b"PK\x03\x04 and so on", {}, "a zip file or a workbook"),
        ("a\tb\n1,234\t1\n2,500\t2\n", {}, "row 1: '1,234' could be 1.234 or 1234.*decimal="),
        ("a;b\n980;1\n1.250;2\n", {}, "row 2: '1.250' could be 1.250 or 1250.*decimal="),
        ("a;b\n-91.404;1,5\n-88.251;2,5\n", {}, "decimal="),
        ("a," * 100_001 + "a", {}, "more than 100,000 columns"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_what_is_broken_or_ambiguous_is_refused(table, content, decoding, message):
    with pytest.raises(StdbError, match=message):
        table(content, **decoding)


@pytest.mark.parametrize(
    ("cells", "kind", "values"),
    [
        ("1 -2 +3", "integer", [1, -2, 3]),
        ("9007199254740993 NA", "integer", [2**53 + 1, None]),
        ("1 NaN null N/A #N/A - None", "integer", [1, *[None] * 6]),
        ("0.1 1e-320 .5 5. -inf", "real", [0.1, 1e-320, 0.5, 5.0, float("-inf")]),
        ("−1.5 ２", "real", [-1.5, 2.0]),
        ("05.5 12.5", "real", [5.5, 12.5]),
        ("1,234,567.5 1,000", "real", [1234567.5, 1000.0]),
        ("1.234.567,5 1.000", "real", [1234567.5, 1000.0]),
        ("1'234.5 1\u00a0000", "real", [1234.5, 1000.0]),
        ("01001 31001", "text", ["01001", "31001"]),
        ("99999999999999999999 1", "text", ["99999999999999999999", "1"]),
        ("12E345 1", "text", ["12E345", "1"]),
        ("1_000 1-2 0x10", "text", ["1_000", "1-2", "0x10"]),
        ("1.5 2,5", "text", ["1.5", "2,5"]),
        ("Na NA Nan none", "text", ["Na", None, "Nan", "none"]),
        ('"NA" "7"', "text", ["NA", "7"]),
        ('"7" "8"', "text", ["7", "8"]),
        ("TRUE false NA", "boolean", [True, False, None]),
        ("1987-06-03 NA", "date", [dt.date(1987, 6, 3), None]),
        ("13/06/1987 1/7/1987", "date", [dt.date(1987, 6, 13), dt.date(1987, 7, 1)]),
        ("03/06/1987 1/7/1987", "text", ["03/06/1987", "1/7/1987"]),
        ("2001-02 2002-03", "text", ["2001-02", "2002-03"]),
        ("1987-02-30", "text", ["1987-02-30"]),
        ("1987-06-03T00:00:00Z", "datetime", [dt.datetime(1987, 6, 3)]),
    ],
)
def test_a_column_takes_the_type_that_all_its_cells_fit(layer, cells, kind, values):
    column = layer(
        "".join(f"{cell};7\n" for cell in ["a", *cells.split(" ")]).replace("7", "n", 1)
    ).columns["a"]
    assert (column_type(column), to_list(column)) == (kind, values)


def test_one_column_shows_the_decimal_mark_of_another(table):
    assert table("a;b\n1,234;0,5\n")["a"] == [1.234]
    assert table("a;b\n1,234;0.5\n")["a"] == [1234]
    assert table("a;b\n980;0,5\n1.250;1\n")["a"] == [980, 1250]
    assert table("a\tb\n1,234\t1\n", decimal=",")["a"] == [1.234]
    assert table("a;b\n980;1\n1.250;2\n", decimal=".")["a"] == [980, 1.25]


def test_ids_that_look_like_reals_stay_distinct(table):
    assert table("site_id,v\n1.1,1\n1.10,2\n")["site_id"] == ["1.1", "1.10"]
    assert table("site_id,v\n31001.0,1\n,2\n")["site_id"] == [31001, None]


def test_a_marker_of_no_data_leaves_the_column_numeric(table):
    assert table("a;b\n1,5;M\nM;x\n", nodata=("M",)) == {"a": [1.5, None], "b": [None, "x"]}


def test_odd_headers(table, caplog):
    assert table(",a, b  c ,a\n0,1,2,3\n") == {"column_1": [0], "a": [1], "b c": [2], "a_1": [3]}
    assert "'a' is read as 'a_1'" in caplog.text
    assert table("region,1990,1991\nA,1,2\n") == {"region": ["A"], "1990": [1], "1991": [2]}
    assert table("role,axis\nx,y\n") == {"role": ["x"], "axis": ["y"]}
    assert table("name\nNew York\nLos Angeles\n") == {"name": ["New York", "Los Angeles"]}
    assert table("# made up\n# x y\n1 2\n3 4\n") == {"x": [1, 3], "y": [2, 4]}
    assert table("Ozone, ppb\nname,ozone\nA,1.5\n") == {"name": ["A"], "ozone": [1.5]}
    assert table("a,b\n") == {"a": [], "b": []}
    assert table("1.5,2\n3,4\n") == {"column_1": [1.5, 3], "column_2": [2, 4]}
    assert "no row of column names" in caplog.text


def test_a_short_row_is_filled_with_a_note(table, caplog):
    assert table("a,b,c\n1,2,3\n4,5\n")["c"] == [3, None]
    assert "1 row with too few cells, the first on line 3" in caplog.text


def test_another_delimiter_inside_text_is_text(table):
    assert table("tags,n\na;b,1\nc;d,2\n") == {"tags": ["a;b", "c;d"], "n": [1, 2]}
    assert table("name\tdays\na\t1,2,3,4\nb\t5,6,7,8\n")["days"] == ["1,2,3,4", "5,6,7,8"]


def test_a_stray_quote_is_text(table):
    content = 'pipe,note\n5" wide,"a,""b"""\n"big" one,"c\nd"\n'
    assert table(content) == {"pipe": ['5" wide', '"big" one'], "note": ['a,"b"', "c\nd"]}


@given(st.lists(st.lists(st.text('ab,"\r\né', max_size=5), min_size=1, max_size=4), max_size=6))
def test_cells_are_those_of_the_standard_library(rows):
    stream = io.StringIO()
    peer.writer(stream).writerows(rows)
    found = split(stream.getvalue().encode(), ",", "text")
    trimmed = [[*itertools.dropwhile("".__eq__, reversed(row))][::-1] for row in rows]
    assert [found.row(number) for number in range(len(found))] == [row for row in trimmed if row]


def test_shapes_in_wkt(layer):
    found = layer('name,geom\na,"SRID=4269;LINESTRING (0 0, 1 2)"\nb,\n')
    assert (list(found.columns), found.crs) == (["name"], "EPSG:4269")
    assert [shape and shape.wkt for shape in found.shapes] == ["LINESTRING (0 0, 1 2)", None]
    assert layer("name,n\nPoint (north),1\n").shapes is None
    with pytest.raises(StdbError, match=r"'WKT', row 2: 'POINT \(1' is not a shape"):
        layer("WKT,n\nPOINT (1 2),1\nPOINT (1,2\n")
    with pytest.raises(StdbError, match="depth=N"):
        layer("WKT\n" + "GEOMETRYCOLLECTION (" * 5000 + "POINT (1 2)" + ")" * 5000)


def test_a_line_past_the_limit_is_refused(table):
    content = "a,b\n1," + "x" * 98 + "\n2,y\n"
    with limits(line=100):
        assert table(content)["a"] == [1, 2]
    with limits(line=99), pytest.raises(StdbError, match="line=N"):
        table(content)
