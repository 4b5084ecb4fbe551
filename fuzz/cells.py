"""Fuzz the .cells reader: ``python -m fuzz.cells -max_total_time=60`` (needs atheris).

Any text gives a layer or a `StdbError`.
"""

import contextlib
import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["stdb_formats"]):
    from stdb_formats.cells import text_layer
    from stdb_formats.errors import StdbError

SEED = """(0 0, 9 0, 9 9, 0 9) (1 1, 2 1, 2 2) name="L\\u00e9", "a b"=4.5, n=1 @crs="EPSG:32616";
+ (20 0, 21 0, 21 1e3);
() name=null, day=1987-07-04, at=1987-07-04T12:00:00.5Z, raw=0x00ff, wet=true;
(0 0, 1 0, 1 1) day=1987-07-04T01:00Z, n=-inf, wet=3.
"""


def check(data: bytes) -> None:
    with contextlib.suppress(StdbError):
        layer = text_layer(data.decode("utf-8", "replace"), Path("fuzz.cells"))
        assert all(len(column) == len(layer) for column in layer.columns.values())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "seed").write_text(SEED, "utf-8")
        atheris.Setup([*sys.argv, folder], check)
        atheris.Fuzz()
