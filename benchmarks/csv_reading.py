"""Reading CSV.

The rows are made up: sites with a reading on each of 100 days, and places that never repeat. Time
is that of the call, and memory is the peak of a process that imports the library and makes it.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import stdb
from benchmarks.harness import Row, process, seconds
from benchmarks.text import DAYS, readings

ROWS = 3_000_000


def scattered(rows: int) -> stdb.PointRelation:
    rng = np.random.default_rng(0)
    return stdb.PointRelation(
        x=rng.uniform(-100, -80, rows).round(5),
        y=rng.uniform(30, 50, rows).round(5),
        t=rng.choice(DAYS, rows),
        ozone=rng.uniform(0, 100, rows).round(3),
    )


def beside_pandas(label: str, path: Path) -> Iterator[Row]:
    import pandas

    told = {"dtype": {"site": "str"}, "parse_dates": ["t"]}
    what = f"Reading {ROWS:,} rows of CSV, {label}"
    ours, theirs = seconds(lambda: stdb.read(path)), seconds(lambda: pandas.read_csv(path, **told))
    detail = f"{ours:.2f} s; pandas, told the types, {theirs:.2f} s"
    yield Row(what, ours / theirs, "× pandas' time", detail, at_most=1.2)
    ours, theirs = (
        process([sys.executable, "-c", program, path]).megabytes
        for program in (
            "import sys, stdb; stdb.read(sys.argv[1])",
            f"import sys, pandas; pandas.read_csv(sys.argv[1], **{told})",
        )
    )
    detail = f"{ours:.0f} MB; pandas {theirs:.0f} MB"
    yield Row(what, ours / theirs, "× pandas' memory", detail, at_most=1.2)


def run(folder: Path) -> Iterator[Row]:
    for label, made in (("of sites", readings), ("of scattered places", scattered)):
        stdb.write(made(ROWS), folder / "rows.csv", overwrite=True)
        yield from beside_pandas(label, folder / "rows.csv")
