"""What is answered from a part of a long layer is what the whole gives."""

import json
import shutil

import numpy as np
import pytest
import shapely

import stdb
from stdb.relations.frame import Frame
from stdb.relations.regions import TimeTable
from stdb.relations.roles import Roles
from stdb.storage.store import narrowing, stored_layer, summary
from stdb_formats.columns import as_column
from tests.storage import stores
from tests.storage.stores import assert_same
from tests.storage.test_other_geopackages import edit

STATIONS, DAYS, START = 30, 420, np.datetime64("2020-01-01")


def readings():
    """Gappy, rounded and repeated readings. Some stations open late, close early or pause."""
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-90, -88, STATIONS).round(2), rng.uniform(40, 42, STATIONS).round(2)
    present = rng.random((DAYS, STATIONS)) > 0.1
    present[:300, 0] = present[100:, 1] = present[150:260, 2] = False
    day, station = np.repeat(
        np.nonzero(present), rng.choice([1, 2], present.sum(), p=[0.95, 0.05]), 1
    )
    values = np.where(rng.random(len(day)) < 0.05, np.nan, rng.normal(20, 5, len(day)).round(1))
    values[(station == 3) & (abs(day - 200) < 30)] = np.nan
    sites = as_column([f"{each:03}" for each in station])
    return stdb.PointRelation(
        x=x[station], y=y[station], t=START + day, site=sites, value=values, crs="EPSG:4326"
    )


def parcels(count=10_500):
    rng = np.random.default_rng(1)
    x, y = rng.uniform(-179, 179, count), rng.uniform(-80, 80, count)
    shapes = shapely.buffer(shapely.points(x, y), 1, quad_segs=1)
    shapes[::97] = None
    observed = {"year": rng.integers(1990, 2020, count), "crop": rng.normal(size=count)}
    return stdb.RegionRelation(
        name="parcels",
        frame=Frame("EPSG:4326", "numeric"),
        roles=Roles(id="id", t="year"),
        shapes=shapes,
        columns={"id": np.arange(count), "use": rng.choice(["a", "A", "07"], count).astype(object)},
        table=TimeTable(rng.integers(0, count, count), observed),
    )


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """Stations and parcels as stdb stores them, and as `ogr2ogr` copies them."""
    folder = tmp_path_factory.mktemp("long")
    with stdb.Store(folder / "own.gpkg") as own:
        own.add("points", readings())
        own.add("parcels", parcels())
    stores.gdal("ogr2ogr", folder / "copy.gpkg", folder / "own.gpkg", "points", "parcels")
    return folder


@pytest.fixture
def rows_read(monkeypatch):
    counts, read_rows = [], stored_layer.read_rows

    def counting(*arguments):
        for rows in read_rows(*arguments):
            counts.append(len(rows.keys))
            yield rows

    monkeypatch.setattr(stored_layer, "read_rows", counting)
    return counts


@pytest.mark.parametrize(
    ("source", "options"),
    [
        ("own.gpkg:points", {"bbox": "-89.5,40.5,-89,41"}),
        ("own.gpkg:points", {"where": "t BETWEEN '2020-03-01' AND '2020-03-09' AND month(t) = 3"}),
        ("own.gpkg:points", {"where": "site IN ('004', '005') OR 31 <= Value"}),
        ("own.gpkg:points", {"where": "value > 99"}),
        ("own.gpkg:parcels", {"bbox": "170,-20,-170,20"}),
        ("own.gpkg:parcels", {"bbox": "0,0,60,60", "where": "year = 2000 AND use = 'a'"}),
        ("copy.gpkg:points", {"where": "t < '2020-01-09T12:00+09:00' AND NOT site = 7"}),
        ("copy.gpkg:parcels", {"bbox": "200,0,220,30", "where": "use = 7"}),
    ],
)
def test_a_filter_reads_little_and_keeps_the_same(store, rows_read, monkeypatch, source, options):
    found, few = stdb.read(store / source, **options), sum(rows_read)
    monkeypatch.setattr(narrowing, "settled_head", lambda _: None)
    assert_same(found, stdb.read(store / source, **options))
    assert few < (sum(rows_read) - few) / 3


