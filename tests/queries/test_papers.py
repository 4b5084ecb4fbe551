"""The queries of the papers, each against an answer that was found in another way.

Li (2003), Spatiotemporal Interpolation Methods in GIS; Revesz and Li (2002); and Li, Zhang and
Piltner (2006). Where they give no input, it is made up.
"""

import csv
import itertools
import math
from collections import defaultdict
from fractions import Fraction

import numpy as np
import pyproj
import pytest
import shapely
from scipy.interpolate import LinearNDInterpolator

import stdb
from tests.queries.asking import example, listed, only, regions, rows, table
from tests.support import EXAMPLES, shared

GROUND = "GROUND(x, y, t, i) :- INCOMING(y, t, u), FILTER(x, y, r), i = u(1 - r)."
ULTRAVIOLET = {(5, 4, 3): 9.130245, (20, 12, 15): 15.507692, (8, 13, 20): 8.847610}


@pytest.fixture(scope="module")
def ultraviolet():
    incoming = stdb.read(EXAMPLES / "uv_incoming.csv", x_col="y", y_col="t")
    samples = {"INCOMING": incoming, "FILTER": stdb.read(EXAMPLES / "uv_filter.csv")}
    return {
        name: stdb.interpolate(points, method="idw", neighbors=2, power=2)
        for name, points in samples.items()
    }


@pytest.mark.parametrize("form", ["fields", "constraints", "stored answer"])
def test_ground_ultraviolet(ultraviolet, form, tmp_path):
    given, text = ultraviolet, GROUND
    if form != "fields":
        given = {name: stdb.to_constraints(field) for name, field in given.items()}
    if form == "stored answer":
        stdb.write(stdb.query(GROUND, **given), tmp_path / "ground.mlpq", dialect="extended")
        given, text = {"GROUND": stdb.read(tmp_path / "ground.mlpq")}, ""
        assert stdb.interpolate(given["GROUND"]).at(x=5, y=4, t=3) == pytest.approx(9.130245)
    x, y, t = zip(*ULTRAVIOLET, strict=True)
    text += " Q(x, y, t, i) :- At(x, y, t), GROUND(x, y, t, i)."
    found = {row[:3]: row[3] for row in rows(text, At=table(x=x, y=y, t=t), **given)}
    assert found == pytest.approx(ULTRAVIOLET, abs=5e-7)


def test_ground_ultraviolet_has_no_area_above_a_level(ultraviolet):
    with pytest.raises(stdb.StdbError, match="max_error="):
        stdb.query(f"{GROUND} Q(area<x, y>) :- GROUND(x, y, 3, i), i > 10.", **ultraviolet)


def test_distance_as_a_relation():
    text = """Dist(x, y, x1, y1, d1) :- d1 = sqrt((x - x1)^2 + (y - y1)^2).
        Q(d) :- Dist(0.3, 0.4, 0, 0, d). Q(d) :- Dist(1, 1, 0, 0, d)."""
    assert rows(text) == [(0.5,), (math.sqrt(2),)]


def test_idw_over_a_second_order_cell():
    """Equation 3.1, with the samples of the cell as columns."""
    text = """
        Vor(x, y, 2, 1, 0.9, 2, 14, 0.5) :- 2x - y <= 20, 12x + 7y <= 216.
        R(x, y, w) :- Vor(x, y, x1, y1, w1, x2, y2, w2),
            ((x - x2)^2 + (y - y2)^2 + (x - x1)^2 + (y - y1)^2) w
            = ((x - x2)^2 + (y - y2)^2) w1 + ((x - x1)^2 + (y - y1)^2) w2.
        Q(w) :- R(5, 4, w)."""
    assert only(text) == pytest.approx((0.9 / 18 + 0.5 / 109) / (1 / 18 + 1 / 109), rel=1e-15)


