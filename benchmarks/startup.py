"""Start-up.

Whole commands with the kernels already compiled, beside `python -c "import scipy.spatial"`.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import SAMPLES, STDB, Row, process


def run(folder: Path) -> Iterator[Row]:
    surface = f"{folder / 'air.gpkg'}:surface"
    process([*STDB, "convert", SAMPLES / "ozone.csv", surface, "--to", "constraints"])
    scipy = process([sys.executable, "-c", "import scipy.spatial"], repeat=7).seconds
    for job, arguments, goal in [
        ("`stdb --help`", ["--help"], 1),
        ("`stdb info` on a stored surface", ["info", surface], None),
        ("One estimate from it", ["estimate", surface, "--at", "-88.2,41.9,1987-07-04"], 4),
    ]:
        ours = process([*STDB, *arguments], repeat=7).seconds
        detail = f"{ours:.2f} s against {scipy:.2f} s"
        yield Row(job, ours / scipy, "× the import's time", detail, at_most=goal)
