"""Random small relations, against brute force and Shapely."""

import itertools
import operator
import random
from fractions import Fraction

import numpy as np
import pytest
import shapely

import stdb
from stdb.constraints.tuples import Conjunction, linear
from tests.queries.asking import only, regions, rows, table

OPERATORS = {"=": operator.eq, "<": operator.lt, "<=": operator.le}
# Halves, which floats hold exactly, and of which many lie on boundaries.
PLACES = list(itertools.product([n / 2 for n in range(-1, 10)], repeat=2))
AT = table(x=[x for x, _ in PLACES], y=[y for _, y in PLACES])


def random_relation(draw, names="xy"):
    tuples = []
    for _ in range(draw.randint(1, 3)):
        constraints = []
        for name in names:
            low = draw.randint(0, 2)
            constraints.append(linear({name: 1}, draw.choice([">=", ">"]), low))
            constraints.append(
                linear({name: 1}, draw.choice(["<=", "<"]), draw.choice([low, 3, 4, 5]))
            )
        for _ in range(draw.randint(0, 2)):
            terms = {name: draw.randint(-1, 1) for name in names}
            sign = draw.choice(["<=", "<", ">=", ">", "<=", ">=", "="])
            constraints.append(linear(terms, sign, 2 * sum(terms.values()) + draw.randint(-1, 1)))
        tuples.append(Conjunction(tuple(constraints)))
    return stdb.ConstraintRelation(variables=tuple(names), tuples=tuples)


def holds(relation, *values):
    """Test a row against every constraint of every tuple, or against every row."""
    if relation.kind != "constraints":
        return values in zip(*relation.columns.values(), strict=True)
    point = dict(zip(relation.variables, values, strict=True))
    return any(
        all(
            OPERATORS[sign](sum(a * point[n] for n, a in terms), bound)
            for terms, sign, bound in each.linear
        )
        for each in relation.tuples
    )


# Every face has coefficients of at most 1, so at these places z changes truth only at halves.
HEIGHTS = [n / 4 for n in range(21)]
OPERATIONS = {
    "join": ("Q(x, y) :- A(x, y), B(y, x).", lambda a, b, c, x, y: a(x, y) and b(y, x)),
    "union": ("Q(x, y) :- A(x, y). Q(x, y) :- B(x, y).", lambda a, b, c, x, y: a(x, y) or b(x, y)),
    "negation": ("Q(x, y) :- A(x, y), not B(x, y).", lambda a, b, c, x, y: a(x, y) and not b(x, y)),
    "complement": ("Q(x, y) :- x != y, not A(x, y).", lambda a, b, c, x, y: x != y and not a(x, y)),
    "projection": (
        "Q(x, y) :- C(x, y, z).",
        lambda a, b, c, x, y: any(c(x, y, z) for z in HEIGHTS),
    ),
    "negated projection": (
        "Q(x, y) :- A(x, y), not C(x, y, _).",
        lambda a, b, c, x, y: a(x, y) and not any(c(x, y, z) for z in HEIGHTS),
    ),
    "projected negation": (
        "Q(x, y) :- C(x, y, z), not B(x, z).",
        lambda a, b, c, x, y: any(c(x, y, z) and not b(x, z) for z in HEIGHTS),
    ),
    "double negation": (
        "P(x, y) :- A(x, y), not B(x, y). Q(x, y) :- C(x, y, 2), not P(x, y), |x - y| > 0.5.",
        lambda a, b, c, x, y: c(x, y, 2) and not (a(x, y) and not b(x, y)) and abs(x - y) > 0.5,
    ),
}


@pytest.mark.parametrize("name", OPERATIONS)
def test_a_point_is_in_the_result_when_brute_force_says_so(name):
    text, truth = OPERATIONS[name]
    count = 0
    for seed in range(12):
        draw = random.Random(f"{name} {seed}")
        given = {
            "A": random_relation(draw),
            "B": random_relation(draw),
            "C": random_relation(draw, "xyz"),
        }
        tests = [lambda *row, each=each: holds(each, *row) for each in given.values()]
        expected = {place for place in PLACES if truth(*tests, *place)}
        result = stdb.query(text, **given)
        assert {place for place in PLACES if holds(result, *place)} == expected
        assert set(rows(f"{text} In(x, y) :- At(x, y), Q(x, y).", At=AT, **given)) == expected
        count += len(expected)
    assert count > 10


