"""Figures as image files, and stages as animations."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.colors import Colormap
from matplotlib.figure import Figure
from PIL import Image

from stdb.plotting.painting import DPI, Stage
from stdb.plotting.pictures import Picture
from stdb_formats.atomic import check_target, replacing
from stdb_formats.errors import UsageError
from stdb_formats.notes import progress

STILLS = (".png", ".svg", ".pdf")

_GIF_DPI = 100
_GIF_SECONDS = 15  # the length to aim for,
_FRAME_MILLISECONDS = 100, 700  # with frames no shorter or longer than these
_PALETTE_COLOURS, _GREYS = 176, 32  # of a GIF's 256; the rest are for edges and dots


def check_picture_target(path: Path, suffixes: tuple[str, ...], *, overwrite: bool) -> None:
    """Refuse a target of another format, or one that exists."""
    if path.suffix.lower() not in suffixes:
        raise UsageError(f"{path}: this picture can be written as {', '.join(suffixes)}")
    check_target(path, overwrite=overwrite)


def save_figure(figure: Figure, path: Path) -> None:
    """Write a PNG, an SVG or a PDF."""
    with replacing(path) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower(), dpi=DPI)


def save_gif(stage: Stage, frames: list[list[Picture]], palette: Colormap, path: Path) -> None:
    """Write an animation that loops."""
    colours = _colour_table(palette)
    images = (
        image.quantize(palette=colours, dither=Image.Dither.NONE) for image in _film(stage, frames)
    )
    duration = int(np.clip(1000 * _GIF_SECONDS / len(frames), *_FRAME_MILLISECONDS))
    with replacing(path) as draft:
        first = next(images)
        first.save(draft, "GIF", save_all=True, append_images=images, duration=duration, loop=0)


def _film(stage: Stage, frames: list[list[Picture]]) -> Iterator[Image.Image]:
    figure = stage.figure
    figure.set_dpi(_GIF_DPI)
    for pictures in progress(frames, "animating", len(frames)):
        painted = stage.show(pictures)
        figure.canvas.draw()
        figure.set_layout_engine("none")  # so that nothing shifts between frames
        pixels = np.asarray(figure.canvas.buffer_rgba())  # type: ignore[attr-defined]
        yield Image.fromarray(pixels).convert("RGB")
        for artist in painted:
            artist.remove()
    figure.set_dpi(DPI)


def _colour_table(palette: Colormap) -> Image.Image:
    """One table for all the frames, since a table for each would make them flicker."""
    pure = palette(np.linspace(0, 1, _PALETTE_COLOURS))[:, :3]
    greys = np.linspace(1, 0, _GREYS)[:, None].repeat(3, axis=1)
    few = palette(np.linspace(0, 1, (256 - _PALETTE_COLOURS - _GREYS) // 2))[:, :3]
    table = Image.new("P", (1, 1))
    colours = np.vstack([greys, pure, 0.6 * few, 0.5 + 0.5 * few])
    table.putpalette((255 * colours).round().astype(np.uint8).tobytes())
    return table
