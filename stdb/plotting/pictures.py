"""A scene at given times and levels, as pixels, shapes and dots."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import shapely
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap

from stdb.analysis.clip import Clip
from stdb.analysis.sweep import sweep, time_blocks
from stdb.converters.dissolve import Merger
from stdb.geometry.arrays import Bounds, Floats, Shapes
from stdb.geometry.ragged import owners_of
from stdb.plotting.colours import category_scale
from stdb.plotting.scene import Scene, moves
from stdb.relations.base import Relation
from stdb.relations.constraints import ConstraintRelation
from stdb.relations.field import Field
from stdb.relations.points import PointRelation
from stdb.relations.region_triangles import RegionCells
from stdb.relations.regions import RegionRelation
from stdb.relations.times import held_times, spell_time
from stdb_formats.errors import StdbError
from stdb_formats.notes import counted, note, progress

_MARGIN = 0.03  # around the data, as a share of its longer side
_FLATTEST = 0.25  # the least ratio of a view's sides
_MOST_DOTS = 5_000  # more would hide the field


@dataclass(frozen=True, eq=False)
class Picture:
    """One time and level of a scene. NaN stands for no value."""

    time: float | None
    z: float | None
    image: Floats | None = None  # north-up over the view: the field at each pixel's centre
    shapes: Shapes = field(default_factory=lambda: np.empty(0, object))
    values: Floats = field(default_factory=lambda: np.empty(0))  # or relation numbers, per shape
    dots: Floats = field(default_factory=lambda: np.empty((0, 3)))  # x, y and value
    layer: str | None = None  # which of several quantiles or probabilities it shows
    triangles: Shapes | None = None  # of the mesh, to outline

    @property
    def is_blank(self) -> bool:
        shown = [self.values, self.dots[:, 2]] if self.image is None else [self.image]
        return all(np.isnan(part).all() for part in shown)


class Reel(NamedTuple):
    """The pictures of a plot, a list of levels per time, with their common view and colours."""

    scene: Scene
    pictures: list[list[Picture]]
    view: Bounds
    scale: ScalarMappable

    @property
    def stretch(self) -> float:
        """How much longer a unit of y is than one of x."""
        return _stretch(self.scene, self.view)

    @property
    def values(self) -> list[Floats]:
        """All that its colours stand for."""
        return _values(self.pictures)


def shoot(
    scene: Scene,
    times: Sequence[float | None],
    levels: Sequence[float | None],
    palette: Colormap,
    pixels: int | None,
) -> Reel:
    """Make the pictures. ``pixels`` is the size of each image; with None, only sites are valued."""
    if scene.field is None:
        pictures = [[_shape_picture(scene.relations, time)] for time in times]
        pictures = _arranged(scene, pictures)
        shapes = np.concatenate([picture.shapes for (picture,) in pictures])
        view = _padded(scene, scene.clip.bounds if scene.clip else shapely.total_bounds(shapes))
        scale = category_scale(len(scene.relations), palette if scene.ordered else None)
        return Reel(scene, pictures, view, scale)

    if (bounds := scene.clip.bounds if scene.clip else scene.field.bounds) is None:
        raise scene.field.domain.unbounded()
    view = _padded(scene, bounds)
    if regions := scene.field.exact_regions():
        pictures = [[_choropleth(regions, time)] for time in times]
    elif scene.terraces is not None:
        pictures = [[picture] for picture in _terraces(scene.terraces, scene.name, times)]
    elif pixels is None:
        pictures = [[picture] for picture in _at_sites(scene, scene.field, times)]
    else:
        layers = [_images(scene, scene.field, view, pixels, times, z) for z in levels]
        pictures = [list(itertools.chain(*stack)) for stack in zip(*layers, strict=True)]
    if scene.shows_mesh:
        pictures = [[_meshed(each, scene.field, view) for each in stack] for stack in pictures]
    pictures = _arranged(scene, pictures)
    values = [np.array([0.0, 1.0])] if scene.shows_chances else _values(pictures)
    return Reel(scene, pictures, view, scene.look.scale(palette, values))


def _values(pictures: list[list[Picture]]) -> list[Floats]:
    return [
        part
        for stack in pictures
        for picture in stack
        for part in (picture.image, picture.values, picture.dots[:, 2])
        if part is not None
    ]


def _meshed(picture: Picture, source: Field, view: Bounds) -> Picture:
    fixed = [each for each in (picture.z, picture.time) if each is not None]
    if (triangles := source.exact_slice(fixed, view)) is None:
        raise StdbError(
            f"{source.domain.name} is not linear, so it has no mesh to draw; --method shape has one"
        )
    return replace(picture, triangles=shapely.polygons(triangles[..., :2]))


def _arranged(scene: Scene, pictures: list[list[Picture]]) -> list[list[Picture]]:
    """Cut pictures to the clip, and put their small shapes above the large ones."""
    if scene.clip is not None:
        pictures = _clipped(pictures, scene.clip)
    _check_blanks(scene, pictures)
    return [[_small_last(picture) for picture in stack] for stack in pictures]


def _small_last(picture: Picture) -> Picture:
    order = np.argsort(-shapely.area(picture.shapes), kind="stable")
    return replace(picture, shapes=picture.shapes[order], values=picture.values[order])


def _clipped(pictures: list[list[Picture]], clip: Clip) -> list[list[Picture]]:
    # A shape that many pictures show is cut once, and stays one object, which the viewer relies on.
    distinct = {id(shape): shape for stack in pictures for each in stack for shape in each.shapes}
    cut = dict(zip(distinct, clip.cut(np.array([*distinct.values()], object)), strict=True))

    def clipped(picture: Picture) -> Picture:
        shapes = np.array([cut[id(shape)] for shape in picture.shapes], object)
        kept = ~shapely.is_missing(shapes)
        return replace(
            picture,
            shapes=shapes[kept],
            values=picture.values[kept],
            dots=picture.dots[clip.holds(*picture.dots.T[:2])],
            triangles=None if picture.triangles is None else clip.cut(picture.triangles),
        )

    return [[clipped(picture) for picture in stack] for stack in pictures]


def _check_blanks(scene: Scene, pictures: list[list[Picture]]) -> None:
    blank = [stack[0] for stack in pictures if all(picture.is_blank for picture in stack)]
    if len(blank) == len(pictures):
        where = " at " + ", ".join(labels) if (labels := scene.labels(blank[0].time)) else ""
        others = " or the other times" if len(blank) > 1 else ""
        where = where if scene.clip is None else f" within --clip{where}"
        raise StdbError(f"{scene.name} has nothing to draw{where}{others}{scene.span}")
    if blank:
        first = spell_time(blank[0].time or 0.0, scene.frame)
        note(f"there is nothing to draw at {counted(len(blank), 'time')}, the first being {first}")


def _stretch(scene: Scene, box: Sequence[float]) -> float:
    latitude = (box[1] + box[3]) / 2
    return 1 / max(math.cos(math.radians(latitude)), 0.1) if scene.frame.geographic else 1.0


def _padded(scene: Scene, box: Sequence[float]) -> Bounds:
    units = np.array([1.0, _stretch(scene, box)])
    low, high = np.array(box[:2]), np.array(box[2:])
    sides = (high - low) * units
    longer = sides.max() or 1.0
    half = (np.maximum(sides, _FLATTEST * longer) / 2 + _MARGIN * longer) / units
    (west, south), (east, north) = (((low + high) / 2 + side).tolist() for side in (-half, half))
    if scene.frame.geographic and max(-box[1], box[3]) <= 90:
        south, north = max(south, -90), min(north, 90)
    return west, south, east, north


def _images(
    scene: Scene,
    source: Field,
    view: Bounds,
    pixels: int,
    times: Sequence[float | None],
    z: float | None,
) -> Iterator[list[Picture]]:
    west, south, east, north = view
    tallness = (north - south) * _stretch(scene, view) / (east - west)
    columns, rows = (max(2, round(math.sqrt(pixels * r))) for r in (1 / tallness, tallness))
    x = west + (np.arange(columns) + 0.5) * (east - west) / columns
    y = north - (np.arange(rows) + 0.5) * (north - south) / rows
    lattice = np.meshgrid(x, y) if z is None else np.meshgrid(x, y, z)
    places = np.column_stack([axis.ravel() for axis in lattice])
    inside = scene.clip.holds(x, y[:, None]) if scene.clip else np.full((rows, columns), True)
    if not inside.any():
        raise StdbError("the polygons of --clip are too thin, or too far apart, to fill a pixel")
    blocks = time_blocks(places[inside.ravel()], None if times[0] is None else np.array(times))

    def image(values: Floats) -> np.ndarray:
        whole = np.full((rows, columns), np.nan, np.float32)
        whole[inside] = values
        return whole

    steps = (
        {layer: images[step] for layer, images in shown.items()}
        for shown in map(scene.shown, sweep(source, blocks))
        for step in range(min(map(len, shown.values())))
    )
    for time, images in zip(times, progress(steps, "drawing", len(times)), strict=True):
        dots = _dots(scene, Picture(time, z))
        yield [
            Picture(time, z, image(each), dots=dots, layer=name) for name, each in images.items()
        ]


def _at_sites(scene: Scene, source: Field, times: Sequence[float | None]) -> Iterator[Picture]:
    """The samples of each time, or failing those the estimates at all the sites."""
    samples = scene.samples
    points = source.key_points() if samples is None else samples.points
    sites = np.unique(points[:, : -1 if scene.frame.time else None], axis=0)
    for time in times:
        sampled = points[:0] if samples is None else points[points[:, -1] == time]
        places = sampled[:, :-1] if sampled.size else sites
        (result,) = sweep(source, time_blocks(places, None if time is None else np.array([time])))
        yield Picture(
            time, None, dots=np.column_stack([places[:, :2], scene.shown(result)[None][0]])
        )


def _dots(scene: Scene, picture: Picture) -> Floats:
    """The samples in a picture, or failing those the sites, with no value."""
    if (samples := scene.samples) is None:
        return picture.dots
    now = slice(None) if picture.time is None else samples.points[:, -1] == picture.time
    dots = np.column_stack([samples.points[now, :2], samples.values[now]])
    if not dots.size:
        dots = np.column_stack([samples.sites[:, :2], np.full(len(samples.sites), np.nan)])
    if scene.error or scene.shows_chances or picture.z is not None:
        dots[:, 2] = np.nan
    return dots if len(dots) <= _MOST_DOTS else picture.dots


def _choropleth(regions: RegionCells, time: float | None) -> Picture:
    values = regions.values(time)
    # Cells of other times' diagrams are no part of this map, but a region with no value is.
    shown = ~np.isnan(values) | (len(values) == len(regions.relation) and _is_fixed(regions))
    shown &= ~shapely.is_missing(regions.shapes)
    drawn = np.flatnonzero(shown)[::-1]  # where regions overlap, the first gives the value
    return Picture(time, None, shapes=regions.shapes[drawn], values=values[drawn])


def _terraces(
    tuples: ConstraintRelation, value: str, times: Sequence[float | None]
) -> Iterator[Picture]:
    merger = Merger(tuples, None)
    for time in progress(times, "drawing", len(times)):
        regions = merger.at(time)[::-1]
        shapes = np.array([region.shape for region in regions], dtype=object)
        values = np.array([region.attributes[value] for region in regions], dtype=float)
        yield Picture(time, None, shapes=shapes, values=values)


def _is_fixed(regions: RegionCells) -> bool:
    return regions.relation.kind == "regions" and not moves(regions.relation)


def _shape_picture(relations: Sequence[Relation], time: float | None) -> Picture:
    parts = [_shapes_at(relation, time) for relation in relations]
    shapes = np.concatenate(parts)
    numbers = owners_of(parts).astype(float)
    drawn = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    return Picture(time, None, shapes=shapes[drawn], values=numbers[drawn])


def _shapes_at(relation: Relation, time: float | None) -> Shapes:
    if isinstance(relation, PointRelation):
        return relation.shapes
    if isinstance(relation, RegionRelation):
        if not moves(relation):
            return relation.shapes
        return relation.shapes[
            held_times(relation.columns[relation.roles.t or ""], relation.frame) == time
        ]
    assert isinstance(relation, ConstraintRelation)
    regions = Merger(relation, None).at(time if moves(relation) else None)
    return np.array([region.shape for region in regions], dtype=object)
