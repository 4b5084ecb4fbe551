"""Geometries as GeoPackage binary: a short header, then WKB."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from stdb_formats.shapes import TYPE_NAMES

_LITTLE_ENDIAN, _XY_ENVELOPE, _EMPTY = 0b1, 0b10, 0b10000  # the header's flags
_HEADER_SIZES = (8, 40, 56, 56, 72)  # by the kind of envelope
_HEADER = np.dtype([("magic", "S3"), ("flags", "u1"), ("srs", "<i4"), ("envelope", "<f8", 4)])
_MULTI_OF = {0: 4, 1: 5, 3: 6}  # Shapely's type ids
_WKB_MULTI = 3  # added to a WKB type, gives that of its collection
_COLLECTION_OF_ONE = struct.Struct("<BII")


class GeometryColumn(NamedTuple):
    """Shapes ready to insert, and how to declare them."""

    blobs: list[bytes | None]
    boxes: NDArray[np.float64]  # min x, max x, min y, max y; NaN for no shape or an empty one
    type_name: str
    z: int  # 0 if no shape has it, 1 if all do, 2 if some do
    m: int
    promoted: bool  # single shapes were wrapped, since ArcGIS wants one type in a layer


def encode(shapes: NDArray[np.object_], srs_id: int) -> GeometryColumn:
    """Turn shapes into blobs of one declared type."""
    types = shapely.get_type_id(shapes)
    present = np.unique(types[types >= 0]).tolist()
    wkbs = shapely.to_wkb(shapes, flavor="iso", byte_order=1, output_dimension=4)
    promoted = len(present) == 2 and _MULTI_OF.get(present[0]) == present[1]
    if promoted:
        single = (types == present.pop(0)).nonzero()[0]
        wkbs[single] = np.array([_wrapped(wkb) for wkb in wkbs[single]], dtype=object)

    boxes = shapely.bounds(shapes)[:, [0, 2, 1, 3]]
    empty = np.isnan(boxes[:, 0])
    bare = empty | (types == 0)  # a point is its own envelope
    headers = np.zeros(len(shapes), _HEADER)
    headers["magic"], headers["srs"], headers["envelope"] = b"GP", srs_id, boxes
    headers["flags"] = _LITTLE_ENDIAN | _XY_ENVELOPE * ~bare | _EMPTY * empty
    sizes = np.where(bare, *_HEADER_SIZES[:2]).tolist()
    blobs = [
        wkb and header[:size] + wkb
        for header, size, wkb in zip(
            headers.view(f"V{_HEADER.itemsize}").tolist(), sizes, wkbs.tolist(), strict=True
        )
    ]
    type_name = TYPE_NAMES[present[0]].upper() if len(present) == 1 else "GEOMETRY"
    z, m = (_presence(has(shapes[types >= 0])) for has in (shapely.has_z, shapely.has_m))
    return GeometryColumn(blobs, boxes, type_name, z, m, promoted)


def decode(blobs: Sequence[bytes | None], *, demote: bool = False) -> NDArray[np.object_]:
    """Turn blobs into shapes. ``demote`` unwraps each collection of one part."""
    try:
        wkbs = [blob and blob[_HEADER_SIZES[blob[3] >> 1 & 7] :] for blob in blobs]
        if demote:
            wkbs = [wkb and _unwrapped(wkb) for wkb in wkbs]
        return shapely.from_wkb(np.array(wkbs, dtype=object), on_invalid="raise")
    except (IndexError, TypeError, struct.error, shapely.errors.GEOSException) as error:
        raise ValueError(f"a geometry is damaged ({error})") from error


def _wrapped(wkb: bytes) -> bytes:
    return _COLLECTION_OF_ONE.pack(1, int.from_bytes(wkb[1:5], "little") + _WKB_MULTI, 1) + wkb


def _unwrapped(wkb: bytes) -> bytes:
    order, code, parts = _COLLECTION_OF_ONE.unpack_from(wkb)
    is_one = order == 1 and parts == 1 and code % 1000 - _WKB_MULTI in (1, 2, 3)
    return wkb[_COLLECTION_OF_ONE.size :] if is_one else wkb


def _presence(has: NDArray[np.bool_]) -> int:
    if not has.any():
        return 0
    return 1 if has.all() else 2
