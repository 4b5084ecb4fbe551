"""What stdb writes as MLPQ text is strict, and reads back the same."""

import datetime as dt
import re

import fiona
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import stdb
from stdb.constraints.tuples import Conjunction, linear
from stdb.relations.clock import Clock
from stdb.relations.frame import Frame
from stdb.relations.regions import TimeTable
from stdb.relations.roles import Roles
from stdb.storage.mlpq import mlpq_text, read_mlpq
from stdb.storage.mlpq.reading import text_relations
from stdb_formats.columns import as_column, column_type, to_list
from stdb_formats.errors import StdbError
from stdb_formats.mlpq.parser import parse_comparison
from stdb_formats.records import Decoding
from tests.strict_mlpq import check_strict
from tests.support import FIXTURES, SAMPLES, shared

SHAPES = [
    "POLYGON ((0 0, 4 0, 4 4, 0 4, 0 0), (1 1, 2 1, 2 2, 1 1))",
    "MULTIPOLYGON (((5 0, 6 0, 6 1, 5 0)))",
    "LINESTRING (3 3, 0 0, 1 5, 1 0)",
    "POLYGON ZM ((0 0 1 2, 1 0 3 4, 0 1 5 6, 0 0 1 2))",
    None,
    "POLYGON Z ((0 0 0, 1 0 0, 1 0 1, 0 0 0))",
    "POLYGON ((0 0, 2 2, 2 0, 0 2, 0 0))",
    "POLYGON ((0 0, 1 0, 1 0, 0 1, 0 0))",
    "POLYGON ((0.1 0.1, 0.2 0.3, 0.3 0.5, 0 1, 0.1 0.1))",
    "POLYGON ((1e-300 0, 1e70 0, 0 1e70, 1e-300 0))",
    "POLYGON ((0 0, 1 0, 1 1, -1.7976931348623157e308 1, 0 0))",
    "POLYGON EMPTY",
    "POINT (1 2)",
    "POINT M (1 2 3)",
    "MULTIPOINT (2 2, 1 1, 2 2)",
    "LINESTRING (1 1, 1 1)",
    "MULTILINESTRING ((0 0, 1 1), (2 2, 1 1))",
    "GEOMETRYCOLLECTION (POINT (0 0), POLYGON ((0 0, 1 0, 0 1, 0 0)))",
]
VALUES = {
    "integer": st.integers(-(2**63), 2**63 - 1),
    "real": st.floats(allow_nan=False),
    "boolean": st.booleans(),
    "date": st.dates(),
    "datetime": st.datetimes(),
    "text": st.text()
    | st.sampled_from(['"', "*/ end %x%", '", a = 1.\n', "// stdb {}", "1", "inf"]),
    "binary": st.binary(),
}
NAMES = st.text(max_size=5) | st.sampled_from(["id", "x", "t", "end", "area", "e1", "in", "x_1"])


def columns(**values):
    return {name: as_column(each) for name, each in values.items()}


def made_up_relations():
    """One relation of each kind: the contents of the fixture."""
    days = [dt.date(1987, 7, 4), dt.date(1987, 7, 5), dt.date(1987, 7, 5)]
    parcels = stdb.RegionRelation(
        name="land parcels",
        frame=Frame("EPSG:32616", "calendar"),
        roles=Roles(id="id", t="day", value="yield (t)"),
        shapes=shapely.from_wkt(SHAPES[:5]),
        columns=columns(
            id=["01", "02", None, 'a "b"\nc', "é"], area=[1.5, None, np.inf, 0.0, 1e20]
        ),
        table=TimeTable(np.array([0, 0, 2]), columns(day=days, **{"yield (t)": [1, None, 2**40]})),
    )
    noon = dt.datetime(1987, 7, 4, 12)
    wells = stdb.PointRelation(
        x=[0.1, np.nan], y=[-2, 3], z=[5, 6], t=[noon, noon], crs="EPSG:4326", dry=[True, None]
    )
    cells = stdb.VoronoiRelation(
        name="cells", order=2, shapes=parcels.shapes[:1], columns={}, origin={"method": "idw"}
    )
    band = (linear({"far east": 3, "y": -1}, "<", 2**40), linear({"y": 7}, ">=", 1))
    zones = stdb.ConstraintRelation(
        name="zones",
        roles=Roles(x="far east", y="y"),
        variables=("far east", "y", "owner"),
        types={"owner": "text"},
        tuples=[
            Conjunction(band, (("owner", '"'),)),
            Conjunction(band, (("owner", None),)),
            Conjunction(),
        ],
    )
    files = stdb.Table(name="end", columns=columns(data=[b"\0\xff", None]))
    nothing = stdb.Table(name="nothing", columns={"n": as_column([], "integer")})
    return [parcels, wells, cells, zones, files, nothing]


