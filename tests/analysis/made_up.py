"""Made-up relations whose answers are known in closed form."""

import numpy as np
import shapely

import stdb
from stdb.constraints.clauses import conjunctions
from stdb.relations.frame import Frame
from stdb.relations.roles import Roles
from stdb_formats.mlpq.parser import parse

UTM = "EPSG:32616"
EAST, NORTH = 500_000.0, 4_600_000.0


def tuples_of(text, name=None):
    clauses = [each for each in parse(text).clauses if name in (None, each.head.relation)]
    return [found for clause in clauses for found in conjunctions(clause.body)]


def constraints(text, name=None, crs=None):
    """Read the clauses of one relation, whose variables have their usual names."""
    head = next(each.head for each in parse(text).clauses if name in (None, each.head.relation))
    variables = tuple(argument.name for argument in head.arguments)
    return stdb.ConstraintRelation(
        name=head.relation,
        variables=variables,
        tuples=tuples_of(text, name),
        roles=Roles(**{role: role for role in ("x", "y", "z", "t", "id") if role in variables}),
        frame=Frame(crs, "numeric" if "t" in variables else None),
    )


def regions(shapes, crs=None, **columns):
    return stdb.RegionRelation(
        shapes=np.array(shapes, dtype=object),
        columns={name: np.array(values) for name, values in columns.items()},
        frame=Frame(crs),
    )


def ramp(x, y, t=0.0):
    """A linear field over `SQUARE`."""
    return 10 + 0.03 * (x - EAST) + 0.02 * (y - NORTH) + 4 * t


SQUARE = shapely.box(EAST, NORTH, EAST + 1000, NORTH + 1000)


def stations(times=(0, 1, 2, 3), value=ramp, count=25):
    """Fixed sites that fill `SQUARE`, each sampled at every time."""
    inner = np.random.default_rng(7).random((count, 2)) * 1000 + [EAST, NORTH]
    x, y = np.vstack([shapely.get_coordinates(SQUARE)[:4], inner.round(3)]).T
    if times is None:
        return stdb.PointRelation(x=x, y=y, value=value(x, y), crs=UTM)
    x, y, t = np.tile(x, len(times)), np.tile(y, len(times)), np.repeat(times, len(x))
    return stdb.PointRelation(x=x, y=y, t=t, value=value(x, y, t), crs=UTM)


def as_text(surface):
    """Forget a relation's mesh, as reading it from MLPQ text does."""
    return surface.replace(tuples=list(surface.tuples))
