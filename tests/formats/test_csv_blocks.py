"""A large file is read in blocks, and must give what a reading of the whole gives."""

import gzip
import os
import random
import tracemalloc

import numpy as np
import pandas
import pytest

from stdb_formats import csv
from stdb_formats.columns import concatenate, to_list
from stdb_formats.csv import blocks, digests, gathering, layout, reader
from stdb_formats.errors import StdbError
from stdb_formats.records import Decoding

SEEDS = int(os.environ.get("STDB_SEEDS", 30))
USUAL = {
    "count": lambda r: str(r.randrange(-50, 5000)),
    "real": lambda r: repr(round(r.uniform(-200, 200), r.randrange(1, 7))),
    "long": lambda r: repr(r.gauss(0, 1) * 10 ** r.randrange(-30, 30)),
    "thousands": lambda r: f"{r.uniform(1, 99):.3f}",
    "comma": lambda r: f'"{r.randrange(99)},{r.randrange(99)}"',
    "station": lambda r: str(r.randrange(1, 40)),
    "site_id": lambda r: f"{r.randrange(40):04}",
    "quoted": lambda r: f'"{r.randrange(40)}"',
    "day": lambda r: f"2020-{r.randrange(1, 13):02}-{r.randrange(1, 29):02}",
    "instant": lambda r: f"2020-01-{r.randrange(1, 29):02} 00:00",
    "doubtful": lambda r: f"{r.randrange(1, 13)}/{r.randrange(1, 13)}/2020",
    "name": lambda r: r.choice(["Zürich", '"a, b"', '"two\nlines"', '"say ""x"""', "x" * 70]),
    "ok": lambda r: r.choice(["true", "FALSE"]),
    "blank": lambda r: "",
}
RARE = [
    *("", "NA", '"NA"', '""', "-", "nan", "inf", "-Infinity", "1e999", "1e3", "1.5", "1.250"),
    *("007", "-007", "0x1F", "-0x1F", "+5", "-0", ".5", "5.", " 7 ", '" 7"', '"7"', "1 000", "−3"),
    *('"1,234"', '"1,5"', "9" * 19, "9" * 70, "<0.5", "nan(1)", "1d5", "1_0", "31/1/2020", "M"),
    *("2020-02-30", "2020-01-01 05:30", '5" pipe', "# note", "Total", "\ufeff1", '"open'),
]


def made_up(seed):
    rng = random.Random(seed)
    names = rng.sample(sorted(USUAL), rng.randrange(1, 5))
    names += ["real"] * (seed % 2 and "real" not in names)
    rows = [[USUAL[name](rng) for name in names] for _ in range(rng.randrange(60, 160))]
    for _ in range(rng.randrange(4)):
        rng.choice(rows)[rng.randrange(len(names))] = rng.choice(RARE)
    if rng.random() < 0.2:
        odd = rng.choice(
            [names, [], ["# a remark"], ["1"] * 6, ["Source: made up"], [""] * len(names)]
        )
        rows.insert(rng.choice([len(rows), rng.randrange(len(rows))]), odd)
    title = rng.choice([[], [], [["A title"]]])
    delimiter, end = rng.choice(",,;\t"), rng.choice(["\n", "\r\n"])
    text = end.join(map(delimiter.join, [*title, names, *rows])) + rng.choice([end, ""])
    return text.encode(rng.choice(["utf-8", "utf-8-sig"]))


def at_once(path, decoding):
    yield from csv.read(path, decoding)


def outcome(layers, caplog, sizes):
    caplog.clear()
    try:
        layers = list(layers)
    except StdbError as error:
        return str(error)
    sizes.append(len(layers))
    columns = {}
    for name in layers[0].columns:
        assert len({layer.columns[name].dtype for layer in layers}) == 1
        column = concatenate([layer.columns[name] for layer in layers])
        columns[name] = column.dtype, to_list(column)
    return columns, caplog.messages


@pytest.mark.parametrize("arrow", [True, False])
def test_blocks_and_batches_give_the_columns_notes_and_errors_of_the_whole(
    tmp_path, monkeypatch, caplog, arrow
):
    for module in (blocks, layout):
        monkeypatch.setattr(module, "SAMPLE_BYTES", 100)
        monkeypatch.setattr(module, "SAMPLE_ROWS", 20)
    for module in (digests, gathering):
        monkeypatch.setattr(module, "has_arrow", lambda: arrow)
    monkeypatch.setattr(reader, "BLOCK", 500)
    monkeypatch.setattr(gathering, "_MERGE_AT", 10)
    monkeypatch.setattr(gathering, "_MOST_EVIDENCE", 60)
    path, sizes, count = tmp_path / "made.csv", [], SEEDS if arrow else SEEDS // 3
    for seed in range(count):
        path.write_bytes(made_up(seed))
        told = Decoding(nodata=("M",) * (seed % 2))
        monkeypatch.setattr(reader, "_WORTH_BLOCKS", 2**20)
        whole = outcome(at_once(path, told), caplog, [])
        monkeypatch.setattr(reader, "_WORTH_BLOCKS", 1)
        assert outcome(at_once(path, told), caplog, []) == whole, seed
        assert outcome(csv.read_batches(path, told, 1), caplog, sizes) == whole, seed
    assert sum(size > 1 for size in sizes) > count / 3


def test_a_large_compressed_file_is_read_as_pandas_reads_it(tmp_path):
    rng, count = np.random.default_rng(0), 90_000
    frame = pandas.DataFrame(
        {
            "x": rng.normal(size=count),
            "n": rng.integers(-99, 99, count),
            "v": np.where(rng.random(count) < 0.1, np.nan, rng.normal(size=count)),
            "name": rng.choice(["Ada, OK", "Erie"], count),
        }
    )
    text = frame.to_csv(index=False).encode()
    assert len(text) > reader._WORTH_BLOCKS
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(text, 1))
    (layer,) = csv.read(tmp_path / "a.csv.gz", Decoding())
    assert layer.name == "a"
    pandas.testing.assert_frame_equal(pandas.DataFrame(layer.columns), frame, check_exact=True)


def test_batches_take_no_more_memory_from_a_longer_file(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "BLOCK", 2**16)
    monkeypatch.setattr(gathering, "_MOST_EVIDENCE", 2**9)
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    peaks = []
    for count in (15_000, 45_000):
        instants = np.datetime64("2020-01-01T00:00") + np.arange(count)
        lines = (f"{row},{row / 7},{instant}\n" for row, instant in enumerate(instants))
        (tmp_path / "a.csv").write_text("n,v,t\n" + "".join(lines))
        tracemalloc.start()
        assert sum(map(len, csv.read_batches(tmp_path / "a.csv", Decoding(), 1))) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]