def test_a_filter_finds_what_another_program_spelled_otherwise(store, tmp_path):
    path = shutil.copy(store / "copy.gpkg", tmp_path)
    edit(path, "UPDATE points SET value = '<0.5', t = '20310203' WHERE fid = 9000")
    for where in ("value < 1 AND site > ''", "t = '2031-02-03'"):
        assert "<0.5" in stdb.read(f"{path}:points", where=where).columns["value"].tolist()


@pytest.mark.parametrize("name", ["own.gpkg", "copy.gpkg"])
def test_info_reads_little_and_follows_edits(store, cli, rows_read, monkeypatch, name):
    path = shutil.copy(store / name, ".")
    edit(
        path,
        "DELETE FROM points WHERE t > '2021-02-20' OR site = '001';"
        "UPDATE points SET t = '1999-01-01' WHERE fid = 7000;"
        "ALTER TABLE points ADD remark TEXT;"
        "DELETE FROM parcels WHERE ST_MaxY(geom) > 80.9",
    )
    found, few = json.loads(cli("info", path, "--json").stdout), sum(rows_read)
    monkeypatch.setattr(summary, "_summary", lambda _: None)
    assert found == json.loads(cli("info", path, "--json").stdout)
    assert few < (sum(rows_read) - few) / 5
    assert found["relations"][0]["time"]["start"] == "1999-01-01"


KRIGING = ("--method", "kriging", "--variogram", "nugget(1) + exponential(9, 90000)")
DAY = ("--time", "2020-07-19")
PLACES = ("estimate", "--at", "-89.013,41.021", "--at", "-88.57,40.71")
ZONE, IDW, REDUCED = ("zonal", "zone.csv"), ("--method", "idw"), ("--approach", "reduction")


@pytest.mark.parametrize(
    ("arguments", "is_local"),
    [
        ((*PLACES, *DAY, *REDUCED), True),
        (("estimate", "--at", "-89,41,2020-07-19T06:00", *IDW, *REDUCED), True),
        ((*PLACES, "--time", "2031-01-01", *REDUCED), True),
        ((*PLACES, *DAY, *REDUCED, "--where", "value > 24"), True),
        ((*PLACES, *DAY, *IDW, "--time-scale", 5e5), True),
        ((*PLACES, "--time", "2020-07-19T05:00", *IDW, "--time-scale", 900), True),
        ((*PLACES, *DAY, *KRIGING, "--neighbors", 8, "--time-scale", 5e5), True),
        ((*ZONE, "--during", "2020-07-19/2020-07-22", *REDUCED), True),
        ((*ZONE, *DAY, *IDW, *REDUCED, "--max-error", 0.3), True),
        ((*ZONE, *DAY, *IDW, *REDUCED), True),
        ((*ZONE, *DAY, "--method", "natural"), True),
        ((*PLACES, *DAY, *IDW), False),
        ((*PLACES, *DAY, "--method", "natural"), False),
        ((*PLACES, *DAY, *REDUCED, "--outside", "nearest"), False),
        ((*PLACES, *DAY, *IDW, "--time-scale", 9, "--neighbors", 2), False),  # a tie
    ],
)
def test_one_day_of_many_is_answered_as_by_all(
    store, cli, tmp_path, rows_read, arguments, is_local
):
    (tmp_path / "zone.csv").write_text('WKT\n"POLYGON ((-89.2 41, -89 41, -89 41.2, -89.2 41))"\n')
    command, *rest = arguments
    found = cli(command, f"{store / 'own.gpkg'}:points", *rest).rows
    assert (sum(rows_read) < len(readings()) / 3) == is_local
    expected = cli(command, f"{store / 'copy.gpkg'}:points", *rest).rows
    assert found and len(found) == len(expected)
    for ours, theirs in zip(found, expected, strict=True):
        for name in ours.keys() - {"t", "time"}:
            assert float(ours[name] or 0) == pytest.approx(float(theirs[name] or 0), rel=1e-9)
