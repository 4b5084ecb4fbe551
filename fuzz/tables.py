"""Fuzz the reading of CSV: ``python -m fuzz.tables -max_total_time=60`` (needs atheris).

Any bytes give a relation, with its roles and time, or a `StdbError`.
"""

import contextlib
import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["stdb_formats", "stdb"]):
    from stdb.storage.opening import read
    from stdb_formats.errors import StdbError
    from stdb_formats.notes import quietly

SEEDS = (
    'Title\n\nsite,lon,lat,date,time,v\n007,-88.2,41.9,1987-06-03,9:30,1e3\n"a""b",1,2,,,NA\n',
    "sep=;\r\nx;y;year;month;day;hour;value\r\n1,5;1.234,5;1987;June;3;24;-9999\r\nTotal;;;;;;1",
    'id\tWKT\tmonth\tok\n1.0\t"SRID=4326;POLYGON ((0 0, 1 0, 1 1, 0 0))"\t1993.10\ttrue\n',
    "# made up\nlon lat timestamp doy\n88.5W 41°52'N 1000000000 3\n1 2 19870603 4\n",
    "#STN LAT LON v\n#text deg deg m\nA 1 2 3\nB 4 5 6\n",
    "x y name v\n--- ---\n1 2 Elm Road 3\n4 5 Oak      6\n7 8 Yew Lane  \n9 1 Ash      2\n",
    "#\nsite\t1_00060\n5s\t14n\nA\t1\nsite\t2_00065\n5s\t14n\nB\t2\n",
)


def check(data: bytes) -> None:
    path.write_bytes(data)
    with contextlib.suppress(StdbError), quietly():
        relation = read(path)
        assert all(len(column) == len(relation) for column in relation.columns.values())
        assert (relation.frame.time is None) == (relation.roles.t is None)
        assert relation.frame.time or not relation.times.size


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "fuzz.csv")
        for number, seed in enumerate(SEEDS):
            Path(folder, f"seed{number}").write_text(seed, "utf-8")
        atheris.Setup([*sys.argv, folder], check)
        atheris.Fuzz()
