"""The interactive viewer: one HTML file that holds its data, script and style."""

import base64
import html
import json
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any, cast

import numpy as np
import shapely
from matplotlib.colors import Normalize
from numpy.typing import ArrayLike

from stdb.geometry.arrays import Floats, Shapes
from stdb.plotting.look import extremes
from stdb.plotting.pictures import Picture, Reel
from stdb.relations.mesh_field import MeshField
from stdb_formats.atomic import replacing
from stdb_formats.shapes import single_parts

_SCRIPTS = ("layers.js", "map.js", "series.js", "viewer.js")
_SIDE = 1000.0  # the view's longer side, in the map units that the scripts work in
_DETAIL = 0.02  # map units; finer bends of an outline are left out
_GRID_NODES, _FRAME_NODES = 1_400_000, 250_000  # in all, which makes 3.7 MB, and at one time
_MOST_SIMPLICES = 300_000
_MOST_SITES = 5_000
_NO_VALUE = 2**16 - 1


def viewer_pixels(times: int) -> int:
    """How many nodes each time's grid may have."""
    return min(_FRAME_NODES, _GRID_NODES // times)


def write_viewer(reel: Reel, path: Path) -> None:
    """Write the viewer of a reel that has one picture per time."""
    sources = files(__name__)
    page = Template(sources.joinpath("page.html").read_text("utf-8")).substitute(
        title=html.escape(reel.scene.heading),
        style=sources.joinpath("viewer.css").read_text("utf-8"),
        script="\n".join(sources.joinpath(name).read_text("utf-8") for name in _SCRIPTS),
        data=json.dumps(_data(reel)).replace("<", r"\u003c"),  # so no text can end the element
    )
    with replacing(path) as draft:
        draft.write_text(page, "utf-8")


def _data(reel: Reel) -> dict[str, Any]:
    scene, pictures = reel.scene, [picture for (picture,) in reel.pictures]
    palette, corner, units = reel.scale.cmap, *_map_units(reel)
    sites = np.empty((0, 2)) if scene.samples is None else scene.samples.sites[:, :2]
    if scene.clip is not None:
        sites = sites[scene.clip.holds(*sites.T)]
    outlines = np.empty(0, object) if scene.outlines is None else scene.outlines
    return {
        "title": scene.heading,
        "label": scene.label,
        "caption": scene.caption,
        "names": [relation.name for relation in scene.relations],
        "times": [picture.time or 0.0 for picture in pictures],
        "moments": [", ".join(scene.labels(each.time, each.z)) for each in pictures],
        "corner": corner.tolist(),
        "units": units.tolist(),
        "size": _mapped(reel, np.array([reel.view[2], reel.view[1]])).tolist(),
        **_scale(reel),
        "clip": scene.clip and _shapes(reel, np.array([scene.clip.shape])),
        "colours": _packed(palette(np.arange(palette.N), bytes=True), "u1"),
        "sites": _packed(_mapped(reel, sites if len(sites) <= _MOST_SITES else sites[:0]), "f4"),
        "outlines": _shapes(reel, outlines[shapely.intersects(outlines, shapely.box(*reel.view))]),
        "layer": _layer(reel, pictures),
    }


def _scale(reel: Reel) -> dict[str, Any]:
    """The values at which one colour gives way to the next, and those that the key names."""
    look, norm, count = reel.scene.look, cast(Normalize, reel.scale.norm), reel.scale.cmap.N
    if look.levels:
        return {"breaks": look.levels, "bands": look.band_names}
    breaks, ticks = norm.inverse(np.arange(1, count) / count), norm.inverse(np.array([0, 0.5, 1]))
    return {"breaks": breaks.tolist(), "bands": [], "ticks": ticks.tolist()}


def _map_units(reel: Reel) -> tuple[Floats, Floats]:
    """The north-west corner, and the map units per unit of x and y. They run south."""
    west, south, east, north = reel.view
    side = max(east - west, (north - south) * reel.stretch)
    return np.array([west, north]), np.array([1, -reel.stretch]) * _SIDE / side


def _mapped(reel: Reel, places: Floats) -> Floats:
    corner, units = _map_units(reel)
    return (places - corner) * units


def _layer(reel: Reel, pictures: list[Picture]) -> dict[str, Any]:
    if pictures[0].image is None:
        return _shape_layer(reel, pictures)
    mesh = MeshField.of(reel.scene.field) if reel.scene.field else None
    if mesh and pictures[0].z is None and len(mesh.simplices) <= _MOST_SIMPLICES:
        return _mesh_layer(reel, mesh)
    images = np.array([picture.image for picture in pictures], dtype=np.float64)
    grid = {"kind": "grid", "shape": images.shape[1:]}
    low, high = extremes([images])
    # Equal steps would lose the small values of a logarithmic scale, and move values across levels.
    if reel.scene.look.log or reel.scene.look.levels or low == high:
        return grid | {"levels": _packed(images, "f4")}
    resolution = (high - low) / (_NO_VALUE - 1)
    levels = np.nan_to_num((images - low) / resolution, nan=_NO_VALUE)
    return grid | {"levels": _packed(levels.round(), "u2"), "low": low, "resolution": resolution}


def _mesh_layer(reel: Reel, field: MeshField) -> dict[str, Any]:
    """The mesh itself, so that the viewer's values are exact at any zoom."""
    places, simplices, values = _mapped(reel, field.vertices[:, :2]), field.simplices, field.values
    if "t" in field.domain.axes:
        vertices = np.column_stack([places, field.vertices[:, 2], values])
    else:  # raise a tetrahedron on each triangle, so that the script knows one kind of cell
        layers = [np.column_stack([places, np.full(len(values), t), values]) for t in (0.0, 1.0)]
        vertices = np.vstack(layers)
        simplices = np.column_stack([simplices, simplices[:, 0] + len(values)])
    return {
        "kind": "mesh",
        "vertices": _packed(vertices, "f8"),
        "simplices": _packed(simplices, "u2" if len(vertices) <= 2**16 else "u4"),
    }


def _shape_layer(reel: Reel, pictures: list[Picture]) -> dict[str, Any]:
    """Each distinct shape once, and for each time the numbers and values of those in it."""
    shapes = np.concatenate([picture.shapes for picture in pictures])
    identities = np.fromiter(map(id, shapes), np.uint64, len(shapes))
    _, first, numbers = np.unique(identities, return_index=True, return_inverse=True)
    return {
        "kind": "shapes",
        "shapes": _shapes(reel, shapes[first]),
        "starts": np.cumsum([0, *(len(picture.shapes) for picture in pictures)]).tolist(),
        "numbers": _packed(numbers, "u4"),
        "values": _packed(np.concatenate([picture.values for picture in pictures]), "f8"),
    }


def _shapes(reel: Reel, shapes: Shapes) -> dict[str, Any]:
    """Shapes as strands: rings, lines and single points."""
    mapped = shapely.transform(shapes, lambda places: _mapped(reel, places))
    parts, owners = single_parts(shapely.simplify(mapped, _DETAIL))
    dimensions = shapely.get_dimensions(parts)
    strands, part = single_parts(np.where(dimensions == 2, shapely.boundary(parts), parts))
    return {
        "count": len(shapes),
        "coordinates": _packed(shapely.get_coordinates(strands), "f4"),
        "lengths": _packed(shapely.get_num_coordinates(strands), "u4"),
        "owners": _packed(owners[part], "u4"),
        "dimensions": _packed(dimensions[part], "u1"),
    }


def _packed(array: ArrayLike, dtype: str) -> list[str]:
    return [dtype, base64.b64encode(np.asarray(array).astype(f"<{dtype}").tobytes()).decode()]