def random_shapes(draw, corners):
    """Two star-shaped polygons; with many corners they take the bulk path."""
    turns = np.linspace(0, 2 * np.pi, corners, endpoint=False)
    outlines = [
        draw.uniform(1, 3, 2)
        + np.c_[np.cos(turns), np.sin(turns)] * draw.uniform(0.7, 2, (corners, 1))
        for _ in range(2)
    ]
    return shapely.polygons(np.round(outlines, 3))


@pytest.mark.parametrize("corners", [5, 80])
@pytest.mark.parametrize("as_tuples", [False, True])
def test_areas_and_shapes_agree_with_shapely(corners, as_tuples):
    for seed in range(2 if corners == 5 else 1):
        draw = np.random.default_rng(seed)
        first, second = random_shapes(draw, corners), random_shapes(draw, corners)
        a, b = shapely.union_all(first), shapely.union_all(second)
        given = {"A": regions(first), "B": regions(second)}
        if as_tuples:
            given["B"] = stdb.to_constraints(given["B"])
        half = shapely.Polygon([(-9, -7), (9, 11), (9, -7)])
        for body, shape in {
            "A(_, x, y), B(_, x, y)": a & b,
            "A(_, x, y). Q(x, y) :- B(_, x, y)": a | b,
            "A(_, x, y), not B(_, x, y)": a - b,
            "B(_, x, y), y < x + 2, not A(_, x, y)": (b & half) - a,
            "B(_, x, y), y < z, z < x + 2, |z| < 9, not A(_, x, y)": (b & half) - a,
            "x >= 0, x <= 4, y >= 0, y <= 4, not A(_, x, y)": shapely.box(0, 0, 4, 4) - a,
        }.items():
            text = f"Q(x, y) :- {body}."
            area = only(f"{text} Area(area<x, y>) :- Q(x, y).", **given)
            assert area == pytest.approx(shape.area, abs=1e-9), body
            if corners == 5 or not as_tuples:
                stored = stdb.query(text, **given)
                area = only("Area(area<x, y>) :- Q(x, y).", Q=stored)
                assert area == pytest.approx(shape.area, abs=1e-9), body


@pytest.mark.parametrize(
    "body",
    [
        "Z(a, x, y), 3x + 7y <= 31, T(b), not Z(b, x, y)",
        "Z(a, x, y), Z(b, x, y), y > 4",
        "Z(a, x, y), T(b), x >= 8, y < 4, y >= 4 - b",
        "Z(a, x, y), T(b), S(x, y, w), w <= b, not Z(1, x, y)",
        "Z(a, x, y), T(b), S(x, y, b)",
    ],
)
def test_the_bulk_path_agrees_with_the_exact_one_at_boundaries(body, monkeypatch):
    shapes = [
        "POLYGON ((1 1, 6 2, 3 7, 1 1))",
        "POLYGON ((3 0, 8 0, 8 4, 3 4, 3 0), (4 1, 5 1, 5 2, 4 1))",
        "LINESTRING (0 4, 9 4, 2 1, 2 9)",
        "MULTIPOINT (3 3, 8 2)",
    ]
    samples = stdb.PointRelation(x=[0, 9, 2, 9], y=[0, 0, 8, 8], value=[1, 1, 1, 4])
    given = {"Z": regions(shapely.from_wkt(shapes)), "T": table(b=[1, 2, 3])}
    found = []
    for vertices in (0, 1_000):
        monkeypatch.setattr("stdb.queries.engine.projection.EXACT_VERTICES", vertices)
        found.append(sorted(rows(f"Q(a, b) :- {body}.", S=stdb.to_constraints(samples), **given)))
    assert found[0] == found[1] != []


