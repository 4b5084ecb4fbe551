"""Made-up samples for the tests of IDW, kriging and validation."""

import numpy as np

import stdb


def scattered(axes="xy", count=80, seed=0):
    """Return columns of a smooth field with noise, at random points of a cube of side 10."""
    random = np.random.default_rng(seed)
    columns = dict(zip(axes, random.uniform(0, 10, (len(axes), count)), strict=True))
    waves = sum(np.sin(column / 2 + phase) for phase, column in enumerate(columns.values()))
    return columns | {"value": 10 + waves + random.normal(0, 0.1, count)}


def stations(sites=30, times=6, missing=0.2, seed=0, axes="xy"):
    """Return columns of fixed sites, sampled at whole times but for some that are missing."""
    random = np.random.default_rng(seed)
    columns = {name: column.repeat(times) for name, column in scattered(axes, sites, seed).items()}
    columns["t"] = np.tile(np.arange(times, dtype=float), sites)
    columns["value"] += np.sin(columns["t"] + columns["x"] / 4) + random.normal(
        0, 0.1, sites * times
    )
    return rows_of(columns, random.random(sites * times) >= missing)


def rows_of(columns, rows):
    return {name: column[rows] for name, column in columns.items()}


def places(columns):
    return {axis: columns[axis] for axis in "xyzt" if axis in columns}


def field_of(columns, crs=None, **method):
    return stdb.interpolate(stdb.PointRelation(**columns, crs=crs), **method)
