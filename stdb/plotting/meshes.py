"""The style ``mesh`` where it is not a map: all the tetrahedra, as a frame of wires."""

import itertools

import numpy as np
from matplotlib.colors import Colormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Line3DCollection

from stdb.plotting.painting import add_colour_bar, new_figure, set_title
from stdb.plotting.scene import Scene
from stdb.relations.mesh_field import MeshField
from stdb.relations.times import spell_time
from stdb_formats.notes import counted

_MOST_TETRAHEDRA = 2_000  # more are a blur, and a cut through them shows more


def few_tetrahedra(scene: Scene) -> MeshField | None:
    """Return the mesh of a field over three axes, if it can be made out as a whole."""
    if scene.field is None or len(scene.field.domain.axes) != 3 or scene.error or scene.odds:
        return None
    mesh = MeshField.of(scene.field)
    return mesh if mesh and len(mesh.simplices) <= _MOST_TETRAHEDRA else None


def tetrahedra_figure(scene: Scene, mesh: MeshField, palette: Colormap) -> Figure:
    """Draw each edge and vertex in the colour of its value, with time or z upwards."""
    ends = mesh.simplices[:, list(itertools.combinations(range(4), 2))].reshape(-1, 2)
    edges = np.unique(np.sort(ends, axis=1), axis=0)
    scale = scene.look.scale(palette, [mesh.values])
    figure = new_figure(7.5, 6, counted(len(mesh.simplices), "tetrahedron", "tetrahedra"))
    axes = figure.add_subplot(projection="3d")
    colours = scale.to_rgba(mesh.values[edges].mean(axis=1))
    axes.add_collection3d(Line3DCollection(mesh.vertices[edges], colors=colours, linewidths=0.7))
    axes.scatter(*mesh.vertices.T, c=scale.to_rgba(mesh.values), s=14, depthshade=False)
    for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        axis.set_pane_color("white")
    axes.set(xlabel="x", ylabel="y")
    axes.set_box_aspect(None, zoom=0.88)
    if mesh.domain.axes[2] == "t":
        times = mesh.times[:: -(-len(mesh.times) // 5)]
        axes.set_zticks(times, [spell_time(time, scene.frame) for time in times], ha="left")
    else:
        axes.set(zlabel="z")
    add_colour_bar(figure, [axes], scene, scale, [mesh.values])
    set_title(figure, scene.title(None))
    return figure
