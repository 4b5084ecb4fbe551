import ast
import os
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

import stdb
from stdb.storage.store import database, features
from tests.storage import stores
from tests.storage.stores import assert_same, sql
from tests.support import ROOT, SAMPLES

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and resource limits")


@pytest.fixture
def path(tmp_path):
    stdb.write(stores.regions(), tmp_path / "store.gpkg")
    return tmp_path / "store.gpkg"


@posix
def test_a_kill_leaves_the_old_or_the_new_contents():
    command = [sys.executable, "-m", "tests.storage.kills", "12"]
    outcomes = ast.literal_eval(subprocess.check_output(command, cwd=ROOT, text=True))
    assert outcomes["left a journal"] > 0


@posix
@pytest.mark.parametrize("target", ["store.gpkg", "new.gpkg"])
def test_a_disk_that_takes_no_more_leaves_every_file_as_it_was(path, target):
    before = path.read_bytes()
    limited = (
        "import resource, stdb.cli;"
        f"resource.setrlimit(resource.RLIMIT_FSIZE, [{len(before) + 8192}] * 2);"
        "stdb.cli.main()"
    )
    command = [sys.executable, "-c", limited, "convert", SAMPLES / "ozone.csv", target]
    run = subprocess.run(command, cwd=path.parent, capture_output=True, text=True)
    assert (run.returncode, run.stderr.count("\n")) == (1, 1)
    assert "was left as it was" in run.stderr
    assert (list(path.parent.iterdir()), path.read_bytes()) == ([path], before)


def test_a_full_database_is_named_as_a_full_disk(path):
    with stdb.Store(path) as store:
        store.connection.execute("PRAGMA max_page_count = 1")  # no more than it has
        with pytest.raises(stdb.StdbError, match="the disk is full"):
            store.add("farms", stores.points(5000), overwrite=True)
        assert_same(store["farms"], stores.regions())


def test_a_read_only_store_is_read_but_not_written(path, monkeypatch):
    connect = sqlite3.connect  # what SQLite falls back on; permissions would not stop root
    monkeypatch.setattr(
        sqlite3, "connect", lambda file, *a, **k: connect(f"file:{file}?mode=ro", *a, uri=True, **k)
    )
    with stdb.Store(path) as store:
        assert_same(store["farms"], stores.regions())
        with pytest.raises(stdb.StdbError, match="is read-only"):
            store.add("points", stores.points())


def test_writers_at_once_all_land_even_in_a_new_store(tmp_path):
    def write(seed):
        stdb.write(stores.points(2000, seed), tmp_path / f"new.gpkg:p{seed}")

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write, range(4)))
    for seed in range(4):
        assert_same(stdb.read(tmp_path / f"new.gpkg:p{seed}"), stores.points(2000, seed))


def test_a_lock_that_is_never_released_is_named(path, monkeypatch):
    monkeypatch.setattr(database, "PATIENCE", 0.01)
    with closing(sqlite3.connect(path)) as other:
        other.execute("BEGIN IMMEDIATE")
        with pytest.raises(stdb.StdbError, match="locked by another program"):
            stdb.write(stores.points(), path)


def test_a_reader_during_a_write_sees_the_old_contents(path, monkeypatch):
    seen, save = [], features.save

    def save_then_read(*arguments):
        number = save(*arguments)
        seen.append(stdb.read(path))
        return number

    monkeypatch.setattr(features, "save", save_then_read)
    stdb.write(stores.points(), f"{path}:farms", overwrite=True)
    assert_same(seen[0], stores.regions())
    assert_same(stdb.read(path), stores.points())


def test_an_interrupted_first_write_leaves_no_file(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(features, "save", interrupt)
    with pytest.raises(KeyboardInterrupt):
        stdb.write(stores.points(), tmp_path / "new.gpkg")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("kept", [1, 50, 4096, 20_000, -4096, -1])
def test_a_truncated_store_is_refused_and_left_alone(path, kept, cli):
    path.write_bytes(cut := path.read_bytes()[:kept])
    for command in (["info", path], ["convert", SAMPLES / "ozone.csv", path, "--overwrite"]):
        assert any(word in cli(*command, code=1).stderr for word in ("cut short", "not a store"))
    assert path.read_bytes() == cut


def test_other_files_are_not_taken_for_stores(tmp_path, cli):
    (tmp_path / "text.gpkg").write_text("not a database, but precious" * 10)
    sql(tmp_path / "plain.gpkg", "CREATE TABLE mine (a)")
    for name in ("text.gpkg", "plain.gpkg"):
        before = (tmp_path / name).read_bytes()
        result = cli("convert", SAMPLES / "ozone.csv", name, "--overwrite", code=1)
        assert f"{name} is not a store" in result.stderr
        assert (tmp_path / name).read_bytes() == before


@pytest.mark.parametrize(
    "damage",
    [
        "UPDATE stdb_relations SET layout = '[' WHERE name = 'mesh'",
        "UPDATE stdb_relations SET layout = '{\"roles\": {}}' WHERE name = 'mesh'",
        "UPDATE stdb_arrays SET data = substr(data, 9) WHERE name = 'values'",
        "UPDATE stdb_arrays SET data = randomblob(length(data)) WHERE name = 'simplices'",
        "DELETE FROM stdb_tuples WHERE position = 1",
        "UPDATE stdb_tuples SET tuple = '7'",
    ],
)
def test_damage_to_stored_constraints_is_named(path, damage, cli):
    stdb.write(stdb.to_constraints(stores.points()), f"{path}:mesh")
    stdb.write(stores.constraints(), f"{path}:tuples")
    sql(path, damage)
    assert "damaged" in cli("info", path, code=1).stderr
