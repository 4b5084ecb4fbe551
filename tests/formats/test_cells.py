import datetime as dt

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from stdb_formats import cells
from stdb_formats.columns import as_column, column_type, to_list
from stdb_formats.errors import StdbError
from stdb_formats.records import Decoding, Layer
from tests.support import SAMPLES

TRIANGLE = shapely.Polygon([(0, 0), (4, 0), (4, 3)])
VALUES = [
    st.integers(-(2**63), 2**63 - 1),
    st.floats(allow_nan=False),
    st.booleans(),
    st.dates(),
    st.datetimes(),
    st.text(),
    st.binary(),
]


def read(tmp_path, text):
    (tmp_path / "f.cells").write_text(text)
    return cells.read(tmp_path / "f.cells", Decoding())[0]


def test_spelling(tmp_path):
    holed = shapely.Polygon([(0, 0), (9, 0), (9, 9)], [[(5, 1), (8, 1), (8, 4.5)]])
    shapes = np.array([shapely.MultiPolygon([holed, TRIANGLE]), None])
    columns = {"name": as_column(['a";', None]), "first day": as_column([dt.date(1999, 1, 2)] * 2)}
    cells.write(Layer("f", columns, shapes, "EPSG:32616"), tmp_path / "f.cells")
    assert (tmp_path / "f.cells").read_text().splitlines() == [
        r'(0.0 0.0, 9.0 0.0, 9.0 9.0) (5.0 1.0, 8.0 1.0, 8.0 4.5) name="a\";", '
        '"first day"=1999-01-02 @crs="EPSG:32616";',
        "+ (0.0 0.0, 4.0 0.0, 4.0 3.0);",
        '() name=null, "first day"=1999-01-02.',
    ]
    (back,) = cells.read(tmp_path / "f.cells", Decoding())
    assert (back.crs, list(back.shapes)) == ("EPSG:32616", list(shapes))


@given(st.dictionaries(st.text(), st.one_of(VALUES), max_size=5))
def test_values_and_types_come_back(tmp_path_factory, row):
    path = tmp_path_factory.getbasetemp() / "values.cells"
    columns = {name: as_column([None, value]) for name, value in row.items()}
    cells.write(Layer("f", columns, np.array([TRIANGLE] * 2)), path)
    (back,) = cells.read(path, Decoding())
    assert [(name, column_type(c), to_list(c)) for name, c in back.columns.items()] == [
        (name, column_type(c), to_list(c)) for name, c in columns.items()
    ]


def test_counties_by_the_command_line(cli):
    import fiona

    cli("convert", SAMPLES / "illinois_counties.shp", "counties.cells")
    cli("convert", "counties.cells", "back.shp")
    with fiona.open(SAMPLES / "illinois_counties.shp") as before, fiona.open("back.shp") as after:
        assert after.crs == before.crs
        assert [(f.geometry.coordinates, dict(f.properties)) for f in after] == [
            (f.geometry.coordinates, dict(f.properties)) for f in before
        ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("(0 0, 1 0, 1 1) a=1;\n", "line 1: .*cut short"),
        ("(0 0, 1 0, 1 1).\n\n(0 0, 1 0, 1 1).", "line 1: the line must end with ';'"),
        ("();\n(0 0, 1 0).", "line 2: a ring is three or more"),
        ("(0 0, 1 0, 1 nan).", "not finite"),
        ("+ (0 0, 1 0, 1 1).", "there is none"),
        ("() a=word.", "text goes in double quotes"),
        ("() a=1, a=2.", "given twice"),
        ("() 12.", "expected name=value at column 3"),
    ],
)
def test_errors(tmp_path, text, message):
    with pytest.raises(StdbError, match=message):
        read(tmp_path, text)


def test_what_it_cannot_hold(tmp_path, caplog):
    with pytest.raises(StdbError, match="only polygons"):
        cells.write(Layer("f", {}, np.array([shapely.Point(0, 0)])), tmp_path / "f.cells")
    cells.write(Layer("f", {}, np.array([shapely.force_3d(TRIANGLE)])), tmp_path / "f.cells")
    assert "Z and M of 1 shape" in caplog.text
    assert len(read(tmp_path, ".\n")) == 0
