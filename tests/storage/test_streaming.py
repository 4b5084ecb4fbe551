"""A conversion in tiny batches gives what reading the source whole gives."""

import datetime as dt
import random
from pathlib import Path

import numpy as np
import pytest
import shapely

import stdb
from stdb.reading.layers import bare_relation
from stdb.storage import registry, streaming, witnesses
from stdb_formats import csv, shapefile
from stdb_formats.columns import as_column, column_type, to_list
from stdb_formats.records import Decoding, Layer
from tests.formats.vector.support import by_fiona, dbf, layer_of, point, save, shp_files, typed

SUFFIXES = [".shp", ".csv", ".parquet", ".fgb", ".gpkg"]
ROWS = 23


@pytest.fixture(autouse=True)
def tiny_batches(monkeypatch):
    monkeypatch.setattr(streaming, "BATCH_ROWS", 4)
    monkeypatch.setattr(witnesses, "ORDINARY", 0)
    monkeypatch.setattr(csv.reader, "BLOCK", 256)


@pytest.fixture
def never_whole(monkeypatch):
    def streamed(*arguments, copy=streaming.copy, **options):
        assert copy(*arguments, **options)
        return True

    monkeypatch.setattr(streaming, "copy", streamed)


def contents(path):
    relation = stdb.read(path)
    shapes = getattr(relation, "shapes", np.empty(0, object))
    return (
        (relation.kind, relation.name, relation.roles, relation.frame),
        relation.origin if path.endswith(".gpkg") else None,
        [(name, column_type(each), to_list(each)) for name, each in relation.columns.items()],
        shapely.to_wkb(shapes, output_dimension=4).tolist(),
    )


def both_ways(cli, caplog, source, suffix, **options):
    """Convert in batches and in memory, compare, and return the notes of each."""
    for folder in ("batches", "whole"):
        Path(folder).mkdir()
    caplog.clear()
    try:
        stdb.write(stdb.read(source, **options), f"whole/out{suffix}")
    except stdb.StdbError:
        code = 1
    else:
        code = 0
    expected = [each.replace("whole/", "batches/") for each in caplog.messages]
    caplog.clear()
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    said = cli("convert", source, f"batches/out{suffix}", *flags, code=code).stderr
    names = sorted(each.name for each in Path("batches").iterdir())
    assert names == sorted(each.name for each in Path("whole").iterdir())
    if suffix in (".shp", ".csv", ".fgb"):
        for name in names:
            assert Path("batches", name).read_bytes() == Path("whole", name).read_bytes(), name
    elif not code:
        assert contents(f"batches/out{suffix}") == contents(f"whole/out{suffix}")
    return said, expected


def late(chance, usual, *odd):
    """A column whose odd values come anywhere, and so mostly after the first batch."""
    values = [usual(row) for row in range(ROWS)]
    for value in chance.sample(odd, chance.randint(0, min(2, len(odd)))):
        values[chance.randrange(ROWS)] = value
    start = chance.choice([0, 0, 0, 9])
    return [None] * start + values[start:]


def untidy_layer(chance):
    def square(row):
        return f"POLYGON (({row} 0, {row} 1, {row + 1} 1, {row} 0))"

    def place(row):
        return f"POINT ({row} {row % 5})"

    day = dt.date(2020, 1, 1)
    columns = {
        "a_long_field_name": late(chance, lambda row: row, -123456789012, None),
        "level": late(chance, lambda row: row / 2, 1e-7, 1e300, np.inf, 12345.678, None),
        "words": late(chance, lambda row: f"w{row}", "é" * 140, " padded ", "=1+1", "=2", None),
        "flag": late(chance, lambda row: row % 2 == 0, None),
        "value": late(chance, lambda row: f"0{row}", "1.5", "n.d.", None),
        "date": chance.choice(
            [
                late(chance, lambda row: day + dt.timedelta(row), dt.datetime(2020, 5, 5, 12)),
                late(chance, lambda row: f"0{1 + row % 3}/02/2020", "13/02/2020", "02/13/2020"),
                late(chance, lambda row: "01/01/2020", "25/12/2020", "03/04/2020", "soon"),
                late(chance, lambda row: 20200101 + row, 20201301, None),
            ]
        ),
        "year": late(chance, lambda row: 2000 + row, 99),
        "month": late(chance, lambda row: 1 + row % 12, None),
        "lon": late(chance, float, 0.5, None),
        "lat": late(chance, lambda row: row % 5, 2.5, 91),
    }
    kept = {name: as_column(each) for name, each in columns.items() if chance.random() < 0.6}
    texts = chance.choice(
        [
            late(chance, square, f"MULTIPOLYGON ({square(1)[8:]}, {square(5)[8:]})", None),
            late(chance, square, "POLYGON Z ((0 0 1, 0 1 1, 1 1 2, 0 0 1))", "POINT (1 1)"),
            late(chance, place, "POINT Z (1 2 3)", "MULTIPOINT (1 1, 2 2)", None),
            None,
        ]
    )
    shapes = None if texts is None else shapely.from_wkt(np.array(texts, dtype=object))
    kept["n"] = np.arange(ROWS)
    return Layer("in", kept, shapes, None if texts is None else "EPSG:4326")


def put(layer, path):
    if path.suffix == ".gpkg":
        stdb.write(bare_relation(layer), path)
    else:
        registry.check_format(path).codec.write(layer, path)


OPTIONS = [{}, {}, {}, {"where": "n > 12"}, {"dst_crs": "EPSG:3857"}, {"nodata": "soon"}]


