"""A variogram as a function of the numbers that are being fitted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stdb.geometry.arrays import Floats
from stdb.interpolation.kriging.variogram import Structure, Variogram

# An anisotropy is fitted as the logarithm of its ratio times the cosine and sine of twice its
# angle, since these pass smoothly through no anisotropy at all.
STRETCHES = COSINE, SINE = 0, 1

_GRID = 2.0**-10  # logarithms are multiples of this, so that rounding errors never add up


class Parameter(NamedTuple):
    """A number to fit, which some structures share."""

    structures: tuple[int, ...]
    name: str  # a structure's field; a covariate's "variance" or "scale"; or "stretch"
    guess: float
    part: int = 0  # which covariate, or which of the `STRETCHES`
    least: float = 1e-4  # times the guess
    most: float = 1e4
    spread: float = 3.0  # of its logarithm around the guess, which settles what data leaves open


@dataclass(frozen=True)
class Model:
    """A variogram as a function of the logarithms of its parameters over their guesses."""

    template: Variogram
    parameters: Sequence[Parameter]
    logs: Floats
    # A distance, and the semivariance there that is still plausible. Neighbours alone cannot tell
    # that a variogram goes on rising far too steeply, which makes it overshoot beyond them.
    ceiling: tuple[float, float] | None = None

    @property
    def excess(self) -> float:
        """The logarithm of how far the variogram is above its ceiling."""
        if self.ceiling is None:
            return 0.0
        distance, plausible = self.ceiling
        return math.log(max(self.variogram.in_space(np.array([distance]))[0] / plausible, 1.0))

    @property
    def spreads(self) -> Floats:
        return np.array([each.spread for each in self.parameters])

    @cached_property
    def variogram(self) -> Variogram:
        structures, terms = list(self.template.structures), list(self.template.covariates)
        stretches = np.zeros((len(structures), len(STRETCHES)))
        for (indices, name, guess, part, *_), log in zip(self.parameters, self.logs, strict=True):
            number = _rounded(guess * math.exp(log))
            if name == "variance":
                terms[part] = replace(terms[part], variance=number)
            for index in indices:
                if name == "stretch":
                    stretches[index, part] = log
                elif name == "scale":
                    structures[index] = structures[index].with_scale(part, number)
                else:
                    structures[index] = replace(structures[index], **{name: number})  # type: ignore[arg-type]
        return Variogram(tuple(map(_stretched, structures, stretches)), tuple(terms))

    @property
    def fullest(self) -> Variogram:
        """A variogram with every local slope and further axis that the model can have."""
        variogram = replace(self, logs=np.full(len(self.logs), _GRID)).variogram
        terms = (replace(each, variance=each.variance or 0.0) for each in variogram.covariates)
        return replace(variogram, covariates=tuple(terms))

    def moved(self, step: Floats) -> "Model":
        bounds = np.log([(each.least, each.most) for each in self.parameters])
        return replace(self, logs=np.round((self.logs + step).clip(*bounds.T) / _GRID) * _GRID)

    def extended(self, parameters: Sequence[Parameter]) -> "Model":
        logs = np.append(self.logs, np.zeros(len(parameters)))
        return replace(self, parameters=[*self.parameters, *parameters], logs=logs)

    def without(self, parameter: Parameter) -> "Model":
        """Drop a parameter. The stretches go together."""
        kept = [
            index
            for index, each in enumerate(self.parameters)
            if each != parameter and not each.name == parameter.name == "stretch"
        ]
        return replace(self, parameters=[self.parameters[i] for i in kept], logs=self.logs[kept])

    def with_covariate(self, index: int, **changes: Any) -> "Model":
        terms = list(self.template.covariates)
        terms[index] = replace(terms[index], **changes)
        return replace(self, template=replace(self.template, covariates=tuple(terms)))


def _stretched(structure: Structure, stretch: Floats) -> Structure:
    """Make a structure anisotropic, keeping the geometric mean of its ranges across."""
    if not stretch.any() or structure.range is None:
        return structure
    size = math.hypot(*stretch)
    growth = math.exp(size / 2)
    return replace(
        structure,
        angle=_rounded(math.degrees(math.atan2(stretch[SINE], stretch[COSINE])) / 2 % 180),
        ratio=_rounded(math.exp(-size)),
        range=_rounded(structure.range * growth),
        z_scale=structure.z_scale and _rounded(structure.z_scale * growth),
        scales=tuple(_rounded(scale * growth) for scale in structure.scales),
    )


def _rounded(number: float) -> float:
    return float(f"{number:.12g}")
