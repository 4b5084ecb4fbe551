"""Kriging: ordinary, or with trends along a drift and covariates, and its standard error."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stdb.interpolation.kriging.covariates import (
    LEFT_OUT,
    Filler,
    note_missing,
    screened,
    with_free_slopes,
)
from stdb.interpolation.kriging.field import KrigingField
from stdb.interpolation.kriging.fitting import fit_variogram
from stdb.interpolation.kriging.variogram import (
    FIRST_COVARIATE,
    Covariate,
    Variogram,
    parse_variogram,
)
from stdb.interpolation.metric import neighbour_count
from stdb.interpolation.samples import Samples
from stdb.interpolation.settings import Method
from stdb_formats.errors import StdbError, UsageError
from stdb_formats.notes import counted, note

NEAREST, FADING = 24, 32  # neighbours, unless told
MOST_NEIGHBOURS = 256  # each estimate costs the cube of this

_NO_PATTERN = 0.02  # a variogram that rises by less than this share across the data is flat


def fit(samples: Samples, method: Method) -> KrigingField:
    """Krige with the variogram given, after fitting whatever it leaves open."""
    _check(samples, method)
    smooth = method.neighborhood == "smooth" or not (method.neighborhood or method.neighbors)
    count = _count(samples, method.neighbors, smooth=smooth)
    # What a site keeps from time to time shows only at a distance of exactly 0, so one that moved
    # stands still: in a fit, and in all kriging but that from exactly the nearest samples.
    samples = samples.at_their_sites() if smooth else samples
    filler = Filler(samples)
    note_missing(samples)
    variogram = None if method.variogram is None else parse_variogram(method.variogram)
    terms = _terms(filler.samples, variogram, method.drift)
    variogram = variogram and replace(variogram, covariates=terms)
    time_scale = method.time_scale
    if variogram is None or not variogram.complete:
        variogram, time_scale = fit_variogram(
            filler.samples.at_their_sites(), variogram, terms, method.drift, time_scale
        )
    if method.variogram is not None:
        _note_flatness(samples, variogram, method.drift)
    time_scale = time_scale or variogram.time_scale or samples.time_scale
    return KrigingField(samples, filler, variogram, count, method.drift, time_scale, smooth=smooth)


def worth_fitting(samples: Samples, method: Method) -> Iterator[Method]:
    """List what is worth a variogram of its own, which `auto` then uses in every fold."""
    domain = samples.domain
    drifts: list[str | None] = [None]
    if "z" in samples.axes and domain.lower[2] < domain.upper[2]:
        drifts.append("z")
    # A drift in time can matter only where neighbours come from different times.
    if len(domain.times) > max(len(samples) / NEAREST, 1):
        drifts.append("t")
    for drift in [method.drift] if method.drift else drifts:
        yield method.replace(drift=drift)


def _count(samples: Samples, asked: int | None, *, smooth: bool) -> int:
    """Settle the neighbours. Without seams they are all the samples or sites, if those are few."""
    default = FADING if smooth else NEAREST
    if smooth and len(samples) <= MOST_NEIGHBOURS:
        default = len(samples)
    count = neighbour_count(asked, default, len(samples), "sample")
    if count > MOST_NEIGHBOURS:
        note(f"kriging uses at most {MOST_NEIGHBOURS} neighbours, not {count:,}")
    return min(count, MOST_NEIGHBOURS)


def _terms(samples: Samples, given: Variogram | None, drift: str | None) -> tuple[Covariate, ...]:
    """Return a term for each covariate. Under a variogram with nothing to fit, a slope is free."""
    count = len(samples.covariates)
    if given:
        scaled = max(given.further_axes, default=0) + 1 - FIRST_COVARIATE
        if len(given.covariates) not in (0, count) or scaled > count:
            wanted = counted(max(len(given.covariates), scaled), "covariate")
            raise UsageError(f"--variogram is for {wanted}, but --covariate names {count}")
    terms = screened(samples, drift)
    if given and given.covariates:
        pairs = zip(given.covariates, terms, strict=True)
        terms = [own if own.complete or term != LEFT_OUT else term for own, term in pairs]
    elif given and given.complete:
        terms = with_free_slopes(samples, terms, drift)
    return tuple(terms)


def _check(samples: Samples, method: Method) -> None:
    if method.approach == "reduction":
        raise UsageError(
            "kriging has no reduction approach, since its variogram already weighs time; "
            "leave out --approach, or use --method shape, idw, natural or nearest"
        )
    if method.drift is not None and method.drift not in samples.axes:
        raise StdbError(
            f"--drift {method.drift} needs that axis, but {samples.name} is a function of "
            f"({', '.join(samples.axes)}); --{method.drift}-col names its column"
        )


def _note_flatness(samples: Samples, variogram: Variogram, drift: str | None) -> None:
    """Warn of a variogram under which near samples count no more than far ones."""
    extent = np.ptp(samples.sites * samples.space_scale, axis=0).max()
    if extent == 0 or np.ptp(samples.values) == 0:
        return
    near, far = variogram.in_space(extent * np.array([0.1 / len(samples.site_starts), 1.0]))
    if far - near <= _NO_PATTERN * far:
        result = "local trend" if drift else "mean"
        note(
            f"the variogram of {samples.name} is a pure nugget, with no pattern in space: "
            f"away from a sample, kriging gives the {result} of the neighbours"
        )
