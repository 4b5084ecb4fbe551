"""The commands as a user meets them: from start to end, on the samples."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import fiona
import pytest
import shapely

import stdb
from tests.storage.stores import assert_same, assert_valid_geopackage, points, regions
from tests.support import EXAMPLES, ROOT, SAMPLES

OZONE, COUNTIES = SAMPLES / "ozone.csv", SAMPLES / "illinois_counties.shp"
AT = "--at", "-88.2,41.9,1987-07-04"


def features(path):
    with fiona.open(path) as layer:
        shapes = [shapely.normalize(shapely.geometry.shape(each.geometry)) for each in layer]
        return layer.crs, shapes, [dict(each.properties) for each in layer]


def test_the_main_job(cli):
    cli("convert", OZONE, "air.gpkg:ozone")
    cli("convert", "air.gpkg:ozone", "air.gpkg:surface", "--to", "constraints")
    (row,) = cli("estimate", "air.gpkg:surface", *AT).rows
    assert cli("estimate", OZONE, *AT).rows == [row]
    cli("convert", "air.gpkg:surface", "surface.mlpq", "--bbox", "-88.3,41.8,-88.1,42")
    (from_text,) = cli("estimate", "surface.mlpq", *AT).rows
    assert float(from_text["estimate"]) == pytest.approx(float(row["estimate"]), abs=1e-6)

    cli("convert", COUNTIES, "counties.mlpq")
    cli("convert", "counties.mlpq", "counties.shp")
    assert features("counties.shp") == features(COUNTIES)

    cli("convert", "counties.shp", "air.gpkg")
    assert_valid_geopackage("air.gpkg")
    ozone, surface, counties = json.loads(cli("info", "air.gpkg", "--json").stdout)["relations"]
    assert list(ozone) == ["name", "kind", "count", "attributes", "crs", "bounds", "time"]
    assert (ozone["count"], ozone["bounds"]) == (13_122, [-93.572, 36.791, -82.96, 44.453])
    assert (surface["kind"], surface["bounds"]) == ("constraints", ozone["bounds"])
    assert (surface["time"]["start"], surface["time"]["end"]) == ("1987-06-03", "1987-08-31")
    assert (counties["name"], counties["crs"], counties["time"]) == ("counties", "EPSG:4269", None)


def test_several_relations_are_copied_whole_only_where_they_fit(cli):
    cli("convert", EXAMPLES / "park.txt", "park.gpkg")
    assert list(stdb.Store("park.gpkg")) == ["lawn", "path", "gate", "cart", "keeper"]
    for target in ("park.shp", "other.gpkg:one"):
        assert "lawn, path, gate" in cli("convert", "park.gpkg", target, code=1).stderr
    cli("drop", "park.gpkg:path")
    assert "path" not in stdb.Store("park.gpkg")


def test_a_copy_into_a_store_is_all_or_nothing(cli):
    stdb.write(points(), "park.gpkg:keeper")
    cli("convert", EXAMPLES / "park.txt", "park.gpkg", code=1)
    assert list(stdb.Store("park.gpkg")) == ["keeper"]


def test_constraints_reach_a_shapefile_as_regions(cli):
    cli("convert", f"{EXAMPLES / 'park.txt'}:lawn", "lawn.shp")
    assert [shape.area for shape in features("lawn.shp")[1]] == [138]
    cli("convert", f"{EXAMPLES / 'park.txt'}:cart", "cart.shp", "--time", 3)
    assert features("cart.shp")[1][0].equals(shapely.box(6, 1, 7, 2))


@pytest.mark.parametrize("target", ["all.gpkg:points", "all.csv", "all.shp"])
def test_append_adds_rows(cli, target):
    for seed in (1, 2):
        stdb.write(points(seed=seed), f"{seed}.gpkg")
        cli("convert", f"{seed}.gpkg", target, "--append")
    expected = [*points(seed=1).columns["value"], *points(seed=2).columns["value"]]
    assert stdb.read(target).columns["value"].tolist() == expected


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["convert", "missing.csv", "new.gpkg"], 1, "missing.csv does not exist"),
        (["convert", OZONE, "new.gpkg", "--value", "smog"], 1, "no column 'smog'"),
        (["convert", "bad.mlpq", "new.gpkg"], 1, "line 2, column"),
        (["convert", "two.csv", "new.gpkg", "--to", "constraints"], 1, "and 3 are needed"),
        (["convert", OZONE, "two.csv"], 1, "--overwrite"),
        (["convert", OZONE, "old.gpkg:farms"], 1, "--overwrite"),
        (["convert", OZONE, "nowhere/new.gpkg"], 1, "no folder"),
        (["convert", OZONE, "new.doc"], 1, "the formats are"),
        (["convert", OZONE, "new.tif"], 2, "stdb grid"),
        (["convert", OZONE, "new.shp", "--method", "idw"], 2, "--method needs --to"),
        (["convert", OZONE, "new.shp", "--append", "--overwrite"], 2, "either"),
        (["drop", "old.gpkg"], 2, "the store has farms"),
        (["drop", "old.gpkg:barns"], 1, "it has farms"),
        (["drop", "new.gpkg:barns"], 1, "does not exist"),
        (["drop", "two.csv:two"], 1, "not a store"),
        (["info", "new.gpkg"], 1, "does not exist"),
        (["info", OZONE, "--limit", "size=1"], 2, "no limit named"),
    ],
)
def test_bad_input_gets_a_short_error_and_changes_nothing(cli, arguments, code, message):
    Path("bad.mlpq").write_text("begin%M%\nR(x) :- x >= .\nend%M%")
    Path("two.csv").write_text("x,y,value\n0,0,1\n1,1,2\n")
    stdb.write(regions(), "old.gpkg")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    error = cli(*arguments, code=code).stderr.partition("Error: ")[2]
    assert message in error
    assert error.count("\n") <= 2
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
    assert_same(stdb.read("old.gpkg"), regions())


def test_help_and_info_import_neither_numba_nor_matplotlib(tmp_path):
    with stdb.Store(tmp_path / "a.gpkg") as store:
        store.add("points", points())
        store.add("surface", stdb.to_constraints(points()))
        store.add("cart", stdb.read(f"{EXAMPLES / 'park.txt'}:cart"))
    for arguments in (["--help"], ["info", tmp_path / "a.gpkg"], ["info", COUNTIES]):
        command = [sys.executable, "-X", "importtime", "-m", "stdb", *arguments]
        log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
        imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
        assert imported & {"click", "numba", "matplotlib"} == {"click"}


def test_kernels_compile_with_a_note_where_no_cache_can_be_written(tmp_path):
    for package in ("stdb", "formats/stdb_formats"):
        ignore = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / package, tmp_path / Path(package).name, ignore=ignore)
    for folder in list((tmp_path / "stdb").glob("**/")):
        (folder / "__pycache__").touch()  # a file in the way stops root too
    nowhere = {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull, "NUMBA_CACHE_DIR": ""}
    surface = stdb.to_constraints(stdb.PointRelation(x=[0, 10, 10], y=[0, 0, 5], value=[1, 2, 3]))
    stdb.write(surface, tmp_path / "a.gpkg")
    command = [sys.executable, "-m", "stdb", "estimate", "a.gpkg", "--at", "8,2"]
    run = subprocess.run(
        command, cwd=tmp_path, env=os.environ | nowhere, capture_output=True, text=True
    )
    assert "compiling kernels" in run.stderr
    assert float(run.stdout.rpartition(",")[2]) == pytest.approx(2.2)
    assert list(tmp_path.rglob("*.nbi")) == []


def test_wrong_usage_is_told_in_two_lines(cli):
    cause, advice = cli("convert", "a.csv", "b.csv", "--to", "lines", code=2).stderr.splitlines()
    assert "'--to'" in cause
    assert "stdb convert --help" in advice
