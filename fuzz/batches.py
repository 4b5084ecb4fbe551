"""Fuzz a shapefile's readers: ``python -m fuzz.batches -max_total_time=60`` (needs atheris).

Whatever bytes of its files are changed, batches give the rows that the whole does, or give up.
"""

import struct
import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["stdb_formats"]):
    import numpy as np
    import shapely

    from stdb_formats import shapefile
    from stdb_formats.batching import NeedsWhole
    from stdb_formats.columns import as_column
    from stdb_formats.errors import StdbError
    from stdb_formats.notes import quietly
    from stdb_formats.records import Decoding, Layer

FOLDER = tempfile.TemporaryDirectory()
PATH = Path(FOLDER.name, "a.shp")
COLUMNS = {"n": as_column([1, 2, None, 4, 5]), "town": as_column(["a", "é", "c", None, "e"])}
shapefile.write(Layer("a", COLUMNS, shapely.points(np.arange(5), 1)), PATH)
FILES = {each: PATH.with_suffix(each).read_bytes() for each in (".shp", ".shx", ".dbf")}


def shapes_of(layers: list[Layer]) -> list[bytes | None]:
    parts = [np.full(len(each), None) if each.shapes is None else each.shapes for each in layers]
    return shapely.to_wkb(np.concatenate(parts)).tolist()


def check(data: bytes) -> None:
    files = [bytearray(each) for each in FILES.values()]
    for which, position, byte in struct.iter_unpack("BBB", data[: len(data) // 3 * 3]):
        file = files[which % len(files)]
        file[position % len(file)] = byte
    for suffix, file in zip(FILES, files, strict=True):
        PATH.with_suffix(suffix).write_bytes(file)
    with quietly():
        try:
            batches = list(shapefile.read_batches(PATH, Decoding(), 2))
        except (StdbError, NeedsWhole):
            return
        assert shapes_of(batches) == shapes_of(shapefile.read(PATH, Decoding()))


if __name__ == "__main__":
    atheris.Setup([*sys.argv, "-max_len=12"], check)
    atheris.Fuzz()
