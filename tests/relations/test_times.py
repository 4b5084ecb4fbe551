import datetime as dt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stdb.relations.frame import Frame
from stdb.relations.times import choose_times, decode_times, encode_times, spell_time
from stdb_formats.errors import StdbError

CALENDAR, NUMERIC = Frame(time="calendar"), Frame(time="numeric")
NONE = np.empty(0)


def spelled(time, step, frame=CALENDAR, sampled=NONE):
    return [spell_time(each, frame) for each in choose_times(frame, sampled, time, step)]


@pytest.mark.parametrize(
    ("given_time", "days"),
    [
        ("1970-01-02", 1),
        ("1970-02", 31),
        ("1970-01-01T06:00", 0.25),
        ("1970-01-01T06:00-06:00", 0.5),
        (dt.date(1969, 12, 31), -1),
        (np.datetime64("1971", "Y"), 365),
    ],
)
def test_calendar_time_is_days_since_1970_utc(given_time, days):
    assert encode_times(given_time, CALENDAR) == days


@given(st.datetimes(dt.datetime(1700, 1, 1), dt.datetime(2300, 1, 1)))
def test_milliseconds_survive_being_a_float_of_days(instant):
    instant = np.datetime64(instant, "ms")
    assert decode_times(encode_times([instant], CALENDAR), CALENDAR)[0] == instant


def test_steps_include_both_ends():
    assert spelled("0/0.3", 0.1, NUMERIC) == ["0", "0.1", "0.2", "0.3"]
    assert spelled("2020-01-31/2020-03-31", "P1M") == ["2020-01-31", "2020-02-29", "2020-03-31"]
    assert len(spelled("2020-01-01/2020-01-02", "PT1H")) == 25


def test_an_interval_with_no_step_means_the_sampled_times_in_it():
    assert spelled("2/5", None, NUMERIC, np.array([1.0, 2, 4, 6])) == ["2", "4"]


@pytest.mark.parametrize(
    ("time", "step", "frame", "message"),
    [
        (1987, None, CALENDAR, "must be a date"),
        ("1987-07-04", None, NUMERIC, "must be a number"),
        ("1/2", "P1D", NUMERIC, "must be a number"),
        ("July", None, CALENDAR, "is not a time"),
        ("2/1", 1, NUMERIC, "end after it starts"),
        ("1/2", 0, NUMERIC, "must be positive"),
        ("1", 1, NUMERIC, "needs an interval"),
        ("0/1", 1e-12, NUMERIC, "times=N"),
        (None, None, NUMERIC, "give time="),
        (1, None, Frame(), "the source has none"),
    ],
)
def test_mistaken_times_are_named(time, step, frame, message):
    with pytest.raises(StdbError, match=message):
        choose_times(frame, NONE, time, step)
