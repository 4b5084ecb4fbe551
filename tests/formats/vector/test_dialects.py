"""dBase and Parquet as programs other than GDAL write them."""

import struct

import numpy as np
import pytest

from stdb_formats import parquet, shapefile
from stdb_formats.errors import StdbError
from tests.formats.vector.support import dbf, layer_of, read_one, typed, wkt
from tests.support import EXAMPLES


def table(tmp_path, data):
    (tmp_path / "a.dbf").write_bytes(data)
    return typed(read_one(shapefile, tmp_path / "a.dbf").columns)


def test_foxpro_marks_nulls_and_lengths_in_a_hidden_field(tmp_path):
    fields = [
        (b"n", b"I", 4, 0),
        (b"s", b"V", 5, 0),
        (b"v", b"B", 8, 0),
        (b"_NullFlags", b"0", 1, 0),
    ]
    rows = [
        [bytes(4), b"ab  \x02", bytes(8), bytes([0b101])],
        [bytes(4), b"abcde", bytes(8), bytes([0b000])],
        [bytes(4), b"    \x00", struct.pack("<d", 1.5), bytes([0b011])],
    ]
    data = bytearray(dbf(fields, rows))
    data[0] = 0x30
    data[2 * 32 + 18] = data[3 * 32 + 18] = 0b10  # s and v may be null
    assert table(tmp_path, data) == {
        "n": ("integer", [0, 0, 0]),
        "s": ("text", ["ab", "abcde", None]),
        "v": ("real", [None, 0.0, 1.5]),
    }


def dbase_7(fields, rows):
    described = b"".join(struct.pack("<32scBB13x", *field) for field in fields) + b"\r"
    size = 1 + sum(field[2] for field in fields)
    head = struct.pack("<B3xIHH20x32s4x", 4, len(rows), 68 + len(described), size, b"DBWINUS0")
    return head + described + b"".join(b" " + b"".join(row) for row in rows) + b"\x1a"


def test_dbase_7_is_read_but_for_its_timestamps(tmp_path):
    fields = [(b"a_name_of_many_letters", b"C", 2, 0), (b"n", b"I", 4, 0), (b"v", b"O", 8, 0)]
    rows = [
        [b"ab", bytes.fromhex("80000005"), bytes.fromhex("bff8000000000000")],
        [b"c ", bytes.fromhex("7fffffff"), bytes.fromhex("4007ffffffffffff")],
        [b"  ", bytes(4), bytes(8)],
    ]
    assert table(tmp_path, dbase_7(fields, rows)) == {
        "a_name_of_many_letters": ("text", ["ab", "c", None]),
        "n": ("integer", [5, -1, None]),
        "v": ("real", [1.5, -1.5, None]),
    }
    with pytest.raises(StdbError, match="dBase 7 table with a timestamp, 'at'"):
        table(tmp_path, dbase_7([(b"at", b"@", 8, 0)], [[bytes(8)]]))


def test_what_arcgis_may_not_take_is_noted(tmp_path, caplog):
    shapefile.write(
        layer_of(v=[1e-25], **{f"c{n}": ["x" * 250] for n in range(16)}), tmp_path / "a.shp"
    )
    assert "v has numbers wider than 20 characters" in caplog.text
    assert "a record has 4,028 bytes" in caplog.text


def test_parquets_own_geometry_type_has_a_crs():
    pytest.importorskip("pyarrow", minversion="21")
    layer = read_one(parquet, EXAMPLES.with_name("cases") / "native_geometry.parquet")
    assert (layer.crs, list(layer.columns)) == ("EPSG:32632", ["value"])
    assert wkt(layer.shapes)[0].startswith("POINT")


@pytest.mark.parametrize(
    ("index", "names"), [(["A", "B"], ["v", "index"]), (np.array([7, 3]), ["v"])]
)
def test_a_nameless_index_is_kept_unless_it_numbers_rows(tmp_path, index, names):
    pandas = pytest.importorskip("pandas")
    pandas.DataFrame({"v": [1, 2]}, index=index).to_parquet(tmp_path / "a.parquet")
    columns = read_one(parquet, tmp_path / "a.parquet").columns
    assert list(columns) == names
    assert "index" not in columns or columns["index"].tolist() == index