VEGETATION = {"conifer": 4, "grass": 3, "mixed": 2, "deciduous": 1, "disturbed": 0}
ASPECTS = {"S": 4, "SW": 3, "E": 2, "SE": 2, "W": 2, "N": 1, "NE": 1, "NW": 1}
ELEVATIONS = [
    (4000, 5999, 4),
    (2000, 2999, 3),
    (6000, 6999, 3),
    (3000, 3999, 2),
    (0, 1999, 1),
    (7000, 99999, 1),
]
SLOPES = [(0, 20, 4), (21, 40, 3), (41, 60, 2), (61, 90, 1)]
RISKS = [(3, 5, 1), (6, 9, 2), (10, 12, 3), (13, 16, 4)]
HAZARDS = [(2, 3, 1), (4, 5, 2), (6, 7, 3), (8, 8, 4)]
FIRE = "\n".join(
    [
        *(f'Veg(x, y, r) :- Vegcover(x, y, v), v = "{v}", r = {r}.' for v, r in VEGETATION.items()),
        *(f'Asp(x, y, r) :- Aspect(x, y, a), a = "{a}", r = {r}.' for a, r in ASPECTS.items()),
        *(
            f"Ele(x, y, r) :- Elevation(x, y, e), e >= {a}, e <= {b}, r = {r}."
            for a, b, r in ELEVATIONS
        ),
        *(f"Slo(x, y, r) :- Slope(x, y, s), s >= {a}, s <= {b}, r = {r}." for a, b, r in SLOPES),
        "Sum(x, y, r) :- Veg(x, y, v), Ele(x, y, e), Slo(x, y, s), Asp(x, y, a),",
        "    r = v + e + s + a.",
        *(f"Fire_Risk(x, y, r) :- Sum(x, y, s), s >= {a}, s <= {b}, r = {r}." for a, b, r in RISKS),
        "Access(x, y, 1) :- buffer(Road, 500, x, y).",
        "Access(x, y, 2) :- buffer(Road, 1000, x, y), not buffer(Road, 500, x, y).",
        "Access(x, y, 3) :- buffer(Road, 1500, x, y), not buffer(Road, 1000, x, y).",
        "Access(x, y, 4) :- not buffer(Road, 1500, x, y).",
        "Both(x, y, h) :- Fire_Risk(x, y, r), Access(x, y, a), h = r + a.",
        *(
            f"Fire_Hazard(x, y, h) :- Both(x, y, s), s >= {a}, s <= {b}, h = {h}."
            for a, b, h in HAZARDS
        ),
    ]
)
ROAD = shapely.LineString([(0, 200), (1500, 900), (2600, 500)])
# The elevation is 1000 + 1.7x + 0.3y, and the slope 0.02y.
TERRAIN = """
    Elevation(x, y, e) :- x >= 0, x <= 4000, y >= 0, y <= 4000, e = 1000 + 1.7x + 0.3y.
    Slope(x, y, s) :- x >= 0, x <= 4000, y >= 0, y <= 4000, s = 0.02y.
"""


def rating(number, classes):
    return next((rated for low, high, rated in classes if low <= number <= high), None)


@pytest.fixture(scope="module")
def forest():
    strips = [shapely.box(800 * i, 0, 800 * (i + 1), 4000) for i in range(5)]
    bands = [shapely.box(0, 500 * i, 4000, 500 * (i + 1)) for i in range(8)]
    return {
        "Vegcover": regions(strips, id=list(VEGETATION)),
        "Aspect": regions(bands, id=list(ASPECTS)),
        "Road": regions([ROAD]),
    }


