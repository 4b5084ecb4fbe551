"""The settings that the automatic choice compares."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

from stdb.interpolation import kriging
from stdb.interpolation.kriging.initial_variograms import Sizes
from stdb.interpolation.samples import Samples
from stdb.interpolation.settings import Method

_KRIGING_NEIGHBOURS = (24, 12, 48)
_IDW_NEIGHBOURS, _IDW_POWERS = (12, 6, 24), (2.0, 1.0)
_TIME_SCALES = (1.0, 0.25, 4.0, 16.0)  # times the typical one


def candidates(samples: Samples, sizes: Sizes, asked: Method) -> list[Method]:
    """List the settings to try, the likeliest first. Options that were given hold for them all."""
    asked = replace(asked, outside=None)
    others = [*_by_extension(samples, sizes)] if asked.approach != "reduction" else []
    if asked.approach == "reduction" or (asked.approach is None and sizes.stations):
        others += _by_reduction(samples)
    if not samples.timed and "z" not in samples.axes:
        others.append(Method(method="natural", outside="nearest"))
    others = [
        Method.from_options(each.options | asked.options | {"method": each.method})
        for each in others
    ]
    return list(dict.fromkeys([*_by_kriging(samples, asked), *(m for m in others if not m.unused)]))


def _by_kriging(samples: Samples, asked: Method) -> Iterator[Method]:
    method = replace(asked, method="kriging")
    if method.unused or method.approach == "reduction":
        return
    for drift in [asked.drift] if asked.drift else _drifts(samples):
        fitted = Method(**kriging.fit(samples, replace(method, drift=drift)).settings)
        for count in _KRIGING_NEIGHBOURS:
            yield replace(fitted, neighbors=asked.neighbors or min(count, len(samples)))


def _drifts(samples: Samples) -> Iterator[str | None]:
    domain = samples.domain
    yield None
    if "z" in samples.axes and domain.lower[2] < domain.upper[2]:
        yield "z"
    # A drift in time can matter only where neighbours come from different times.
    if len(domain.times) > max(len(samples) / kriging.NEIGHBOURS, 1):
        yield "t"


def _by_extension(samples: Samples, sizes: Sizes) -> Iterator[Method]:
    """Whatever would leave points unanswered takes the nearest value there."""
    ways = [Method()]
    if samples.timed:
        scales = [sizes.time_scale * factor for factor in _TIME_SCALES]
        ways = [Method(approach="extension", time_scale=scale) for scale in scales]
    for way, count, power in product(ways, _IDW_NEIGHBOURS, _IDW_POWERS):
        yield replace(way, method="idw", neighbors=min(count, len(samples)), power=power)
    yield replace(ways[0], method="shape", outside="nearest")
    yield replace(ways[0], method="nearest")


def _by_reduction(samples: Samples) -> Iterator[Method]:
    way = Method(approach="reduction", outside="nearest")
    for power in _IDW_POWERS:
        count = min(_IDW_NEIGHBOURS[0], len(samples.sites))
        yield replace(way, method="idw", neighbors=count, power=power)
    yield replace(way, method="shape")
    if "z" not in samples.axes:
        yield replace(way, method="natural")
