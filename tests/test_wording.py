"""Messages name keywords in Python and flags on the command line."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import pytest

import stdb
from stdb_formats.errors import StdbError, naming_flags


@pytest.mark.parametrize(
    ("written", "shown"),
    [
        ("--t-col names its column", "t_col= names its column"),
        ("use --method shape, idw or nearest.", 'use method="shape", "idw" or "nearest".'),
        ("--method applies to points", "method= applies to points"),
        ("--overwrite replaces it", "overwrite=True replaces it"),
        ("give --nodata -9999", "give nodata=-9999"),
        ("--res 1e-05: too many", "res=1e-05: too many"),
        ("give --time START/END --step P1M", 'give time="START/END", step="P1M"'),
        ("--bbox 1.0,5.0,2.0,-3.0 is not a box", "bbox=(1.0, 5.0, 2.0, -3.0) is not a box"),
        ("--limit cells=N raises the limit", "stdb.limits(cells=N) raises the limit"),
        ("stdb convert --to constraints --max-error E", "stdb.to_constraints(max_error=E)"),
        ("--to regions or points", "stdb.to_regions() or stdb.to_points()"),
        ("the others' hull; --outside nearest", 'the others\' hull; outside="nearest"'),
    ],
)
def test_flags_become_keywords(written, shown):
    assert str(StdbError(written)) == shown
    assert str(StdbError(shown)) == shown


@pytest.mark.parametrize(
    "text",
    ["--x has", "--value.csv: no", "a/--value", "--z/a.csv", "'a --value'", "1 /* --where */"],
)
def test_the_text_of_users_stays(text):
    assert str(StdbError(f"{text}; see --key")) == f"{text}; see key="


def test_each_way_in_has_its_own_words(cli, tmp_path, caplog):
    source = tmp_path / "--z.csv"
    source.write_text("x,y,--x,--value\n0,0,-9999,2\n1,0,3,4\n0,1,5,6\n")
    with pytest.raises(StdbError, match="choose with value= among '--x', '--value'"):
        stdb.interpolate(stdb.read(source))
    assert "--z.csv: " in caplog.text
    assert "give nodata=-9999" in caplog.text
    printed = cli("estimate", source, "--at", "0,0", code=1).stderr
    assert "choose with --value among" in printed
    assert "give --nodata -9999" in printed
    assert str(StdbError("--value")) == "value="


def test_an_error_is_worded_for_whoever_catches_it():
    with naming_flags(), ThreadPoolExecutor(1) as pool:
        error = pickle.loads(pickle.dumps(StdbError("give --z Z")))
        assert pool.submit(str, error).result() == "give --z Z"
        sent = pickle.dumps(error)
    assert repr(pickle.loads(sent)) == "StdbError('give z=Z')"
    sent = pickle.dumps(StdbError("give --z Z"))
    with naming_flags():
        assert str(pickle.loads(sent)) == "give --z Z"
