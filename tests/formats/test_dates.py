import datetime as dt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stdb_formats.columns import to_text
from stdb_formats.dates.columns import DateError, counted_dates, read_dates
from stdb_formats.errors import StdbError


def read(*texts, date_format=None):
    return to_text(read_dates(list(texts), date_format, "dates"))


@pytest.mark.parametrize(
    "text",
    [
        *("1987-06-23", "1987/6/23", "1987.06.23", "19870623", "1987-W26-2", "1987年6月23日"),
        *("23/06/1987", "6/23/1987", "23.6.1987", "23-06-1987", "6/23/87", "23.06.87", "87-06-23"),
        *("23 June 1987", "June 23, 1987", "23-Jun-87", "23JUN1987", "Jun. 23rd 1987"),
        *("Tuesday, the 23rd of June 1987", "23. Juni 1987", "23 de junio de 1987", "1987-Jun-23"),
        *("1987-06-23 00:00:00", "6/23/1987 12:00:00 AM", "１９８７/０６/２３", "1987‑06‑23"),
    ],
)
def test_spellings_of_a_day(text):
    assert read(text, None) == ["1987-06-23", None]


@pytest.mark.parametrize(
    "text",
    [
        *("1987-06-23T14:00", "1987-06-23 14:00:00.000", "19870623T140000Z", "1987062314"),
        *("1987-06-23T09:00:00-05:00", "1987-06-23 19:30 +0530", "1987-06-23 14:00 UTC"),
        *("6/23/1987 2:00 PM", "June 23, 1987 at 2pm", "23.06.1987 16:00 GMT+2", "198706231400"),
        *("Tue, 23 Jun 1987 14:00:00 GMT", "Tue Jun 23 14:00:00 1987", "23JUN1987:14:00:00"),
    ],
)
def test_spellings_of_an_instant(text):
    assert read(text) == ["1987-06-23T14:00:00Z"]


@pytest.mark.parametrize(
    "text", ["1993-03", "3/1993", "March 1993", "Mar-93", "199303", "März 1993"]
)
def test_a_month_means_its_first_day(text):
    assert read(text) == ["1993-03-01"]


def test_the_end_of_a_day_is_the_start_of_the_next():
    assert read("1987-06-30 24:00") == ["1987-07-01"]


def test_one_row_settles_the_order_for_all():
    assert read("03/06/1987", "13/06/1987")[0] == "1987-06-03"
    assert read("03/06/1987", "06/13/1987")[0] == "1987-03-06"
    assert read("1/1/1994", "1/1/1995") == ["1994-01-01", "1995-01-01"]


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["1/1/1987", "03/06/1987"], 'row 2.*date_format="%d/%m/%Y" or "%m/%d/%Y"'),
        (["03.06.87"], 'date_format="%d.%m.%y" or "%m.%d.%y"'),
        (["21-06-15"], "year-first or not"),
        (["13/06/1987", "06/13/1987"], "row 2.*another order"),
        (["1987-06-03", "1987-02-30"], "row 2: '1987-02-30' is not a date"),
        (["1987-06-03 25:00"], "not a date"),
        (["1987-06-03 13:00 PM"], "not a date"),
        (["1987-06-03 12:00 IST"], "not a date; date_format="),
        (["03/06"], "not a date"),
    ],
)
def test_doubt_is_an_error(texts, message):
    with pytest.raises(DateError, match=message):
        read(*texts)


@pytest.mark.parametrize("date_format", ["%d/%m/%Y", "DD/MM/YYYY", "dmy"])
def test_a_format_settles_the_order(date_format):
    assert read("03/06/1987", "3/6/1987 6:00", date_format=date_format) == [
        "1987-06-03T00:00:00Z",
        "1987-06-03T06:00:00Z",
    ]
    with pytest.raises(DateError, match=r"row 1.*does not match date_format="):
        read("06/13/1987", date_format=date_format)


def test_a_short_year_is_noted(caplog):
    assert read("6/23/68", "6/23/69") == ["2068-06-23", "1969-06-23"]
    assert "'6/23/68' is read as 2068-06-23" in caplog.text


def test_counted_dates():
    assert to_text(counted_dates(np.array([31931.0, np.nan]), "excel", "")) == ["1987-06-03", None]
    assert to_text(counted_dates(np.array([1e9]), "unix", "")) == ["2001-09-09T01:46:40Z"]
    with pytest.raises(DateError, match="row 1"):
        counted_dates(np.array([1e12]), "unix", "")


@given(
    st.lists(st.datetimes(dt.datetime(1000, 1, 1)), max_size=5),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y-%m-%d", "%d %b %Y", "%B %d, %Y"]),
    st.sampled_from([" %H:%M:%S.%f", " %I:%M:%S.%f %p"]),
)
def test_what_strftime_writes_is_read_back(instants, day, clock):
    instants = [*instants, dt.datetime(1987, 6, 23, 1)]
    texts = [instant.strftime(day + clock) for instant in instants]
    assert read_dates(texts, None, "dates").tolist() == instants


@given(
    st.lists(st.text("0123456789-/.: TZ+jan²٣", max_size=24), max_size=3),
    st.none() | st.text("%dmYHz/", max_size=6),
)
def test_any_text_gives_dates_or_an_error(texts, date_format):
    try:
        dates = read_dates(texts, date_format, "dates")
    except StdbError as error:
        assert str(error).startswith("dates, row ")
    else:
        assert len(dates) == len(texts) and not np.isnat(dates).any()
