"""Tuples read and spelled as columns are those of the grammar, number for number."""

import random
from fractions import Fraction

import numpy as np
import pytest
import shapely

import stdb
from stdb.constraints.clauses import conjunctions
from stdb.constraints.linear_tuples import LinearTuples
from stdb.constraints.pieces import planar_corners, tuple_pieces
from stdb.constraints.sources import ListedTuples
from stdb.constraints.tuple_columns import tuple_columns
from stdb.constraints.tuples import Conjunction, linear
from stdb.geometry.double_double import DoubleDouble
from stdb.geometry.tilings import tiled_polygons
from stdb.geometry.triangulation import dissect
from stdb.relations.tuple_field import SimplexField
from stdb.storage.mlpq import mlpq_text
from stdb.storage.mlpq.reading import text_relations
from stdb_formats.errors import StdbError
from stdb_formats.mlpq.linear_columns import spell_clauses
from stdb_formats.mlpq.parser import parse
from tests.strict_mlpq import check_strict

NAMES = ("x", "pm25", "e1", "a_9")
FILLER = "R(x, y) :- x <= 1.\n" * 20


def number(rng):
    whole, part = (
        "".join(rng.choices("00123456789", k=rng.choice([1, 2, 8, 9, 17, 33]))) for _ in "ab"
    )
    return rng.choice([whole, f"{whole}.{part}", f"0.000{part}"])


def constraint(rng):
    text = ""
    for name in rng.sample(NAMES, rng.randint(1, 4)):
        text += rng.choice([" + ", "-", " -  "] if text else ["", "-", "+ "])
        text += rng.choice(["", f"{number(rng)} ", number(rng)]) + name
    return f"{text} {rng.choice(['<', '<=', '>', '>=', '='])} {rng.choice(['', '-'])}{number(rng)}"


def by_grammar(text):
    return [each for clause in parse(text).clauses for each in conjunctions(clause.body)]


@pytest.mark.parametrize("seed", range(5))
def test_lines_read_together_say_what_the_grammar_says(seed):
    rng, head = random.Random(seed), f"R({', '.join(NAMES)})"
    bodies = [", ".join(constraint(rng) for _ in range(rng.randint(1, 4))) for _ in range(60)]
    lines = [f"{head} :- x < 1, {body}.\n" for body in bodies]
    # The grammar drops a constraint whose coefficients are all zero.
    lines = [s for s in lines if [len(t.linear) for t in by_grammar(s)] == [s.count(",") - 2]]
    (relation,) = text_relations("".join(lines), "f")
    assert isinstance(relation.tuples, LinearTuples)
    assert list(relation.tuples) == by_grammar("".join(lines))
    for columns in (relation.tuples.columns, tuple_columns(NAMES, list(relation.tuples))):
        text = spell_clauses(head, NAMES, columns)
        check_strict(f"begin %m%\n{text}end %m%\n")
        assert by_grammar(text) == list(relation.tuples)


@pytest.mark.parametrize(
    "body",
    [
        *("x <= 1e3", "x <= .5", "x + x <= 3", "x <= y", "x <= 1/2", "x <= 1, y =< 2"),
        *(
            "x <= 1,\n y <= 2",
            "x <= 1. R(x, y) :- y <= 2",
            "x <= 1 /* 5 */",
            "x ≤ 2",
            "x - -2y < 1",
        ),
        *("x <= 1" + "0" * 200, "x <= 2.\nR(y, x) :- x <= 3", "x <= 1. // 5"),
    ],
)
def test_another_sort_of_line_among_plain_ones(body):
    odd = f"R(x, y) :- {body}.\n"
    (relation,) = text_relations(FILLER + odd + FILLER, "f")
    (alone,) = text_relations("R(x, y) :- x <= 1.\n" + odd, "f")
    assert list(relation.tuples)[19:-20] == list(alone.tuples)


@pytest.mark.parametrize(
    "body", ["2 3x <= 1", "x <= 1.2.3", "x <= 1..2", "x <= ", "x <= 1,", "x2.5 <= 1"]
)
def test_a_fault_among_plain_lines_is_named(body):
    with pytest.raises(StdbError, match="line 21"):
        text_relations(f"{FILLER}R(x, y) :- {body}.\n{FILLER}", "f")


def test_a_remark_on_the_line_after_a_run():
    (relation,) = text_relations(FILLER + '// stdb {"nulls": ["y"]}\n', "f")
    assert [each.labels for each in relation.tuples] == [()] * 19 + [(("y", None),)]


def test_a_quotient_is_the_nearest_float_or_in_doubt():
    rng = np.random.default_rng(0)
    a, b, c = rng.integers(1, 10**16, (3, 2000))
    a[:100], b[:100], c[:100] = 2**53 + 1, 10**5, 1  # halfway between two floats
    x, y, z = (DoubleDouble.of(n, np.full(2000, k)) for n, k in ((a, -9), (b, 4), (c, 0)))
    quotients, sure = (x * y).over(z)
    wanted = [
        float(Fraction(int(p) * int(q), int(r) * 10**5)) for p, q, r in zip(a, b, c, strict=True)
    ]
    assert sure.tolist() == [False] * 100 + [True] * 1900
    assert quotients[sure].tolist() == wanted[100:]


