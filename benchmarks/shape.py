"""Shape functions

The peer is SciPy's `LinearNDInterpolator`, given the same samples, centred and in the same units.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import Delaunay

import stdb
from benchmarks.harness import Row, process, reference, seconds
from stdb.geometry.arrays import Floats
from stdb.geometry.ordering import z_order
from stdb.interpolation import shape
from stdb.interpolation.samples import Samples, gather_samples
from stdb.interpolation.settings import Method

MILLION = 1_000_000
_ESTIMATE_A_MILLION = """
import sys, numpy, stdb
field = stdb.interpolate(stdb.read(sys.argv[1]), value="ozone")
x, y, t = numpy.random.default_rng(0).uniform(field.domain.lower, field.domain.upper, (10**6, 3)).T
field.at(x=x, y=y, t=t)
"""


def run(folder: Path) -> Iterator[Row]:
    yield from ozone(reference("ozone_us_1994_1999.csv"))
    yield from houses(reference("house_sales.csv"))


def ozone(path: Path) -> Iterator[Row]:
    samples = gather_samples(stdb.read(path).with_value("ozone"))[0]
    field, queries = shape.fit(samples, Method()), random_points(samples, MILLION)
    peer = LinearNDInterpolator(lengths(samples, samples.points), samples.values)
    few = lengths(samples, queries[:2000])
    ours = MILLION / seconds(lambda: field.evaluate(queries))
    theirs = len(few) / seconds(lambda: peer(few), repeat=2)
    detail = f"{ours:,.0f} against {theirs:,.0f} a second"
    yield Row("US ozone, random points", ours / theirs, "× SciPy's rate", detail, at_least=1000)

    peak = process([sys.executable, "-c", _ESTIMATE_A_MILLION, path], repeat=2).megabytes
    yield Row("US ozone, a million estimates", peak, "MB", "the whole process", at_most=600)

    ours = seconds(lambda: shape.fit(samples, Method()).leave_one_out())
    theirs = seconds(lambda: Delaunay(peer.points))
    what, detail = f"US ozone, leaving out each of {len(samples):,}", durations(ours, theirs)
    yield Row(what, ours / theirs, "SciPy mesh builds", detail, at_most=20)


def houses(path: Path) -> Iterator[Row]:
    sales = stdb.read(path).with_value("price_sqft")
    samples = gather_samples(sales)[0]
    points, queries = lengths(samples, samples.points), random_points(samples, MILLION)
    # Our time runs from the rows to a first estimate, so it includes the tables for searching.
    ours = seconds(lambda: stdb.interpolate(sales).evaluate(queries[:1]))
    theirs = seconds(lambda: Delaunay(points))
    detail = durations(ours, theirs)
    yield Row(
        "House sales, building the mesh", ours / theirs, "× SciPy's time", detail, at_most=1.5
    )

    field, peer = stdb.interpolate(sales), LinearNDInterpolator(points, samples.values)
    scaled = lengths(samples, queries)

    def along_a_curve() -> None:
        order, values = z_order(scaled), np.empty(MILLION)
        values[order] = peer(scaled[order])

    ours, theirs = seconds(lambda: field.evaluate(queries)), seconds(along_a_curve, repeat=2)
    what = "House sales, a million random points, which SciPy sorts first"
    yield Row(what, theirs / ours, "× SciPy's rate", durations(ours, theirs), at_least=2)


def random_points(samples: Samples, count: int) -> Floats:
    """Draw points from the box around the samples."""
    box = samples.domain
    return np.random.default_rng(0).uniform(box.lower, box.upper, (count, len(box.axes)))


def lengths(samples: Samples, points: Floats) -> Floats:
    """Put points in the frame in which stdb meshes the samples."""
    scale = np.append(samples.space_scale, samples.time_scale)[: len(samples.axes)]
    return (points - samples.points.mean(axis=0)) * scale


def durations(ours: float, theirs: float) -> str:
    return f"{ours:.3g} s against {theirs:.3g} s"
