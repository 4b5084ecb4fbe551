"""Timing, memory and the rows that a benchmark reports."""

import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[1]
SAMPLES = ROOT / "samples"
REFERENCE = ROOT.parent / "shared" / "data" / "reference"
STDB = (sys.executable, "-m", "stdb")


class Unavailable(Exception):
    """A benchmark lacks its data or its peer."""


@dataclass(frozen=True)
class Row:
    """One measured figure, and its goal if it has one."""

    what: str  # the job and its data
    figure: float
    unit: str  # such as "× SciPy's rate" or "MB"
    detail: str = ""  # the measurements behind a ratio
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool:
        return (self.at_least is None or self.figure >= self.at_least) and (
            self.at_most is None or self.figure <= self.at_most
        )


@dataclass(frozen=True)
class Cost:
    """The wall time and peak resident memory of a process."""

    seconds: float
    megabytes: float


def reference(name: str) -> Path:
    """Return a file of the reference data, which is not part of the repository."""
    if not (REFERENCE / name).exists():
        raise Unavailable(f"needs ../shared/data/reference/{name}")
    return REFERENCE / name


def seconds(work: Callable[[], object], repeat: int = 3) -> float:
    """Return the best time of several calls, which leaves out compiling and cold caches."""
    times = []
    for _ in range(repeat):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


# A child inherits its parent's peak memory, so a small process in between does the measuring.
_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
code = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(code)
"""


def process(command: Sequence[object], repeat: int = 1) -> Cost:
    """Run a whole command and return the cost of its fastest run."""
    costs = []
    for _ in range(repeat):
        run = subprocess.run(
            [sys.executable, "-c", _MEASURE, *map(str, command)], capture_output=True, text=True
        )
        if run.returncode:
            raise RuntimeError(f"{command} failed:\n{run.stderr}")
        wall, peak = map(float, run.stdout.split())
        costs.append(Cost(wall, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)))
    return min(costs, key=lambda cost: cost.seconds)
