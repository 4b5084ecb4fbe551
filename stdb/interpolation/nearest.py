"""Nearest neighbour: the value of the nearest sample, or by reduction of the nearest site."""

from stdb.interpolation import idw
from stdb.interpolation.samples import Samples
from stdb.interpolation.settings import Method
from stdb.relations.field import Field


def fit(samples: Samples, method: Method) -> Field:
    """Weigh a single neighbour."""
    return idw.fit(samples, method.replace(method="nearest", neighbors=1))
