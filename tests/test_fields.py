"""What a field says that it can do, and that its users ask nothing else."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest
import shapely

import stdb
from stdb.interpolation.settings import METHODS
from stdb.relations.field import Domain, Estimates
from stdb.relations.frame import Frame
from stdb.relations.wrapper import Wrapper

ROOT = Path(stdb.__file__).parent
TREES = {
    path.relative_to(ROOT).as_posix(): ast.parse(path.read_text(encoding="utf-8"))
    for path in ROOT.rglob("*.py")
}


def names_in(node):
    return {getattr(each, "id", None) or getattr(each, "attr", None) for each in ast.walk(node)}


def field_modules():
    """The module of each class that derives from Field."""
    classes = [
        (path, node)
        for path, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.ClassDef)
    ]
    found = {}
    for _ in range(6):
        for path, node in classes:
            if any(names_in(base) & {"Field", *found} for base in node.bases):
                found[node.name] = path
    return found


def asked_about(tree):
    """The classes and the texts that some code tests for."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and names_in(node.func) & {"isinstance", "issubclass"}:
            yield from names_in(node.args[1])
        elif isinstance(node, ast.MatchClass):
            yield from names_in(node.cls)
        elif isinstance(node, ast.Compare | ast.MatchValue):
            for side in ast.iter_child_nodes(node):
                for each in getattr(side, "elts", [side]):
                    if isinstance(each, ast.Constant):
                        yield each.value
                    elif isinstance(each, ast.Name):
                        yield each.id


def test_nothing_tests_for_the_class_of_a_field():
    modules = field_modules()
    assert {"MeshField", "KrigingField", "Wrapper"} <= modules.keys()
    found = [
        (path, name)
        for path, tree in TREES.items()
        for name in asked_about(tree)
        if modules.get(name, path) != path
    ]
    assert found == []


def names_a_method(node):
    """Other options have such words too, as --outside has "nearest"."""
    return re.search(r"""method(?![.\w])|methods""", ast.unparse(node))


def test_nothing_tests_for_the_name_of_a_method():
    own = {name: f"interpolation/{name}" for name in METHODS}
    found = [
        (path, name)
        for path, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Compare | ast.Match) and names_a_method(node)
        for name in asked_about(node)
        if isinstance(name, str) and not path.startswith(own.get(name, ""))
    ]
    assert found == []


def test_the_search_finds_each_way_to_ask():
    code = "isinstance(f, A | m.B)\ntype(f) is C\nm in ('idw',)\nmatch f:\n case D() | 'shape': ..."
    assert {"A", "B", "C", "D", "idw", "shape"} <= set(asked_about(ast.parse(code)))


class Ramp(stdb.Field):
    """All that a user has to write."""

    domain = Domain("v", Frame(), ("x", "y"), np.zeros(2), np.full(2, 10.0))

    def evaluate(self, points):
        return points[:, 0] + 2 * points[:, 1]


def boxes(*bounds):
    return stdb.RegionRelation(shapes=np.array([shapely.box(*each) for each in bounds]), columns={})


def test_a_field_with_only_a_domain_and_evaluate_works_everywhere(tmp_path):
    ramp, places = Ramp(), stdb.PointRelation(x=[1, 3], y=[2, 4])
    assert stdb.estimate(ramp, places).columns["estimate"].tolist() == [5, 11]
    grid = stdb.grid(ramp, res=5)
    np.testing.assert_allclose(np.squeeze(grid.values), grid.x + 2 * grid.y[:, None])
    assert stdb.contour(ramp, below=10).columns["area"] == pytest.approx([25])
    assert stdb.zonal(ramp, boxes((0, 0, 2, 4))).columns["mean"] == pytest.approx([5])
    assert stdb.query("Q(v) :- R(1, 2, v).", R=ramp).columns["v"].tolist() == [5]
    assert stdb.plot(ramp).axes[0].images[0].get_array().max() > 29
    stdb.plot(ramp, tmp_path / "ramp.html")
    assert (tmp_path / "ramp.html").stat().st_size


def stations(timed=True):
    """Some stations open late or close early, and those at the corners stay."""
    rng = np.random.default_rng(3)
    sites = np.vstack([[[0, 0], [10, 0], [10, 10], [0, 10]], rng.uniform(0, 10, (10, 2)).round(1)])
    if not timed:
        return stdb.PointRelation(x=sites[:, 0], y=sites[:, 1], v=rng.normal(20, 5, 14))
    x, y = sites.repeat(4, axis=0).T
    kept = (np.arange(56) < 16) | (rng.random(56) < 0.7)
    t = np.tile(np.arange(4.0), 14)
    return stdb.PointRelation(x=x[kept], y=y[kept], t=t[kept], v=rng.normal(20, 5, 56)[kept])


