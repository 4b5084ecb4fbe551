"""Made-up relations for the tests of the edges."""

import numpy as np

import stdb
from stdb.constraints.tuples import exact
from stdb.relations.frame import Frame
from stdb.relations.regions import RegionRelation, TimeTable
from stdb.relations.roles import Roles, usual_column
from stdb_formats.columns import as_column, to_list

UTM = np.array([500_000.0, 4_600_000.0])


def regions(shapes, crs=None, **columns):
    return RegionRelation(
        name="zones",
        shapes=np.array(shapes, dtype=object),
        columns={name: as_column(values) for name, values in columns.items()},
        roles=Roles(id=usual_column("id", columns)),
        frame=Frame(crs),
    )


def observed(shapes, region, group=None, **columns):
    """Regions with a time table whose time is ``year``."""
    table = TimeTable(np.array(region), {name: as_column(v) for name, v in columns.items()})
    return regions(shapes, id=[f"0{i}" for i in range(len(shapes))]).replace(
        table=table, roles=Roles(id="id", t="year", group=group), frame=Frame(time="numeric")
    )


def stations(seed, sites=12, times=(0, 1, 2, 4, 5), missing=0.25, origin=(0, 0), z=False):
    """Sites in a square of side 100 that miss some of the times, if there are any."""
    rng = np.random.default_rng(seed)
    places = rng.uniform(0, 100, (sites, 3)).round(2) + np.append(origin, 0)
    site, t = np.divmod(np.arange(sites * max(len(times), 1)), max(len(times), 1))
    kept = rng.random(len(site)) >= (missing if times else 0)
    site = site[kept]
    return stdb.PointRelation(
        x=places[site, 0],
        y=places[site, 1],
        z=places[site, 2] if z else None,
        t=np.array(times)[t[kept]] if times else None,
        site=[f"s{i:02}" for i in site],
        level=rng.uniform(10, 20, len(site)).round(1),
    )


def spelled_out(relation):
    """Leave a constraint relation nothing but its tuples."""
    return relation.replace(tuples=list(relation.tuples))


def rows(columns, *names):
    return list(zip(*(to_list(columns[name]) for name in names), strict=True))


def holding(relation, **place):
    """List the tuples whose constraints on the given variables hold, in exact arithmetic."""
    place = {name: exact(value) for name, value in place.items()}

    def meets(constraint):
        if any(name not in place for name, _ in constraint.terms):
            return True
        gap = sum(a * place[name] for name, a in constraint.terms) - constraint.bound
        return {"=": gap == 0, "<=": gap <= 0, "<": gap < 0}[constraint.operator]

    return [each for each in relation.tuples if all(map(meets, each.linear))]
