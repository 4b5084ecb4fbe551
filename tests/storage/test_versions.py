"""A store of each released format opens whole. Run this module to write the current one's."""

import shutil

import numpy as np
import pytest

import stdb
from stdb.storage.store import schema
from tests.storage import stores
from tests.support import FIXTURES

CURRENT = FIXTURES / f"store-{list(schema.MIGRATIONS)[-1]}.gpkg"
KINDS = {
    "points": "points",
    "farms": "regions",
    "cells": "voronoi",
    "rows": "table",
    "tuples": "constraints",
    "curved": "constraints",
    "mesh": "constraints",
    "reduced": "constraints",
    "weighted": "constraints",
    "history": "constraints",
}


def corners():
    """x + 2y + 3t at the corners of a cube."""
    x, y, t = (axis.ravel() for axis in np.meshgrid([0, 4], [0, 5], [0, 2]))
    return stdb.PointRelation(x=x, y=y, t=t, value=x + 2.0 * y + 3 * t, crs="EPSG:32616")


def write_fixture():
    relations = {
        "points": corners(),
        "farms": stores.regions(),
        "cells": stdb.to_voronoi(corners(), order=2),
        "rows": stores.table(),
        "tuples": stores.constraints(),
        "curved": stdb.query("Q(x, y, w) :- x >= 0, x <= 4, y >= 0, y <= 5, w = x * y."),
        "mesh": stdb.to_constraints(corners()),
        "reduced": stdb.to_constraints(corners(), approach="reduction"),
        "weighted": stdb.to_constraints(corners(), method="idw", approach="reduction", neighbors=2),
        "history": stdb.to_constraints(stores.regions()),
    }
    with stdb.Store(CURRENT) as store:
        for name, relation in relations.items():
            store.add(name, relation)
        stdb.interpolate(store["points"], method="auto")
        store.connection.executescript("PRAGMA page_size = 1024; VACUUM")


def test_the_current_format_has_a_fixture():
    assert CURRENT.exists()


@pytest.mark.parametrize("written_to", [False, True])
@pytest.mark.parametrize("fixture", sorted(FIXTURES.glob("store-*.gpkg")), ids=lambda f: f.stem)
def test_a_released_store_opens_whole(fixture, written_to, tmp_path):
    with stdb.Store(shutil.copy(fixture, tmp_path)) as store:
        if written_to:  # which migrates it
            store.add("new", stores.table())
            store.drop("new")
        assert {name: relation.kind for name, relation in store.items()} == KINDS
        stores.assert_same(store["points"], corners())
        stores.assert_same(store["farms"], stores.regions())
        stores.assert_same(store["rows"], stores.table())
        stores.assert_same(store["tuples"], stores.constraints())
        assert (store["cells"].order, len(store["points"].fits)) == (2, 1)

        # At (1, 0.5) the nearest sites are (0, 0) and (4, 0), with 3 and 7 at t = 1.
        weighted = (3 / 1.25 + 7 / 9.25) / (1 / 1.25 + 1 / 9.25)
        for name, value in {"mesh": 5, "reduced": 5, "cells": 5, "weighted": weighted}.items():
            assert stdb.interpolate(store[name]).at(x=1, y=0.5, t=1) == pytest.approx(value)
        assert stdb.interpolate(store["curved"]).at(x=2, y=3) == 6
        assert stdb.interpolate(store["history"]).at(x=3, y=3, t=2000.5) == 2
        for name in ("mesh", "reduced", "weighted", "history"):
            assert len(list(store[name].tuples)) == len(store[name])


if __name__ == "__main__":
    write_fixture()
