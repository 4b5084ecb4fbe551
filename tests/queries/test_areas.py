"""No union or difference loses or invents area."""

import os

import numpy as np
import pytest
import shapely

import stdb
from stdb.geometry.set_operations import differences_of, union_of
from tests.support import CASES

SURFACES = int(os.environ.get("STDB_SURFACES", "200"))  # raise it for a long run


def test_an_area_has_all_its_pieces(cli):
    text = "Q(area<x,y>) :- lost_piece(x,y,v), v > 2."
    (row,) = cli("query", CASES / "lost_piece.csv", "--interpolate", "lost_piece", "-e", text).rows
    assert float(row["area"]) == pytest.approx(9.80132, abs=1e-5)


def test_the_area_above_a_level_is_that_of_the_contour():
    wrong = []
    for seed in range(SURFACES):
        random = np.random.default_rng(seed)
        x, y, v = random.uniform(0, [[10], [10], [4]], (3, random.integers(5, 25))).round(1)
        field = stdb.interpolate(stdb.PointRelation(x=x, y=y, v=v))
        areas = stdb.query("Q(area<x,y>) :- s(x,y,v), v > 2.", s=field).columns["area"]
        if abs(areas.sum() - stdb.contour(field, above=2).columns["area"].sum()) > 1e-9:
            wrong.append(seed)
    assert wrong == []


def test_a_union_that_floating_point_gets_wrong_is_redone(monkeypatch):
    union_all = shapely.union_all

    def dropping(shapes, grid_size=None):
        return union_all(
            shapes if grid_size or len(shapes) < 3 else shapes[1:], grid_size=grid_size
        )

    monkeypatch.setattr(shapely, "union_all", dropping)
    boxes = shapely.box([0, 1, 1.5], 0, [1, 2, 3], 1)
    assert union_of(boxes).equals(shapely.box(0, 0, 3, 1))


def test_a_difference_that_floating_point_gets_wrong_is_redone(monkeypatch):
    difference = shapely.difference

    def inverted(first, second, grid_size=None):
        return (
            difference(first, second, grid_size=grid_size)
            if grid_size
            else shapely.intersection(first, second)
        )

    monkeypatch.setattr(shapely, "difference", inverted)
    (left,) = differences_of(shapely.box([0], 0, 3, 1), shapely.box([2], 0, 5, 1))
    assert left.area == 2


def test_sql_unites_and_subtracts_shapes():
    a, b = (f"ST_GeomFromText('{shapely.box(x, 0, x + 2, 1)}')" for x in (0, 1))
    row = stdb.query(f"SELECT ST_Area(ST_Union({a}, {b})) u, ST_Area(ST_Difference({a}, {b})) d")
    assert (row.columns["u"][0], row.columns["d"][0]) == (3, 1)