@pytest.mark.parametrize("seed", range(75))
def test_batches_give_what_the_whole_does(cli, caplog, seed):
    chance = random.Random(seed)
    source = Path(f"in{SUFFIXES[seed % 5]}")
    put(untidy_layer(chance), source)
    said, expected = both_ways(
        cli, caplog, source, SUFFIXES[seed // 5 % 5], **chance.choice(OPTIONS)
    )
    for summary in (each for each in expected if "cannot hold everything" in each):
        assert said.count("cannot hold everything") == 1
        assert all(said.count(line) == 1 for line in summary.splitlines()[1:] if "CRS" not in line)


@pytest.mark.usefixtures("never_whole")
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_the_last_row_settles_the_order_of_dates(cli, caplog, suffix):
    put(
        layer_of(date=["01/01/2020"] * 8 + ["02/03/2020"] * 30 + ["13/03/2020"]),
        Path(f"in{suffix}"),
    )
    both_ways(cli, caplog, f"in{suffix}", ".gpkg", t_col="date")
    assert to_list(stdb.read("batches/out.gpkg").columns["date"])[8] == dt.date(2020, 3, 2)


@pytest.mark.usefixtures("never_whole")
@pytest.mark.parametrize(("stations", "time"), [(6, "seen_date"), (17, None)])
@pytest.mark.parametrize("spelling", [lambda day: day, lambda day: f"{day:%d/%m/%Y}"])
def test_dates_are_the_time_if_places_repeat_in_the_whole(cli, caplog, stations, time, spelling):
    shapes = [f"POINT ({row % stations} 1)" for row in range(18)]
    days = [spelling(dt.date(2020, 1, 13 + row // stations)) for row in range(18)]
    shapefile.write(layer_of(shapes, seen_date=days), Path("in.shp"))
    both_ways(cli, caplog, "in.shp", ".gpkg")
    assert stdb.read("batches/out.gpkg").roles.t == time


def test_an_hour_that_the_clocks_repeat_is_told_by_rows_of_other_batches(cli, caplog):
    hours = ["00:00", "00:30", "00:45", "01:00", "01:00", "02:00"]
    layer = layer_of(["POINT (1 1)"] * 6, time=[f"2020-11-01 {each}" for each in hours])
    shapefile.write(layer, Path("in.shp"))
    both_ways(cli, caplog, "in.shp", ".csv", timezone="America/Chicago")
    assert len(stdb.read("batches/out.csv").times) == 6


def test_a_late_fault_names_its_row_and_leaves_the_target(cli):
    shapefile.write(layer_of(date=["13/01/2020"] * 17 + ["31/02/2020"]), Path("in.shp"))
    Path("out.csv").write_text("old")
    before = set(Path().iterdir())
    said = cli("convert", "in.shp", "out.csv", "--overwrite", "--t-col", "date", code=1).stderr
    assert "row 18: '31/02/2020'" in said
    assert (set(Path().iterdir()), Path("out.csv").read_text()) == (before, "old")


@pytest.mark.usefixtures("never_whole")
def test_a_late_fraction_widens_a_field_and_notes_come_once(cli, caplog):
    cells = [[b"1", b"Zurich"], [b"?", b"Bern"]] * 6 + [[b"2.5", b"Gen\xe8ve"]]
    fields = [(b"n", b"N", 5, 0), (b"town", b"C", 9, 0)]
    files = shp_files([point(row, 0) for row in range(13)])
    save(Path(), files | {".dbf": dbf(fields, cells, deleted={4})})
    said, expected = both_ways(cli, caplog, "a.shp", ".parquet")
    assert stdb.read("batches/out.parquet").attributes["n"] == "real"
    assert said.count("note:") == len(expected) == 2
    assert "6 values that the field's type cannot hold" in said and "Genève" in said


def test_an_edited_shapefile_is_cut_by_its_index(tmp_path):
    files = shp_files([point(row, 0) for row in range(9)])
    entries = np.frombuffer(files[".shx"][100:], "V8")
    files[".shx"] = files[".shx"][:100] + entries[[0, 8, 2, 3, 7, 5, 6, 4, 1]].tobytes()
    batches = list(shapefile.read_batches(save(tmp_path, files), Decoding(), 4))
    assert [shapely.get_x(each.shapes).tolist() for each in batches] == [
        [0, 8, 2, 3],
        [7, 5, 6, 4],
        [1],
    ]


@pytest.mark.usefixtures("never_whole")
def test_flatgeobuf_with_an_index_is_cut_and_joined(cli):
    fiona = pytest.importorskip("fiona")
    schema = {"geometry": "Point", "properties": {"n": "int"}}
    with fiona.open("in.fgb", "w", "FlatGeobuf", schema, "EPSG:4326") as file:
        file.writerecords(
            {"geometry": {"type": "Point", "coordinates": (n, -n)}, "properties": {"n": n}}
            for n in range(40)
        )
    cli("convert", "in.fgb", "out.fgb")
    assert by_fiona("out.fgb")[1] == by_fiona("in.fgb")[1]
    with fiona.open("out.fgb") as file:
        assert (len(file), file.bounds) == (40, (0, -39, 39, 0))


@pytest.mark.usefixtures("never_whole")
def test_a_filter_is_noted_only_if_no_batch_meets_it(cli):
    shapefile.write(layer_of(n=list(range(12))), Path("in.shp"))
    assert "nothing in" not in cli("convert", "in.shp", "a.csv", "--where", "n = 11").stderr
    assert cli("convert", "in.shp", "b.csv", "--where", "n = 12").stderr.count("nothing in") == 1


def test_a_store_takes_a_copy_of_its_own_relation(cli):
    put(layer_of(n=list(range(12))), Path("a.gpkg"))
    cli("convert", "a.gpkg", "a.gpkg:copy")
    assert typed(stdb.read("a.gpkg:copy").columns) == typed(stdb.read("a.gpkg:made_up").columns)
