"""stdb: a GIS file translator and spatio-temporal store.

The names below are the public API. Each is imported when first used, so that a command pays only
for the libraries it needs.
"""

import importlib
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stdb_formats.errors import Wording

if TYPE_CHECKING:
    from stdb.analysis.contour import contour as contour
    from stdb.analysis.estimate import estimate as estimate
    from stdb.analysis.grid import Grid as Grid
    from stdb.analysis.grid import grid as grid
    from stdb.analysis.zonal import zonal as zonal
    from stdb.converters.routes import to_constraints as to_constraints
    from stdb.converters.routes import to_points as to_points
    from stdb.converters.routes import to_regions as to_regions
    from stdb.converters.routes import to_voronoi as to_voronoi
    from stdb.interpolation.fields import interpolate as interpolate
    from stdb.interpolation.validation.report import Validation as Validation
    from stdb.interpolation.validation.report import validate as validate
    from stdb.plotting.plot import plot as plot
    from stdb.queries.query import query as query
    from stdb.relations.base import Relation as Relation
    from stdb.relations.base import Table as Table
    from stdb.relations.constraints import ConstraintRelation as ConstraintRelation
    from stdb.relations.field import Field as Field
    from stdb.relations.points import PointRelation as PointRelation
    from stdb.relations.regions import RegionRelation as RegionRelation
    from stdb.relations.regions import VoronoiRelation as VoronoiRelation
    from stdb.storage.opening import from_dataframe as from_dataframe
    from stdb.storage.opening import read as read
    from stdb.storage.store import Store as Store
    from stdb.storage.writing import write as write
    from stdb_formats.errors import StdbError as StdbError
    from stdb_formats.limits import limits as limits

    __version__: str

# The imports above are the one list of the names: editors read them, and so does this.
_IMPORTS = re.findall(r"^ +from (\S+) import (\w+) as ", Path(__file__).read_text("utf-8"), re.M)
_MODULES = {name: module for module, name in _IMPORTS}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("stdb-gis")
    if name not in _MODULES:
        raise AttributeError(f"module 'stdb' has no attribute {name!r}")
    thing = getattr(importlib.import_module(_MODULES[name]), name)
    return importlib.import_module("stdb.cli.signatures").with_options(thing)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def _in_keywords(message: str) -> str:
    return importlib.import_module("stdb.cli.keywords").in_keywords(message)


Wording.respell = _in_keywords
