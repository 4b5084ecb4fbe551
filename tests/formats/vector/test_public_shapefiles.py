"""The test files of other shapefile libraries, through the commands."""

import datetime as dt
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import shapely

from stdb_formats import archive, shapefile
from stdb_formats.columns import to_list
from stdb_formats.records import Decoding
from tests.formats.vector.support import by_fiona, exact, read_one, typed
from tests.support import SHARED, shared

FOLDER = SHARED / "shapefiles"


def cases(*patterns):
    """Name the files, or one that is absent so that the test skips with its reason."""
    found = [path for pattern in patterns for path in sorted(FOLDER.glob(pattern))]
    return [str(path.relative_to(FOLDER)) for path in found] or ["mbostock"]


def layers_of(name):
    path = shared(f"shapefiles/{name}")
    return path, (archive if path.suffix == ".zip" else shapefile).read(path, Decoding())


@pytest.mark.parametrize("between", ["via.gpkg", "via.mlpq"])
@pytest.mark.parametrize("name", cases("*/*.shp", "*/*.zip"))
def test_a_shapefile_comes_back(cli, name, between):
    path, layers = layers_of(name)
    cli("convert", path, between)
    for layer in layers:
        cli("convert", f"{between}:{layer.name}" if layers[1:] else between, "a.shp", "--overwrite")
        back = read_one(shapefile, Path("a.shp"))
        assert typed(back.columns) == typed(layer.columns)
        assert exact(back.shapes) == exact(layer.shapes)
        assert (back.crs is None) == (layer.crs is None)


@pytest.mark.parametrize("name", cases("*/*.shp"))
def test_valid_shapes_are_read_as_fiona_reads_them(name, tmp_path):
    path, (layer,) = layers_of(name)
    shutil.copy(path, tmp_path / "a.shp")
    with pytest.importorskip("fiona").Env(SHAPE_RESTORE_SHX="YES"):
        theirs = shapely.force_2d(by_fiona(tmp_path / "a.shp")[0])
    valid = shapely.is_valid(theirs) & (shapely.get_type_id(theirs) < 7) | shapely.is_missing(
        theirs
    )
    assert exact(shapely.force_2d(layer.shapes[valid])) == exact(theirs[valid])


@pytest.mark.parametrize("name", cases("mbostock/*.shp"))
def test_mbostock_cases_match_their_geojson(name):
    path, (layer,) = layers_of(name)
    features = json.loads(path.with_suffix(".json").read_bytes())["features"]
    shapes = [each["geometry"] and shapely.geometry.shape(each["geometry"]) for each in features]
    assert shapely.to_wkb(shapely.force_2d(layer.shapes)).tolist() == (
        shapely.to_wkb(np.array(shapes, dtype=object)).tolist()
    )
    # The expected files leave out nulls and GDAL's FID field, and spell dates as dBase does.
    columns = {name: to_list(column) for name, column in layer.columns.items() if name != "FID"}
    for row, feature in enumerate(features):
        found = {name: values[row] for name, values in columns.items() if values[row] is not None}
        spelled = {k: f"{v:%Y%m%d}" if isinstance(v, dt.date) else v for k, v in found.items()}
        assert spelled == {k: v for k, v in feature["properties"].items() if v is not None}
