"""The viewer.

`stdb plot` of all 89 days of `samples/ozone.csv` to HTML, as a whole command. It has no peer.
"""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import SAMPLES, STDB, Row, process


def run(folder: Path) -> Iterator[Row]:
    page = folder / "ozone.html"
    for method in ("shape", "kriging"):
        options = "--method", method, "--overwrite"
        cost = process([*STDB, "plot", SAMPLES / "ozone.csv", page, *options], repeat=2)
        job = f"`--method {method}`"
        yield Row(f"{job}: the file", page.stat().st_size / 1e6, "MB", at_most=5)
        yield Row(f"{job}: building it", cost.seconds, "s", at_most=15)
        yield Row(f"{job}: peak memory", cost.megabytes, "MB", at_most=1000)