def test_fire_risk_and_hazard_at_places(forest):
    places = np.random.default_rng(0).uniform(0, 4000, (300, 2)).round(2)
    expected = set()
    for x, y in places.tolist():
        ratings = [
            list(VEGETATION.values())[int(x // 800)],
            list(ASPECTS.values())[int(y // 500)],
            rating(1000 + 1.7 * x + 0.3 * y, ELEVATIONS),
            rating(0.02 * y, SLOPES),
        ]
        if None not in ratings:
            risk = rating(sum(ratings), RISKS)
            access = min(4, math.ceil(ROAD.distance(shapely.Point(x, y)) / 500))
            expected.add((x, y, risk, rating(risk + access, HAZARDS)))
    text = f"{TERRAIN}{FIRE} Q(x, y, r, h) :- At(x, y), Fire_Risk(x, y, r), Fire_Hazard(x, y, h)."
    assert set(rows(text, At=table(x=places[:, 0], y=places[:, 1]), **forest)) == expected
    assert len({row[2:] for row in expected}) > 6


def test_areas_of_fire_hazard(forest):
    def between(low, high):
        ends = [(e - 1000 - 0.3 * y) / 1.7 for e, y in itertools.product((low, high), (0, 4000))]
        return shapely.MultiPoint(list(zip(ends, [0, 4000] * 2, strict=True))).convex_hull

    near = [ROAD.buffer(distance, quad_segs=256) for distance in (0, 500, 1000, 1500, 10**5)]
    layers = [
        zip(forest["Vegcover"].shapes, VEGETATION.values(), strict=True),
        zip(forest["Aspect"].shapes, ASPECTS.values(), strict=True),
        [(between(low, high), rated) for low, high, rated in ELEVATIONS],
        [(shapely.box(0, 50 * low, 4000, 50 * high), rated) for low, high, rated in SLOPES],
    ]
    expected = defaultdict(float)
    for choice in itertools.product(*layers):
        piece = shapely.intersection_all([shape for shape, _ in choice])
        risk = rating(sum(rated for _, rated in choice), RISKS)
        for access in range(1, 5) if piece.area else ():
            area = piece.intersection(near[access]).difference(near[access - 1]).area
            expected[rating(risk + access, HAZARDS)] += area
    found = rows(f"{TERRAIN}{FIRE} Q(h, area<x, y>) :- Fire_Hazard(x, y, h).", **forest)
    expected = {hazard: area for hazard, area in expected.items() if area}
    assert dict(found) == pytest.approx(expected, rel=1e-3)


def test_the_nearest_road_class_as_it_was_printed(forest, caplog):
    text = "Access(x, y, h) :- Road(_, x1, y1), sqrt((x - x1)^2 + (y - y1)^2) <= 500, h = 1."
    area = only(f"{text} Q(area<x, y>) :- Access(x, y, 1).", **forest)
    assert area == pytest.approx(ROAD.buffer(500, quad_segs=256).area, rel=1e-4)
    assert "drawn as a polygon" in caplog.text


def test_the_slope_rule_as_it_was_printed_is_unsafe():
    with pytest.raises(stdb.StdbError, match="unsafe rule: e "):
        stdb.query(f"{TERRAIN} Slo(x, y, r) :- Slope(x, y, s), e >= 0, e <= 20, r = 4.")


@pytest.mark.parametrize(
    ("fires", "seasons"),
    [
        (("1999.5", "1998.9", "2000"), "t >= 1998, t <= 2001"),
        (("1999-12-31", "1998-12-31", "2000-01-01"), "t >= 1998-01-01, t <= 2001-01-01"),
    ],
)
def test_greenness_of_the_burnt_area(fires, seasons):
    """The index rises from -1 to 1 along x, and is 0 at x = 5. Only the first fire is in 1999."""
    text = f"""
        Greenness(x, y, g, t) :- x >= 0, x <= 10, y >= 0, y <= 10, g = 0.2x - 1, {seasons}.
        Fire(x, y, t) :- x >= 2, y >= 0, x + y <= 8, t = {fires[0]}.
        Fire(x, y, t) :- x >= 0, x <= 9, y >= 7, y <= 9, t = {fires[1]}.
        Fire(x, y, t) :- x >= 1, x <= 9, y >= 5, y <= 6, t = {fires[2]}.
        Negative(x, y) :- Fire(x, y, t), Greenness(x, y, g, t), t in 1999, g < 0, g >= -1.0.
        Positive(x, y) :- Fire(x, y, t), Greenness(x, y, g, t), t in 1999, g >= 0, g <= 1.0.
        Fire_Area2(area<x, y>) :- Negative(x, y).
        Fire_Area3(area<x, y>) :- Positive(x, y).
        Q(a, b) :- Fire_Area2(a), Fire_Area3(b)."""
    assert rows(text) == [(6 * 6 / 2 - 3 * 3 / 2, 3 * 3 / 2)]


def test_start_price_and_time_to_profit():
    found = example("profit.mlpq")
    assert listed(found["Start_price"]) == [(0, 0, 60 - 2 * 1), (10, 0, 46 + 1.5 * 5 + 10)]
    assert listed(found["Time_to_Profit"]) == [(0, 0, 8), (10, 0, 1)]


def test_time_to_profit_on_an_interpolation():
    x, y, t = np.random.default_rng(1).uniform(0, (10, 10, 30), (150, 3)).T
    house = stdb.interpolate(stdb.PointRelation(x=x, y=y, t=t, value=abs(t - 9) + x))
    built = [(3, 4, 4), (5, 5, 6), (7, 6, 15)]
    expected = []
    for x, y, t in built:
        prices = house.at(x=x, y=y, t=np.arange(t, 30))
        expected.append((x, y, int(np.argmax(prices > prices[0]))))
    rules = (EXAMPLES / "profit.mlpq").read_text().split("\n\n")[1].replace("end %profit%", "")
    found = rows(
        rules, House=house, Built=table(**dict(zip("xyt", np.array(built).T, strict=True)))
    )
    assert sorted(found) == expected
    assert expected[0][2] > 5


PRODUCTIVE = [
    """Select C2.GEOID From Corn as C1, Corn as C2
       Where C1.year = 2030 and C2.year = 2030 and C1.GEOID = 31109 and C2.yield > C1.yield""",
    """Productive(county2) :- Corn(31109, _, _, 2030, yield1), Corn(county2, _, _, 2030, yield2),
       yield2 > yield1.""",
]


def test_counties_that_out_yield_lancaster():
    history = defaultdict(list)
    with shared("reference/nebraska_corn.csv").open() as stream:
        for row in csv.DictReader(stream):
            history[row["GEOID"]].append((int(row["year"]), float(row["yield"])))
    future = {
        county: np.polyval(np.polyfit(*zip(*seen, strict=True), 1), 2030)
        for county, seen in history.items()
    }
    expected = sorted((county,) for county in future if future[county] > future["31109"])
    counties = stdb.read(
        shared("reference/nebraska_counties.shp"),
        table=shared("reference/nebraska_corn.csv"),
        key="GEOID",
    )
    corn = stdb.to_constraints(counties, fit="linear")
    assert [sorted(rows(text, Corn=corn)) for text in PRODUCTIVE] == [expected] * 2
    assert 0 < len(expected) < 92


def test_productive_counties_by_practice():
    """In 2010, irrigated: 150 for county 109, 160 for county 1 and exactly 150 for county 2."""
    corn = stdb.query("""
        Corn(county, year, practice, yield) :-
            county = 109, practice = "irrigated", yield = 2year - 3870.
        Corn(county, year, practice, yield) :-
            county = 1, practice = "irrigated", yield = 3year - 5870.
        Corn(county, year, practice, yield) :-
            county = 2, practice = "irrigated", yield = 0.1year - 51.
        Corn(county, year, practice, yield) :-
            county = 3, practice = "dry", yield = 200.""")
    sql = """Select C2.county From Corn_Constraint as C1, Corn_Constraint as C2
        Where C1.practice = 'irrigated' and C2.practice = 'irrigated'
        and C1.year = 2010 and C2.year = 2010 and C1.county = 109 and C2.yield > C1.yield"""
    datalog = """Productive(county2) :- Corn_Constraint(109, 2010, 'irrigated', yield1),
        Corn_Constraint(county2, 2010, 'irrigated', yield2), yield2 > yield1."""
    assert [rows(text, Corn_Constraint=corn) for text in (sql, f"{sql}.", datalog)] == [[(1,)]] * 3


def test_exposure():
    found = example("exposure.mlpq")
    assert (listed(found["Total"]), listed(found["Adjusted"])) == ([(18,)], [(40 / 3,)])
    uniform = """County(x, y, z) :- x >= 0, x <= 6, y >= 0, y <= 3, z >= 0, z <= 1.
        Adjusted(volume<x, y, z>) :- County(x, y, z), not Fire(x, y, z)."""
    assert only(uniform, Fire=found["Fire"]) == 16


def test_ozone_at_a_place():
    text = "Ozone_value(w) :- Ozone(-68.54725, 44.91275, 1997.25, w)."
    assert only(text, **example("tetrahedron.mlpq")) == 0.08
    corners = [(8, 5, 10), (0, 6, 0), (20, 10, 0), (10, 0, 0)]
    x, y, t = zip(*corners, strict=True)
    surface = stdb.to_constraints(stdb.PointRelation(x=x, y=y, t=t, value=[1, 2, 3, 4]))
    expected = LinearNDInterpolator(corners, [1, 2, 3, 4])(10, 4, 4)
    assert only("Q(w) :- Ozone(10, 4, 4, w).", Ozone=surface) == pytest.approx(expected)


def test_ozone_sites_with_large_errors_and_their_buffer():
    ozone = stdb.read(shared("reference/ozone_us_1994_1999.csv"))
    residuals = stdb.validate(ozone, methods=["shape"], scheme="loo").residuals()
    lon, lat, year, estimate = (
        residuals.columns[name] for name in ("lon", "lat", "year", "estimate")
    )
    left_out = stdb.PointRelation(x=lon, y=lat, t=year, value=estimate, crs=ozone.crs)
    estimates = dict(zip(zip(lon, lat, year, strict=True), estimate.tolist(), strict=True))
    errors = defaultdict(dict)
    for x, y, t, w in zip(
        *(ozone.columns[n] for n in ("lon", "lat", "year", "ozone")), strict=True
    ):
        if w and not math.isnan(guess := estimates.get((x, y, t), math.nan)):
            w, guess = Fraction(str(w)), Fraction(str(guess))
            errors[x, y][t, abs(w - guess) / w] = abs(w - guess) / w
    sites = sorted(site for site, found in errors.items() if 5 * sum(found.values()) >= len(found))
    text = """
        Error(x, y, t, r) :- Ozone_orig(x, y, t, w1), Ozone_loocv(x, y, t, w2), r = |w1 - w2|/w1.
        Avg_error(x, y, avg(r)) :- Error(x, y, t, r).
        Sites_Chosen(x, y) :- Avg_error(x, y, ae), ae >= 0.2."""
    given = {"Ozone_orig": ozone, "Ozone_loocv": left_out}
    assert sorted(rows(text, **given)) == sites
    assert 10 < len(sites) < 200

    earth, radius = pyproj.Geod(ellps="WGS84"), 50 * 1609.344
    turns = np.arange(0, 360, 0.25)
    circles = [
        shapely.Polygon(np.column_stack(earth.fwd(*np.broadcast_arrays(x, y, turns, radius))[:2]))
        for x, y in sites
    ]
    expected = abs(earth.geometry_area_perimeter(shapely.union_all(circles))[0])
    area = only(f"{text} Q(area<x, y>) :- buffer(Sites_Chosen, {radius}, x, y).", **given)
    assert area == pytest.approx(expected, rel=2e-4)
