"""Shapefiles spelled byte by byte, so that they can break any rule, and ways to compare layers."""

import struct
import tempfile
from pathlib import Path

import numpy as np
import pytest
import shapely

from stdb_formats import shapefile
from stdb_formats.columns import as_column, column_type, to_list
from stdb_formats.records import Decoding, Layer


def square(west, south, size):
    """A closed ring that runs clockwise, as a shell should."""
    east, north = west + size, south + size
    return [(west, south), (west, north), (east, north), (east, south), (west, south)]


def doubles(values):
    return np.array(values, "<f8").tobytes()


def point(x, y, *more, code=1):
    return struct.pack("<i", code) + doubles([x, y, *more])


NULL = struct.pack("<i", 0)


def record(code, parts, kinds=()):
    """A line, polygon or MultiPatch. Numbers past x and y fill the blocks of Z and M."""
    vertices = [vertex for part in parts for vertex in part]
    starts = np.cumsum([0, *map(len, parts)])[:-1]
    content = struct.pack("<i32x2i", code, len(parts), len(vertices))
    content += np.array([*starts, *kinds], "<i4").tobytes() + doubles([v[:2] for v in vertices])
    for block in list(zip(*vertices, strict=True))[2:]:
        content += doubles([min(block), max(block), *block])
    return content


def shp_files(contents, gap=b"", tail=b""):
    """Return a .shp and a .shx, with ``gap`` after each record and ``tail`` after their ends."""

    def header(size):
        return struct.pack(">i20xi", 9994, size // 2) + struct.pack(
            "<i4s64x", 1000, contents[0][:4]
        )

    body = index = b""
    for number, content in enumerate(contents, 1):
        index += struct.pack(">2i", 50 + len(body) // 2, len(content) // 2)
        body += struct.pack(">2i", number, len(content) // 2) + content + gap
    return {
        ".shp": header(100 + len(body)) + body + tail,
        ".shx": header(100 + len(index)) + index + tail,
    }


def dbf(fields, rows, *, end=b"\r", language=0, deleted=(), slack=b""):
    """``fields`` are (name, letter, width, decimals), and ``rows`` hold bytes."""
    header = b"".join(struct.pack("<11sc4xBB14x", *field) for field in fields) + end
    size = 1 + sum(field[2] for field in fields) + len(slack)
    data = struct.pack("<B3xIHH17xB2x", 3, len(rows), 32 + len(header), size, language) + header
    for number, row in enumerate(rows):
        cells = (cell.ljust(field[2]) for cell, field in zip(row, fields, strict=True))
        data += (b"*" if number in deleted else b" ") + b"".join(cells) + slack
    return data + b"\x1a"


def save(folder, files, stem="a"):
    for suffix, data in files.items():
        (folder / (stem + suffix)).write_bytes(data)
    return folder / f"{stem}.shp"


def files_of(layer):
    """The files of a shapefile, by suffix."""
    with tempfile.TemporaryDirectory() as folder:
        shapefile.write(layer, Path(folder) / "a.shp")
        return {file.name[1:]: file.read_bytes() for file in Path(folder).iterdir()}


def read_one(module, path, **decoding):
    (layer,) = module.read(path, Decoding(**decoding))
    return layer


def layer_of(shapes=None, crs="EPSG:4326", **values):
    """A layer of WKT shapes, by default a point per row."""
    columns = {name: as_column(column) for name, column in values.items()}
    if shapes is None:
        shapes = [f"POINT ({row} 0)" for row in range(len(next(iter(columns.values()))))]
    return Layer("made_up", columns, shapely.from_wkt(np.array(shapes, dtype=object)), crs)


def typed(columns):
    return {name: (column_type(column), to_list(column)) for name, column in columns.items()}


def wkt(shapes):
    return shapely.to_wkt(shapes, rounding_precision=-1, output_dimension=4).tolist()


def exact(shapes):
    """Every bit of some shapes, whatever the direction and the first vertex of their rings."""
    return shapely.to_wkb(shapely.normalize(shapes), output_dimension=4).tolist()


def by_fiona(path, **options):
    """Return the shapes, the properties and the CRS that an independent reader finds."""
    fiona = pytest.importorskip("fiona")
    with fiona.open(path, **options) as source:
        features = list(source)
        shapes = [each.geometry and shapely.geometry.shape(each.geometry) for each in features]
        return np.array(shapes, dtype=object), [dict(f.properties) for f in features], source.crs
