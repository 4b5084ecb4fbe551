"""Reading the text, numbers and dates of a dBase table."""

import datetime as dt
import struct

import pytest

from stdb_formats import shapefile
from stdb_formats.errors import StdbError, UsageError
from tests.formats.vector.support import dbf, read_one, save, typed

POLISH, RUSSIAN = "Łódź Kraków Gdańsk Poznań", "Москва Казань Пермь"


@pytest.fixture
def column(tmp_path):
    """Read some cells as one field, and return its type and values."""

    def read(cells, letter=b"C", decimals=0, *, files=(), language=0, encoding=None):
        field = (b"f", letter, max(map(len, cells)), decimals)
        table = dbf([field], [[cell] for cell in cells], language=language)
        save(tmp_path, {".dbf": table, **dict(files)})
        return typed(read_one(shapefile, tmp_path / "a.dbf", encoding=encoding).columns)["f"]

    return read


@pytest.mark.parametrize("suffix", [".cpg", ".CPG", ".cst"])
@pytest.mark.parametrize(
    ("declared", "encoding", "text"),
    [
        (b"UTF-8", "utf-8", POLISH),
        (b"\xef\xbb\xbfutf8\r\n", "utf-8", POLISH),
        (b"65001", "utf-8", RUSSIAN),
        (b"1250", "cp1250", POLISH),
        (b"ANSI 1250", "cp1250", POLISH),
        (b"OEM 866", "cp866", RUSSIAN),
        (b"88592", "iso8859-2", POLISH),
        (b"ISO-8859-1", "cp1252", "Côte d’Ivoire"),
        (b"936", "gbk", "测试中文"),
        (b"SJIS", "cp932", "東京都①"),
        (b"Big5", "big5", "臺北市"),
    ],
)
def test_a_declared_encoding_is_used(column, suffix, declared, encoding, text, caplog):
    found = column([text.encode(encoding)], files={suffix: declared}, language=0x57)
    assert (found, caplog.text) == (("text", [text]), "")


@pytest.mark.parametrize(
    ("language", "encoding", "text"),
    [
        (0xC8, "cp1250", POLISH),
        (0x65, "cp866", RUSSIAN),
        (0x4D, "gbk", "北京"),
        (2, "cp850", "Köln"),
    ],
)
def test_the_language_byte_is_used(column, language, encoding, text, caplog):
    assert column([text.encode(encoding)], language=language) == ("text", [text])
    assert caplog.text == ""


@pytest.mark.parametrize("language", [0, 0x57])
@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("utf-8", POLISH),
        ("cp1252", "Ñandú"),
        ("cp1252", "Café"),
        ("cp1252", "Tromsø Bodø Ålesund, 3 km², 5 µg/m³, ¿qué?"),
        ("cp1250", POLISH),
        ("cp1251", RUSSIAN),
        ("cp1253", "Αθήνα Πάτρα"),
        ("gbk", "北京市 上海市 广州市"),
        ("cp932", "東京都 大阪府 さいたま市"),
    ],
)
def test_a_guess_is_announced(column, language, encoding, text, caplog):
    assert column([text.encode(encoding)], language=language) == ("text", [text])
    assert "encoding=" in caplog.text


def test_the_option_wins(column):
    cells, files = [POLISH.encode("cp1250")], {".cpg": b"1251"}
    assert column(cells, files=files, encoding="cp1250") == ("text", [POLISH])
    with pytest.raises(StdbError, match="is not utf-8 text; check encoding="):
        column(cells, encoding="utf-8")
    with pytest.raises(UsageError, match="'klingon' is not an encoding"):
        column(cells, encoding="klingon")


def test_a_false_declaration_is_noticed(column, caplog):
    assert column(["Café".encode("cp1252")], files={".cpg": b"UTF-8"}) == ("text", ["Café"])
    assert "cp1252 is a guess" in caplog.text
    column(["Café".encode()], files={".cpg": b"1252"})
    assert "looks like UTF-8" in caplog.text


def test_a_character_cut_by_another_program_spoils_nothing_else(column, caplog):
    found = column([RUSSIAN.encode()[:5], b"ok"], files={".cpg": b"UTF-8"})
    assert found == ("text", ["Мо", "ok"])
    assert "half a character" in caplog.text


@pytest.mark.parametrize(
    ("letter", "decimals", "cells", "kind", "values"),
    [
        (b"N", 0, [b"1012.0", b"******", b"", b"  -7"], "integer", [1012, None, None, -7]),
        (b"N", 0, [b"9007199254740993", b"1e3"], "integer", [2**53 + 1, 1000]),
        (b"N", 0, [b"***", b"\0\0\0"], "integer", [None, None]),
        (b"N", 0, [b"1012.5", b"3"], "real", [1012.5, 3.0]),
        (b"N", 0, [b"12345678901234567890"], "text", ["12345678901234567890"]),
        (b"N", 2, [b"60,47", b"-.5", b".", b"1.#QNAN"], "real", [60.47, -0.5, None, None]),
        (b"F", 11, [b"1.23400000000e-020", b"****"], "real", [1.234e-20, None]),
        (b"D", 0, [b"19870704", b"00000000", b""], "date", [dt.date(1987, 7, 4), None, None]),
        (b"L", 0, [b"T", b"y", b"n", b"?", b" "], "boolean", [True, True, False, None, None]),
        (b"C", 0, [b" 007 ", b"", b"a\0old"], "text", ["007", None, "a"]),
        (b"I", 0, [struct.pack("<i", -32)], "integer", [-32]),
        (b"B", 0, [struct.pack("<d", 0.1)], "real", [0.1]),
        (b"Y", 4, [struct.pack("<q", 12_345)], "real", [1.2345]),
        (
            b"T",
            0,
            [struct.pack("<2i", 2451545, 43_200_000)],
            "datetime",
            [dt.datetime(2000, 1, 1, 12)],
        ),
    ],
)
def test_cells_are_typed(column, letter, decimals, cells, kind, values, caplog):
    assert (column(cells, letter, decimals), caplog.text) == ((kind, values), "")


@pytest.mark.parametrize(("letter", "cell"), [(b"N", b"12 m"), (b"D", b"20200231")])
def test_an_impossible_value_is_null_with_a_note(column, letter, cell, caplog):
    assert column([b"20200101", cell], letter)[1][1] is None
    assert f"{cell.decode()!r} in row 2" in caplog.text


def test_fields_with_one_name_are_both_kept(tmp_path, caplog):
    save(tmp_path, {".dbf": dbf([(b"temperatur", b"N", 1, 0)] * 2, [[b"1", b"2"]])})
    assert typed(read_one(shapefile, tmp_path / "a.dbf").columns) == {
        "temperatur": ("integer", [1]),
        "temperatur_1": ("integer", [2]),
    }
    assert "second field" in caplog.text
