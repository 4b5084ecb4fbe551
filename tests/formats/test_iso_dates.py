import datetime as dt

import pytest

from stdb_formats import cells
from stdb_formats.dates.iso import period_days
from stdb_formats.errors import StdbError
from stdb_formats.geojson.properties import from_json
from stdb_formats.geopackage.values import from_sql
from stdb_formats.records import Decoding

READERS = [from_json, lambda texts: from_sql(texts, "DATE")]


@pytest.mark.parametrize("read", READERS)
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1987-07-04", dt.date(1987, 7, 4)),
        ("1987-07-04T01:30+02:00", dt.datetime(1987, 7, 3, 23, 30)),
        ("1987-07-04T01:30-0200", dt.datetime(1987, 7, 4, 3, 30)),
        ("1987-07-04T01:30:00.1234560Z", dt.datetime(1987, 7, 4, 1, 30, 0, 123456)),  # as .NET does
        ("1987-02-30", "1987-02-30"),
        ("0000-01-01", "0000-01-01"),
        ("0001-01-01T00:00+01:00", "0001-01-01T00:00+01:00"),  # before the year 1 in UTC
    ],
)
def test_formats_agree_on_what_is_a_time(read, text, expected):
    assert read([text, None]).tolist() == [expected, None]


def test_json_text_keeps_digits_below_a_microsecond():
    assert from_json(["1987-07-04T01:30:00.1234567"]).tolist() == ["1987-07-04T01:30:00.1234567"]


def test_the_year_0_in_a_cells_file_is_no_number(tmp_path):
    path = tmp_path / "a.cells"
    path.write_text("(0 0, 1 0, 1 1) day=0000-01-01 .\n")
    with pytest.raises(StdbError, match="not an ISO 8601 date"):
        cells.read(path, Decoding())


@pytest.mark.parametrize(("text", "days"), [("2000", 366), ("1900-02", 28), ("1999-12-31", 1)])
def test_the_length_of_a_period(text, days):
    start, end = period_days(text)
    assert str(start).startswith(text)
    assert (end - start).item().days == days


@pytest.mark.parametrize("text", ["0000", "1999-13", "1999-07-04T12:00", "today", ""])
def test_what_is_no_period(text):
    assert period_days(text) is None
