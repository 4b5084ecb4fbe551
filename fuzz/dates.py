"""Fuzz the reading of dates: ``python -m fuzz.dates -max_total_time=60`` (needs atheris).

The first line is the format, if it is not empty, and each other line a row. Any rows give a date
each, which reads back from its ISO form, or a `StdbError`.
"""

import contextlib
import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["stdb_formats"]):
    from stdb_formats.columns import to_text
    from stdb_formats.dates.columns import read_dates
    from stdb_formats.dates.spelling import time_of_day
    from stdb_formats.errors import StdbError
    from stdb_formats.notes import quietly

SEEDS = (
    "\n1987-06-23T09:00:00.5-05:00\n19870623T140000Z\n1987062314\n1987-W26-2\n9999-12-31 24:00",
    "\n23/06/1987 2:00 PM\n3.6.87\nTue, 23rd of June 1987 14:00 GMT+2\nMär-93\n1987年6月23日",
    "%d/%m/%Y %H:%M %z\n03/06/1987 12:00 +0100\n01/01/0001 00:00 +0100",
)


def check(data: bytes) -> None:
    date_format, *rows = data.decode("utf-8", "replace").split("\n")
    for row in rows:
        time_of_day(row)
    with contextlib.suppress(StdbError), quietly():
        texts = to_text(read_dates(rows, date_format or None, "fuzz"))
        assert len(texts) == len(rows) and None not in texts
        assert to_text(read_dates(texts, None, "again")) == texts


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for number, seed in enumerate(SEEDS):
            Path(folder, f"seed{number}").write_text(seed, "utf-8")
        atheris.Setup([*sys.argv, folder], check)
        atheris.Fuzz()
