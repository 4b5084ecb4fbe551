"""Short ways to put a query and to look at its answer."""

import functools

import stdb
from stdb.storage.opening import read_all
from stdb_formats.columns import as_column, to_list
from tests.support import EXAMPLES


def rows(text, **relations):
    """Return a finite answer as a list of tuples."""
    return listed(stdb.query(text, **relations))


def listed(relation):
    return list(zip(*map(to_list, relation.columns.values()), strict=True))


def only(text, **relations):
    """Return the one value of an answer."""
    ((value,),) = rows(text, **relations)
    return value


@functools.cache
def example(name):
    """Read the relations of an example file."""
    return {relation.name: relation for relation in read_all(EXAMPLES / name)}


def table(**columns):
    return stdb.Table(columns={name: as_column(values) for name, values in columns.items()})


def regions(shapes, crs=None, **columns):
    import numpy as np

    from stdb.relations.frame import Frame
    from stdb.relations.roles import Roles

    return stdb.RegionRelation(
        shapes=np.array(shapes, dtype=object),
        columns={name: as_column(values) for name, values in columns.items()},
        roles=Roles(id="id" if "id" in columns else None),
        frame=Frame(crs),
    )