@pytest.mark.parametrize("changes", ["errors", "coverage", "values"])
def test_a_wrapper_forwards_what_still_holds(changes):
    class Same(Wrapper):
        def adjust(self, estimates, points):
            return Estimates(estimates.values + (changes == "values"))

    Same.changes = changes
    inner = stdb.interpolate(stations())
    field, step = Same(inner, extra=1), changes == "values"
    assert field.samples is inner.samples and field.settings == inner.settings | {"extra": 1}
    np.testing.assert_equal(field.leave_one_out().values, inner.leave_one_out().values + step)
    series = field.series(np.array([[2.0, 3.0], [4.0, 5.0]]))(np.array([0.5, 1.0, 2.0]))
    np.testing.assert_allclose(series.values[:, 1], inner.at(x=4, y=5, t=[0.5, 1, 2]) + step)
    assert (field.exact_slice([1.0]) is not None) == (changes == "errors")
    assert (field.exact_mesh() is not None) == (changes == "errors")


def assert_same(found, expected, rows=slice(None)):
    for name in ("mean", "min", "max", "integral", "covered", "area_above"):
        np.testing.assert_allclose(
            found.columns[name][rows], expected.columns[name][rows], rtol=1e-12, atol=0
        )


@pytest.mark.parametrize("when", [{"time": [0, 1.5]}, {"during": "0.5/3"}], ids=str)
@pytest.mark.parametrize("approach", ["extension", "reduction"])
def test_outside_leaves_zones_inside_the_hull_exact(approach, when, caplog):
    zones, options = boxes((1, 1, 4, 6), (5, 0, 10, 9)), {"approach": approach, "above": 20} | when
    found = stdb.zonal(stations(), zones, outside="nearest", **options)
    assert "triangles follow" not in caplog.text
    assert_same(found, stdb.zonal(stations(), zones, **options))


@pytest.mark.parametrize("method", ["shape", "idw", "natural"])
def test_zones_inside_the_hull_need_not_have_their_box_inside(method):
    points = stdb.PointRelation(x=[0, 10, 0, 3], y=[0, 0, 10, 3], v=[1, 2, 3, 7])
    zones, options = boxes((1, 7, 2, 7.5), (7, 1, 7.5, 2)), {"method": method, "above": 3}
    found = stdb.zonal(points, zones, outside="nearest", **options)
    assert_same(found, stdb.zonal(points, zones, **options))


@pytest.mark.parametrize("when", [{"time": 1.5}, {"during": "0.5/1.5"}], ids=str)
@pytest.mark.parametrize("approach", ["extension", "reduction"])
def test_a_zone_that_crosses_the_hull_is_exact_inside_it(approach, when):
    """Beyond this corner the nearest station is the corner's own, whose value is constant."""
    x, y = np.repeat([[0, 0], [10, 0], [0, 10], [4, 4]], 2, axis=0).T
    points = stdb.PointRelation(x=x, y=y, t=[0, 2] * 4, v=[5, 5, 1, 9, 2, 4, 30, 10])
    zones, options = boxes((-1, -1, 1, 1), (1, 1, 3, 3)), {"approach": approach} | when
    plain = stdb.zonal(points, zones, above=6, **options)
    found = stdb.zonal(points, zones, above=6, outside="nearest", **options)
    assert found.columns["covered"].tolist() == [1, 1]
    expected = (plain.columns["mean"][0] + 3 * 5) / 4, plain.columns["mean"][1]
    np.testing.assert_allclose(found.columns["mean"], expected, rtol=1e-12)


def test_a_hull_that_shrinks_briefly_is_filled():
    rows = [(x, y, t, 1.0) for x, y in [(0, 0), (4, 0), (0, 4)] for t in range(61)]
    rows += [(9, 9, t, 1.0) for t in (0, 30.5)] + [(9, 9.5, t, 1.0) for t in (30.6, 60)]
    points = stdb.PointRelation(**dict(zip("xytv", np.transpose(rows), strict=True)))
    options = {"approach": "reduction", "outside": "nearest", "during": "0/60"}
    found = stdb.zonal(points, boxes((4, 4, 5, 5)), **options).columns
    assert found["covered"].tolist() == [1] and found["integral"] == pytest.approx([60])


def test_bands_tile_the_box_across_the_hull():
    box = (-2, -2, 12, 12)
    bands = stdb.contour(stations(timed=False), levels=[18, 22], bbox=box, outside="nearest")
    assert shapely.is_valid(bands.shapes).all() and bands.columns["area"].sum() == pytest.approx(
        196
    )
    plain = stdb.contour(stations(timed=False), levels=[18, 22]).columns["area"]
    inside = shapely.intersection(bands.shapes, shapely.box(0, 0, 10, 10))
    np.testing.assert_allclose(shapely.area(inside), plain, rtol=1e-9)


@pytest.mark.parametrize("outside", ["null", "nearest"])
@pytest.mark.parametrize("method", ["shape", "idw", "natural"])
def test_leaving_one_out_beyond_the_hull_is_refitting(method, outside):
    points = stations(timed=False)
    field = stdb.interpolate(points, method=method, outside=outside)
    x, y = field.samples.points.T
    expected = []
    for row in range(len(x)):
        rest = {"x": x, "y": y, "v": field.samples.values}
        rest = stdb.PointRelation(**{name: np.delete(each, row) for name, each in rest.items()})
        expected.append(stdb.interpolate(rest, **field.settings).at(x=x[row], y=y[row]))
    np.testing.assert_allclose(field.leave_one_out().values, expected)