@pytest.mark.parametrize("size", [3, 10**6, 10**25])
def test_corners_in_bulk_are_those_of_exact_arithmetic(size):
    rng = random.Random(size)

    def side(operator):
        a, b, c = (rng.randint(-size, size) for _ in "abc")
        return linear({"x": a, "y": b or not a}, operator, c)

    tuples = [
        Conjunction((side("<="), side(rng.choice(["=", "<="])), side("<"))) for _ in range(600)
    ]
    source = LinearTuples(("x", "y"), tuple_columns(("x", "y"), tuples))
    for positions, corners in (source.simplices(("x", "y")), source.segments("x", "y")):
        assert len(positions) > 10
        for position, found in zip(positions, corners.tolist(), strict=True):
            wanted = planar_corners(tuples[position].linear, "x", "y")
            assert sorted(map(tuple, found)) == sorted(wanted)


@pytest.mark.parametrize("axes", ["xy", "xyt", "xyzt"])
@pytest.mark.parametrize("digits", [1, 17])
def test_a_surface_read_as_columns_is_the_same_field(axes, digits):
    rng = np.random.default_rng(digits)
    places = {axis: rng.uniform(-3, 3, 18).round(digits) for axis in axes}
    surface = stdb.to_constraints(stdb.PointRelation(**places, v=rng.normal(size=18).round(3)))
    text = "".join(mlpq_text([surface]))
    check_strict(text)
    (back,) = text_relations(text, "f")
    assert list(back.tuples) == list(surface.tuples)
    quick, exact = back.tuple_source.pieces(axes), tuple_pieces(surface.tuples, axes)
    assert list(quick.pieces) == exact.pieces
    np.testing.assert_array_equal(quick[1:], exact[1:])
    field = stdb.interpolate(back)
    assert isinstance(field, SimplexField) or digits == 17  # which may need longer numbers
    points = np.vstack([rng.uniform(-3, 3, (200, len(axes))), np.column_stack([*places.values()])])
    slow = stdb.interpolate(back.replace(tuples=ListedTuples(list(back.tuples))))
    assert {*map(tuple, field.key_points())} == {*map(tuple, slow.key_points())}
    np.testing.assert_allclose(field.evaluate(points), slow.evaluate(points), atol=1e-9)


def blot(rng, count):
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    radii = 10 + 6 * np.sin(7 * angles) + rng.uniform(0, 0.05, count)
    shape = shapely.Polygon(np.column_stack([radii * np.cos(angles), radii * np.sin(angles)]))
    holes = shapely.buffer(shapely.points(rng.uniform(-9, 9, (12, 2))), 0.7, quad_segs=2)
    return shapely.transform(shape.difference(shapely.union_all(holes)), lambda xy: xy + 4e6)


def test_long_rings_with_holes_come_back_bit_for_bit():
    shapes = np.array([blot(np.random.default_rng(seed), 2500) for seed in range(2)])
    text = "".join(mlpq_text([stdb.RegionRelation(shapes=shapes, columns={})]))
    assert '"shape"' not in text
    (back,) = text_relations(text, "f")
    assert shapely.equals_identical(shapely.normalize(back.shapes), shapely.normalize(shapes)).all()


def test_triangles_that_do_not_tile_are_not_taken_for_a_tiling():
    def triangles(*boxes):
        return dissect(np.array([shapely.box(*box) for box in boxes]))[0][0]

    groups = [
        triangles((0, 0, 1, 1), (1, 0, 2, 1), (5, 5, 6, 6)),
        triangles((0, 0, 1, 1), (0, 0, 1, 1)),
        triangles((0, 0, 2, 2), (1, 1, 3, 3)),
        triangles((0, 0, 9, 9), (1, 1, 1 + 1e-7, 1 + 1e-7)),
        triangles((0, 0, 2, 2), (2, 1, 3, 3)),
    ]
    owners = np.arange(len(groups)).repeat([len(each) for each in groups])
    tiled, *others = tiled_polygons(np.concatenate(groups), owners, len(groups))
    assert tiled.equals(shapely.box(0, 0, 2, 1) | shapely.box(5, 5, 6, 6))
    assert others == [None] * 4


def test_edited_tuples_among_many_win():
    disc = shapely.Point(0, 0).buffer(1)
    text = "".join(mlpq_text([stdb.RegionRelation(name="R", shapes=np.array([disc]), columns={})]))
    more = "R(id, x, y) :- id = 1, x >= 0, x <= 2, y >= 0, y <= 2.\nR_attributes"
    (back,) = text_relations(text.replace("\nR_attributes", f"\n{more}"), "f")
    assert back.shapes[0].symmetric_difference(disc | shapely.box(0, 0, 2, 2)).area < 1e-12
    parts = text_relations(
        text.replace("\nR_attributes", f"\n{more.replace('id = 1', 'id > 1')}"), "f"
    )
    assert [each.kind for each in parts] == ["constraints", "table"]
