"""No input makes stdb open a network address. The only address here is a server on loopback."""

import json
import socketserver
import threading
import zipfile
from pathlib import Path

import pytest

from stdb_formats import archive, gdal, geojson, shapefile
from stdb_formats.errors import StdbError
from stdb_formats.records import Decoding
from tests.formats.vector.support import layer_of, read_one

READERS = {".shp": shapefile, ".geojson": geojson, ".zip": archive}
SUFFIXES = [*READERS, ".fgb", ".gdb", ".gpkg"]


@pytest.fixture
def address():
    """The address of a server, which fails the test if anything connects to it."""
    callers = []

    def record(_request, caller, _server):
        callers.append(caller)

    with socketserver.TCPServer(("127.0.0.1", 0), record) as server:
        threading.Thread(target=server.serve_forever, args=(0.001,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_address[1]}"
        server.shutdown()
    assert callers == []


def vrt(address):
    return (
        f'<OGRVRTDataSource><OGRVRTLayer name="a"><SrcDataSource>/vsicurl/{address}/a.geojson'
        "</SrcDataSource></OGRVRTLayer></OGRVRTDataSource>"
    ).encode()


def read(path):
    return READERS.get(path.suffix, gdal).read(path, Decoding())


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_path_is_never_an_address(address, suffix):
    for prefix in ("", "/vsicurl/", "zip+"):
        with pytest.raises(StdbError):
            read(Path(f"{prefix}{address}/a{suffix}"))


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("start", [b"", b"fgb\3fgb\1", b"fgb\3fgb\1\1\1\1\0", b"SQLite format 3\0"])
def test_a_virtual_layer_in_disguise_is_refused(address, tmp_path, suffix, start):
    (path := tmp_path / f"a{suffix}").write_bytes(start + vrt(address))
    with pytest.raises(StdbError):
        read(path)


def test_a_virtual_layer_in_a_zip_or_a_folder_is_refused(address, tmp_path):
    (tmp_path / "a.gdb").mkdir()
    for name in ("a.vrt", "a.fgb", "a.gdb/a00000001.gdbtable", "a.gdb/a.vrt"):
        (tmp_path / name).write_bytes(vrt(address))
        with zipfile.ZipFile(tmp_path / "a.zip", "w") as file:
            file.write(tmp_path / name, name)
        for source in ("a.zip", "a.gdb"):
            with pytest.raises(StdbError):
                read(tmp_path / source)


def test_a_linked_crs_is_not_fetched(address, tmp_path):
    point = {"type": "Point", "coordinates": [1, 2]}
    for kind, key in (("link", "href"), ("name", "name"), ("url", "url")):
        crs = {"type": kind, "properties": {key: f"{address}/crs"}}
        (tmp_path / "a.geojson").write_text(json.dumps(point | {"crs": crs}))
        assert read_one(geojson, tmp_path / "a.geojson").crs is None
    shapefile.write(layer_of(v=[1]), tmp_path / "a.shp")
    (tmp_path / "a.prj").write_text(f"{address}/crs")
    assert read_one(shapefile, tmp_path / "a.shp").crs is None
