"""Edge D from a store as from text, at a level of z, and a region per tuple."""

import numpy as np
import pytest
import shapely

import stdb
from tests.support import EXAMPLES


def ramp(axes):
    """Sample x + 2y + 3z + t at the corners of a box of side 2, and at a site inside it."""
    corners = np.stack(np.meshgrid(*[[0, 2]] * len(axes)), -1).reshape(-1, len(axes))
    inner = np.full((2, len(axes)), 0.7)
    inner[:, -1] = 0, 2
    columns = dict(zip(axes, np.vstack([corners, inner]).T, strict=True))
    slopes = {"x": 1, "y": 2, "z": 3, "t": 1}
    return stdb.PointRelation(**columns, v=sum(slopes[a] * each for a, each in columns.items()))


def kept(relation, path):
    stdb.write(relation, path, **({"dialect": "extended"} if path.suffix == ".mlpq" else {}))
    return stdb.read(path)


@pytest.mark.parametrize("name", ["cells.gpkg", "cells.mlpq"])
def test_nearest_cells_stay_apart(cli, name):
    cli("convert", EXAMPLES / "uv_filter.csv", name, "--to", "constraints", "--method", "nearest")
    cli("convert", name, "cells.geojson", "--to", "regions")
    regions = stdb.read("cells.geojson")
    for x, y, value in [(2, 1, 0.9), (2, 14, 0.5), (25, 14, 0.3), (25, 1, 0.8)]:
        assert regions.columns["r"][shapely.intersects_xy(regions.shapes, x, y)].tolist() == [value]
    assert len(regions) == 4


@pytest.mark.parametrize("name", ["s.gpkg", "s.mlpq"])
@pytest.mark.parametrize("approach", ["extension", "reduction"])
def test_a_surface_in_four_dimensions_is_cut_at_z(tmp_path, name, approach):
    surface = kept(stdb.to_constraints(ramp("xyzt"), approach=approach), tmp_path / name)
    regions = stdb.to_regions(surface, time=1, z=0.5)
    assert shapely.area(regions.shapes) == pytest.approx([4])
    assert regions.columns["v"] == pytest.approx([1 + 2 + 1.5 + 1])
    half = stdb.RegionRelation(shapes=np.array([shapely.box(0, 0, 1, 2)]), columns={})
    assert stdb.to_regions(surface, time=1, z=0.5, zones=half).table.columns["v"] == pytest.approx(
        5
    )
    for z, message in [(None, "varies with z"), (9, "no tuple at z = 9")]:
        with pytest.raises(stdb.StdbError, match=message):
            stdb.to_regions(surface, time=1, z=z)


@pytest.mark.parametrize("name", ["s.gpkg", "s.mlpq"])
@pytest.mark.parametrize("approach", ["extension", "reduction"])
@pytest.mark.parametrize("time", [0, 0.5])
def test_a_region_per_tuple_tiles_the_slice(tmp_path, name, approach, time):
    surface = kept(stdb.to_constraints(ramp("xyt"), approach=approach), tmp_path / name)
    regions = stdb.to_regions(surface, time=time, triangles=True)
    assert len(regions) == 4 if time == 0 or approach == "reduction" else len(regions) > 4
    assert shapely.area(regions.shapes).sum() == pytest.approx(4)
    assert shapely.union_all(regions.shapes).area == pytest.approx(4)
    middles = shapely.get_coordinates(shapely.centroid(regions.shapes))
    assert regions.columns["v"] == pytest.approx(middles @ [1, 2] + time)


def test_a_solid_is_cut_at_z(cli):
    source = f"{EXAMPLES / 'exposure.mlpq'}:County"
    cli("convert", source, "cut.geojson", "--to", "regions", "--z", 2.5)
    assert stdb.read("cut.geojson").shapes[0].equals(shapely.box(2.5, 1.25, 3.5, 1.75))
    with pytest.raises(stdb.StdbError, match="no z axis"):
        stdb.to_regions(stdb.to_constraints(ramp("xyt")), time=1, z=1)