def test_areas_of_tuples_agree_with_shapely():
    def shape(relation):
        pieces = []
        for each in relation.tuples:
            piece = shapely.box(-9, -9, 9, 9)
            for terms, sign, bound in each.linear:
                a, b = (dict(terms).get(name, 0) for name in "xy")
                if sign == "=" or not (a or b):
                    piece = (
                        piece if not (a or b) and OPERATORS[sign](0, bound) else shapely.Polygon()
                    )
                    continue
                normal, along = np.array([a, b]), np.array([-b, a])
                foot = normal * bound / (a * a + b * b)
                corners = [foot - 99 * along, foot + 99 * along, foot - 999 * normal]
                piece &= shapely.Polygon(corners)
            pieces.append(piece.buffer(0))
        return shapely.union_all(pieces)

    for seed in range(25):
        draw = random.Random(seed)
        a, b = random_relation(draw), random_relation(draw)
        text = """Both(area<x, y>) :- A(x, y), B(x, y). Less(area<x, y>) :- A(x, y), not B(x, y).
            Q(both, less) :- Both(both), Less(less)."""
        expected = (shape(a) & shape(b)).area, (shape(a) - shape(b)).area
        assert rows(text, A=a, B=b)[0] == pytest.approx(expected, abs=1e-9)


def test_recursion_and_negation_over_a_graph():
    for seed in range(6):
        edges = {
            tuple(pair) for pair in np.random.default_rng(seed).integers(0, 12, (14, 2)).tolist()
        }
        odd, even = set(edges), set()
        for _ in range(30):
            even |= {(a, d) for a, b in odd for c, d in edges if b == c}
            odd |= {(a, d) for a, b in even for c, d in edges if b == c}
        text = """Odd(a, b) :- E(a, b). Odd(a, c) :- Even(a, b), E(b, c).
            Even(a, c) :- Odd(a, b), Odd(b, c). Q(a, b) :- Odd(a, b), not Even(a, b)."""
        start, end = zip(*edges, strict=True)
        assert sorted(rows(text, E=table(a=start, b=end))) == sorted(odd - even)


def test_an_indexed_join_of_many_tuples_misses_nothing():
    draw = np.random.default_rng(0)
    boxes, places = draw.integers(0, 60, (400, 3)), draw.integers(0, 64, (3000, 3))
    boxes[:, 2] %= 2
    places[:, 2] %= 2
    tuples = [
        Conjunction(
            (
                linear({"id": 1}, "=", number),
                linear({"k": 1}, "=", k),
                linear({"x": 1}, ">", x),
                linear({"y": 1}, ">=", y),
                linear({"x": 1, "y": 1}, "<=", x + y + 4),
            )
        )
        for number, (x, y, k) in enumerate(boxes.tolist())
    ]
    given = {
        "R": stdb.ConstraintRelation(variables=("id", "k", "x", "y"), tuples=tuples),
        "At": table(n=np.arange(len(places)), k=places[:, 2], x=places[:, 0], y=places[:, 1]),
    }
    dx, dy, dk = (places[:, None] - boxes).transpose(2, 0, 1)
    expected = np.argwhere((dx > 0) & (dy >= 0) & (dx + dy <= 4) & (dk == 0))
    found = rows("Q(n, id) :- At(n, k, x, y), R(id, k, x, y).", **given)
    assert sorted(found) == list(map(tuple, expected.tolist()))


def test_arithmetic_on_columns_is_that_of_fractions():
    draw = random.Random(0)
    texts = [
        "0.1",
        "0.2",
        "0.3",
        "3",
        "-0.7",
        "1e-20",
        "123456789.123",
        "0.30000000000000004",
        "7e18",
    ]
    triples = [[draw.choice(texts) for _ in range(3)] for _ in range(400)]
    a, b, c = np.array(triples, dtype=float).T
    given = table(n=np.arange(400), a=a, b=b, c=c)
    for condition, truth in {
        "a + b > c": lambda a, b, c: a + b > c,
        "a + b = c": lambda a, b, c: a + b == c,
        "d = a / c, d * c != a": lambda a, b, c: False,
        "d * b = c, d >= 3": lambda a, b, c: c / b >= 3,
        "|a - b|^2 <= c * a / 3": lambda a, b, c: (a - b) ** 2 <= c * a / 3,
    }.items():
        expected = [(n,) for n, row in enumerate(triples) if truth(*map(Fraction, row))]
        assert rows(f"Q(n) :- T(n, a, b, c), {condition}.", T=given) == expected
