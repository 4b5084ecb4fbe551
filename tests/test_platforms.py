"""What differs between machines: installed libraries, and macOS and Windows (simulated)."""

import datetime as dt
import os
import shutil
import subprocess
import sys
import unicodedata
from pathlib import Path
from types import SimpleNamespace

import click
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely
from pyogrio import raw

import stdb
from stdb.cli import main
from tests.support import SAMPLES

COUNTIES = SAMPLES / "illinois_counties.shp"


def python(*arguments, **environment):
    command = [sys.executable, *map(str, arguments)]
    run = subprocess.run(command, capture_output=True, env=os.environ | environment)
    assert run.returncode == 0, run.stderr
    return run.stdout.decode()


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_module_named_formats_beside_a_script_does_no_harm():
    Path("formats.py").write_text("MINE = 1")
    script = f"import formats, stdb; print(formats.MINE, len(stdb.read({str(COUNTIES)!r})))"
    Path("script.py").write_text(script)
    assert python("script.py").split() == ["1", "102"]


def test_durations_in_parquet_are_read_as_pandas_spells_them():
    spans = [0, 1, 1_000, 1_500_000_000, 3_600 * 10**9, 10**15 + 7, -1, -(10**14)]
    pq.write_table(pa.table({"span": pa.array([*spans, None], pa.duration("ns"))}), "a.parquet")
    python("-m", "stdb", "convert", "a.parquet", "a.csv")
    expected = [*(str(pd.Timedelta(span)) for span in spans), None]
    for source in ("a.parquet", "a.csv"):
        assert stdb.read(source).columns["span"].tolist() == expected


def test_parquet_and_long_csv_are_handled_without_importing_pandas():
    values = [
        -1,
        2.5,
        True,
        "é",
        b"\0",
        dt.date(1960, 1, 2),
        dt.datetime(1960, 1, 2, 3, tzinfo=dt.UTC),
    ]
    table = pa.table({f"c{n}": [value, None] * 2**15 for n, value in enumerate(values)})
    pq.write_table(table, "a.parquet", row_group_size=50_001)
    script = """if True:
        import sys, stdb
        for target in ("b.parquet", "b.csv"):
            stdb.write(stdb.read("a.parquet"), target)
        print("pandas" in sys.modules)
    """
    assert python("-c", script).strip() == "False"
    assert pq.read_table("b.parquet").cast(table.schema).equals(table)


def test_one_letter_text_survives_a_shapefile():
    stdb.write(stdb.PointRelation(x=[0, 1], y=[0, 1], grade=["A", "b"]), "a.shp")
    assert stdb.read("a.shp").columns["grade"].tolist() == ["A", "b"]


def test_a_shapefile_is_whole_where_the_folder_lists_names_decomposed(cli, monkeypatch):
    cli("convert", COUNTIES, "Zürich.shp")
    expected = cli("info", "Zürich.shp").stdout
    listing, opened = Path.iterdir, Path.open

    def spelled(form, path):
        return Path(unicodedata.normalize(form, str(path)))

    monkeypatch.setattr(Path, "iterdir", lambda path: (spelled("NFD", p) for p in listing(path)))
    monkeypatch.setattr(Path, "open", lambda p, *a, **k: opened(spelled("NFC", p), *a, **k))
    monkeypatch.setattr(Path, "is_file", lambda path: os.path.isfile(spelled("NFC", path)))  # noqa: PTH113
    assert "4269" in expected
    assert cli("info", "Zürich.shp").stdout == expected


def test_redirected_output_is_utf8_whatever_the_code_page():
    Path("a.csv").write_text("x,y,NO₂\n0,0,1\n", "utf-8")
    assert "NO₂" in python("-m", "stdb", "info", "a.csv", PYTHONIOENCODING="cp1252")


def test_arguments_stay_as_typed_on_windows(monkeypatch):
    Path("a.csv").write_text("x,y,value\n0,0,1.5\n1,1,***\n")
    monkeypatch.setattr(click.core, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr(sys, "argv", ["stdb", "convert", "a.csv", "b.csv", "--nodata", "***"])
    main(standalone_mode=False)
    np.testing.assert_array_equal(stdb.read("b.csv").columns["value"], [1.5, np.nan])


def test_a_geodatabase_under_an_odd_path_needs_no_symbolic_link(monkeypatch):
    def refuse(*arguments):
        raise OSError("a required privilege is not held by the client")

    wkb = shapely.to_wkb([shapely.Point(1, 2)])
    options = {"driver": "OpenFileGDB", "geometry_type": "Point", "crs": "EPSG:4326"}
    raw.write("a.gdb", wkb, [np.array([7.5])], ["value"], **options)
    shutil.copytree("a.gdb", "new!/a.gdb")
    monkeypatch.setattr(Path, "symlink_to", refuse)
    assert stdb.read("new!/a.gdb").columns["value"].tolist() == [7.5]


@pytest.mark.parametrize("target", ["a.csv", "a.shp"])
def test_a_read_only_target_on_windows_leaves_no_draft(cli, monkeypatch, target):
    def sparing_read_only(function, position):
        def call(*paths, **options):
            if os.access(paths[position], os.F_OK, **options):
                mode = os.stat(paths[position], **options).st_mode  # noqa: PTH116
                if not mode & 0o200:
                    raise PermissionError(13, "Access is denied")
            return function(*paths, **options)

        return call

    cli("convert", COUNTIES, target)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for path in before:
        path.chmod(0o444)
    monkeypatch.setattr(os, "unlink", sparing_read_only(os.unlink, 0))
    monkeypatch.setattr(os, "replace", sparing_read_only(os.replace, 1))
    monkeypatch.setattr(Path, "symlink_to", lambda *_: os.symlink("", ""))  # noqa: PTH211
    assert "is read-only" in cli("convert", COUNTIES, target, "--overwrite", code=1).stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