def summary(relation):
    def listed(columns):
        return [(name, column_type(c), repr(to_list(c))) for name, c in columns.items()]

    table = getattr(relation, "table", None)
    shapes = relation.shapes if isinstance(relation, stdb.RegionRelation) else []
    return (
        (type(relation), relation.name, relation.frame, relation.roles, relation.origin),
        (relation.attributes, getattr(relation, "order", None)),
        listed(getattr(relation, "columns", {})),
        table and (table.region.tolist(), listed(table.columns)),
        [
            s and (s.normalize() if "Polygon" in s.geom_type and not s.has_z else s).wkb
            for s in shapes
        ],
        [None if s is None else s.geom_type for s in shapes],
        list(getattr(relation, "tuples", [])),
    )


def text_of(*relations, **options):
    return "".join(mlpq_text(relations, **options))


def assert_round_trip(*relations):
    text = text_of(*relations)
    check_strict(text)
    assert list(map(summary, text_relations(text, "f"))) == list(map(summary, relations))


def test_every_kind_in_one_file():
    assert_round_trip(*made_up_relations())


def test_format_1_stays_readable():
    back = read_mlpq(FIXTURES / "format-1.mlpq", Decoding())
    assert list(map(summary, back)) == list(map(summary, made_up_relations()))


def test_every_sort_of_shape():
    assert_round_trip(stdb.RegionRelation(shapes=shapely.from_wkt(SHAPES), columns={}))


def test_a_column_with_two_roles():
    points = stdb.PointRelation(x=[1.5], y=[2.0])
    assert_round_trip(points.replace(roles=Roles(x="x", y="y", t="y")))


def test_relations_with_no_rows_or_one_name():
    parcels, wells, _, zones, files, _ = made_up_relations()
    assert_round_trip(parcels.select([]), zones.replace(tuples=[]), stdb.Table(columns={}))
    assert_round_trip(
        stdb.PointRelation(x=[], y=[]), wells, files.replace(name="points_attributes")
    )


@st.composite
def any_columns(draw):
    kinds = draw(st.dictionaries(NAMES, st.sampled_from(list(VALUES)), min_size=1, max_size=4))
    rows = {kind: st.lists(st.none() | VALUES[kind], min_size=3, max_size=3) for kind in VALUES}
    return {name: as_column(draw(rows[kind]), kind) for name, kind in kinds.items()}


@given(NAMES, any_columns(), st.lists(st.floats(), min_size=3, max_size=3))
def test_any_names_and_values(name, attributes, east):
    places = columns(easting=np.array(east), northing=np.array([0.0, -1.5, 1e22]))
    assert_round_trip(
        stdb.Table(name=name, columns=attributes),
        stdb.RegionRelation(name=name, shapes=shapely.from_wkt(SHAPES[:3]), columns=attributes),
        stdb.PointRelation.from_columns(
            attributes | places, roles=Roles(x="easting", y="northing"), frame=Frame(), name=name
        ),
    )


numbers = st.integers(-9, 9) | st.fractions() | st.integers(-(10**40), 10**40)
terms = st.dictionaries(
    st.sampled_from(["x", "e1", "max", "a b"]), numbers.filter(bool), min_size=1
)
constraints = st.builds(linear, terms, st.sampled_from(["=", "<", "<=", ">"]), numbers)


@given(st.lists(st.lists(constraints, max_size=3).map(tuple).map(Conjunction), max_size=3))
def test_any_linear_tuples(tuples):
    assert_round_trip(stdb.ConstraintRelation(variables=("x", "e1", "max", "a b"), tuples=tuples))


def test_polynomial_tuples_need_the_extended_dialect():
    curved = parse_comparison("`the value` = (x - 0.1)^2 / xy + 1/3 * y")
    relation = stdb.ConstraintRelation(
        variables=("x", "y", "xy", "the value"),
        tuples=[Conjunction((linear({"x": 1}, ">", 0),), (), (curved,))],
    )
    with pytest.raises(StdbError, match=r'dialect="extended".*max_error='):
        mlpq_text([relation])
    (back,) = text_relations(text_of(relation, dialect="extended"), "f")
    assert summary(back) == summary(relation)


def edited(relation, old, new):
    text = text_of(relation)
    assert old in text
    return text_relations(text.replace(old, new), "f")


def test_edited_values_win_over_the_comments():
    parcels = made_up_relations()[0]
    assert edited(parcels, "\"a 'b' c\"", '"new"')[0].columns["id"][3] == "new"
    assert edited(parcels, "id = 3.", "id = 3, area_1 = 7.")[0].columns["area"][2] == 7
    (back,) = edited(parcels, "yield_t = 1.", "yield_t = 1/4.")
    assert to_list(back.table.columns["yield (t)"]) == [0.25, None, 2**40]


