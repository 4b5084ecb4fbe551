"""Random layers through each format, read back by stdb and by Fiona."""

import datetime as dt
import math
import tempfile
from pathlib import Path

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from stdb_formats import archive, gdal, geojson, shapefile
from stdb_formats.columns import as_column, to_list
from stdb_formats.records import Layer
from tests.formats.vector.support import by_fiona, exact, read_one, typed

FORMATS = {".shp": shapefile, ".zip": archive, ".geojson": geojson, ".fgb": gdal}
WORDS = st.text("aZ9_ é日\U0001f30d\"'\\=<", min_size=1, max_size=20).map(lambda s: f"w{s}w")
VALUES = {
    "integer": st.integers(-(10**17) + 1, 10**17),
    "real": st.floats(allow_nan=False, allow_infinity=False),
    "boolean": st.booleans(),
    "text": WORDS,
    "date": st.dates(),
    "datetime": st.datetimes().map(lambda t: t.replace(microsecond=t.microsecond // 1000 * 1000)),
}


def star(rng, x, y, radius):
    """A ring of 8 to 12 vertices that holds the disc of half the radius, in either direction."""
    angles = np.linspace(0, 2 * math.pi, rng.integers(8, 13), endpoint=False)
    radii = rng.uniform(0.6, 1, len(angles)) * radius
    ring = np.column_stack([x + radii * np.cos(angles), y + radii * np.sin(angles)])
    return ring[:: rng.choice([1, -1])]


def random_shape(rng, family, with_z):
    def ring(x, y, radius):
        plan = star(rng, x, y, radius)
        return np.column_stack([plan, rng.normal(size=len(plan))]) if with_z else plan

    x, y = rng.uniform(-80, 80, 2)
    rings = [ring(x + 3 * part, y, 1) for part in range(rng.integers(1, 4))]
    match family:
        case "point":
            return shapely.Point(rings[0][0])
        case "multipoint":
            return shapely.MultiPoint(rings[0])
        case "line":
            return shapely.MultiLineString(rings) if rings[1:] else shapely.LineString(rings[0])
    polygons = [shapely.Polygon(each) for each in rings]
    if rng.random() < 0.5:
        polygons[0] = shapely.Polygon(rings[0], [ring(x, y, 0.4)])
        polygons += [shapely.Polygon(ring(x, y, 0.1))] * rng.integers(2)  # an island in the hole
    return shapely.MultiPolygon(polygons) if polygons[1:] else polygons[0]


@st.composite
def layers(draw):
    """Layers whose first row has no nulls, so that every format can tell the types."""
    count, rng = draw(st.integers(1, 5)), np.random.default_rng(draw(st.integers(0, 2**32)))
    family = draw(st.sampled_from(["point", "multipoint", "line", "polygon", "polygon"]))
    with_z = draw(st.booleans())
    shapes = np.array([random_shape(rng, family, with_z) for _ in range(count)])
    shapes[1:][rng.random(count - 1) < 0.2] = None
    columns = {}
    for name in draw(st.lists(WORDS, min_size=1, max_size=4, unique_by=str.casefold)):
        kind = draw(st.sampled_from(list(VALUES)))
        rest = st.lists(st.none() | VALUES[kind], min_size=count - 1, max_size=count - 1)
        columns[name] = as_column([draw(VALUES[kind]), *draw(rest)], kind)
    return Layer("made_up", columns, shapes, "EPSG:4326")


def parts(shapes):
    return [exact(shapely.get_parts(shapely.normalize(shape))) for shape in shapes]


def like(found, expected):
    """Fiona gives dates and times as text, with the seconds in single precision."""
    if isinstance(expected, dt.date):
        moment = dt.datetime.fromisoformat(found).replace(tzinfo=None)
        moment += dt.timedelta(microseconds=round(moment.microsecond, -3) - moment.microsecond)
        return moment if isinstance(expected, dt.datetime) else moment.date()
    return found


@pytest.mark.parametrize("suffix", FORMATS)
@given(layer=layers())
def test_a_layer_comes_back(suffix, layer):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"a{suffix}"
        FORMATS[suffix].write(layer, path)
        back = read_one(FORMATS[suffix], path)
        shapes, rows, _ = by_fiona(f"zip://{path}" if suffix == ".zip" else path)
    assert list(typed(back.columns).items()) == list(typed(layer.columns).items())
    assert parts(back.shapes) == parts(shapes) == parts(layer.shapes)
    for row, expected in zip(
        rows, zip(*map(to_list, layer.columns.values()), strict=True), strict=True
    ):
        assert tuple(map(like, row.values(), expected)) == expected