def test_edited_tuples_win_over_the_comments(caplog):
    line = stdb.RegionRelation(shapes=shapely.from_wkt(["LINESTRING Z (0 0 1, 2 0 1)"]), columns={})
    (back,) = edited(line, "x <= 2.", "x <= 3.\nrelation(id, x, y) :- id = 9, x = 1, y = 2.")
    assert [shape.wkt for shape in back.shapes] == ["LINESTRING (0 0, 3 0)", "POINT (1 2)"]
    assert "1 shape were edited" in caplog.text
    assert [each.kind for each in edited(line, ", x <= 2.", ".")] == ["constraints", "table"]
    assert "read as they are" in caplog.text


def test_the_clauses_alone_hold_the_polygons():
    from stdb.constraints.shape_tuples import tuples_shape

    parcel = made_up_relations()[2]
    shapes, _ = text_relations(re.sub("//.*", "", text_of(parcel)), "f")
    assert tuples_shape([each.linear for each in shapes.tuples]).equals(parcel.shapes[0])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("stdb 1 relation", "stdb 3 relation", "line 3, column 1: this is format 3"),
        ('"kind": "regions"', '"kind": 3', "line 3, column 1: this stdb comment is damaged"),
        ('"shape": "01', '"shape": "', "the shape of row 3 is damaged"),
        ("\nend %MLPQ%", "", "cut short"),
    ],
)
def test_damage_is_refused(old, new, message):
    with pytest.raises(StdbError, match=message):
        edited(made_up_relations()[0], old, new)


def features(path):
    with fiona.open(path) as layer:
        shapes = [shapely.geometry.shape(each.geometry).normalize().wkb for each in layer]
        types = {name: kind.split(":")[0][:3] for name, kind in layer.schema["properties"].items()}
        return shapes, [dict(each.properties) for each in layer], types, layer.crs


@pytest.mark.parametrize(
    ("name", "stops"),
    [
        ("illinois_counties.shp", ["a.mlpq"]),
        ("states.shp", ["a.gpkg", "b.mlpq", "c.gpkg"]),
        ("reference/nebraska_counties.shp", ["a.mlpq"]),
        ("shapefiles/naturalearth/naturalearth_lowres.shp", ["a.mlpq", "b.gpkg"]),
        ("shapefiles/pyshp/blockgroups.shp", ["a.gpkg", "b.mlpq"]),
    ],
)
def test_real_polygons_come_back_bit_for_bit(cli, tmp_path, name, stops):
    source = shared(name) if "/" in name else SAMPLES / name
    for start, end in zip([source, *stops], [*stops, "back.shp"], strict=True):
        cli("convert", start, end)
    assert features("back.shp") == features(source)
    text = next(tmp_path.glob("*.mlpq")).read_text("utf-8")
    lines = text.splitlines(keepends=True)
    check_strict("".join(lines[:500] + lines[-500:]))
    assert '"shape"' not in text  # no vertex travelled in a comment


def test_a_surface_estimates_as_its_field_did(cli, tmp_path):
    header, *rows = (SAMPLES / "ozone.csv").read_text().splitlines()
    (tmp_path / "few.csv").write_text(
        "\n".join([header, *(r for r in rows if re.search("-07-0[123]", r))])
    )
    cli("convert", "few.csv", "surface.mlpq", "--to", "constraints")
    cli("convert", "surface.mlpq", "air.gpkg")
    check_strict((tmp_path / "surface.mlpq").read_text())
    random = np.random.default_rng(1)
    x, y = random.uniform([-94, 36], [-82, 45], (300, 2)).round(3).T
    t = np.datetime64("1987-07-01T00") + random.integers(0, 5, 300) * 12
    lines = [f"{a},{b},{c}:00:00" for a, b, c in zip(x, y, t, strict=True)]
    (tmp_path / "at.csv").write_text("\n".join(["lon,lat,date", *lines]))
    rows = cli("estimate", "air.gpkg", "--points", "at.csv").rows
    expected = stdb.interpolate(stdb.read("few.csv")).at(x=x, y=y, t=t)
    assert np.isfinite(expected).sum() > 100
    np.testing.assert_allclose([float(r["estimate"] or "nan") for r in rows], expected, atol=1e-7)


def test_the_clock_is_kept():
    frame = Frame(time="calendar", clock=Clock("Asia/Bangkok", daily=True))
    points = stdb.PointRelation(x=[1], y=[2], t=[dt.date(2020, 1, 1)]).replace(frame=frame)
    (back,) = text_relations(text_of(points), "f")
    assert back.frame.clock == frame.clock
