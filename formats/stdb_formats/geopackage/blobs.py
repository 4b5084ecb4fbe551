"""Geometries as GeoPackage binary: a short header, then WKB."""

import struct
from collections.abc import Collection, Sequence

import numpy as np
import shapely
from numpy.typing import NDArray

from stdb_formats.geopackage.envelopes import EMPTY, HEADER_SIZES, LITTLE_ENDIAN, XY, header_size
from stdb_formats.notes import counted, note
from stdb_formats.shapes import TYPE_NAMES

_HEADER = np.dtype([("magic", "S3"), ("flags", "u1"), ("srs", "<i4"), ("envelope", "<f8", 4)])
_NAMES = np.array([name.upper() for name in TYPE_NAMES])  # by Shapely's type id
_WKB_CODES = {name: code for code, name in enumerate(dict.fromkeys(_NAMES.tolist()), 1)}
_WKB_MULTI = 3  # added to a WKB type, gives that of its collection
_COLLECTION_OF_ONE = struct.Struct("<BII")
# The standard's annex E: the types under which a type may stand, besides its own and GEOMETRY.
_SUPERTYPES = {
    "LINESTRING": ("CURVE",),
    "POLYGON": ("CURVEPOLYGON", "SURFACE"),
    "MULTIPOINT": ("GEOMETRYCOLLECTION",),
    "MULTILINESTRING": ("MULTICURVE", "GEOMETRYCOLLECTION"),
    "MULTIPOLYGON": ("MULTISURFACE", "GEOMETRYCOLLECTION"),
}
# The types that take a single shape as their one part: its type, and the WKB code of the whole.
_WRAPPERS = {
    "MULTIPOINT": ("POINT", 4),
    "MULTILINESTRING": ("LINESTRING", 5),
    "MULTIPOLYGON": ("POLYGON", 6),
    "COMPOUNDCURVE": ("LINESTRING", 9),
    "MULTICURVE": ("LINESTRING", 11),
    "MULTISURFACE": ("POLYGON", 12),
}


class CurveError(ValueError):
    """A geometry of a type that Shapely lacks, such as an arc."""


def type_names(shapes: NDArray[np.object_]) -> set[str]:
    """Name the types among some shapes. A collection of one part counts as a collection."""
    types = np.unique(shapely.get_type_id(shapes))
    return set(_NAMES[types[types >= 0]].tolist())


def type_name(blob: bytes) -> str | None:
    """Name the type of a blob, if it is one of the standard's core."""
    wkb = blob[header_size(blob) :]
    code = int.from_bytes(wkb[1:5], "little" if wkb[0] else "big") % 1000
    return next((name for name, known in _WKB_CODES.items() if known == code), None)


def common_type(names: Collection[str]) -> str:
    """Name the narrowest type of the core that takes shapes of all these types."""
    widest = max(names, key=len)
    return widest if all(widest in (name, f"MULTI{name}") for name in names) else "GEOMETRY"


def fits(name: str, declared: str) -> bool:
    """Whether `encode` can put a shape of one type in a layer of another."""
    as_part = _WRAPPERS.get(declared, ("",))[0] == name
    return as_part or declared in (name, "GEOMETRY", *_SUPERTYPES.get(name, ()))


def ordinates(shapes: NDArray[np.object_]) -> tuple[int, int]:
    """Say of Z and of M whether no shape has it (0), all do (1), or some do (2)."""
    present = shapes[~shapely.is_missing(shapes)]
    return _presence(shapely.has_z(present)), _presence(shapely.has_m(present))


def encode(
    shapes: NDArray[np.object_], srs_id: int, declared: str
) -> tuple[list[bytes | None], NDArray[np.float64]]:
    """Return the blobs for a layer of some type, and each min x, max x, min y and max y, or NaN."""
    types = shapely.get_type_id(shapes)
    wkbs = shapely.to_wkb(shapes, flavor="iso", byte_order=1, output_dimension=4)
    bare = types == 0  # a point is its own envelope
    if declared in _WRAPPERS:
        part, code = _WRAPPERS[declared]
        single = (types >= 0) & (_NAMES[types] == part)
        wkbs[single] = np.array([_wrapped(wkb, code) for wkb in wkbs[single]], dtype=object)

    boxes = shapely.bounds(shapes)[:, [0, 2, 1, 3]]
    empty = np.isnan(boxes[:, 0])
    bare |= empty
    headers = np.zeros(len(shapes), _HEADER)
    headers["magic"], headers["srs"], headers["envelope"] = b"GP", srs_id, boxes
    headers["flags"] = LITTLE_ENDIAN | XY * ~bare | EMPTY * empty
    sizes = np.where(bare, *HEADER_SIZES[:2]).tolist()
    blobs = [
        wkb and header[:size] + wkb
        for header, size, wkb in zip(
            headers.view(f"V{_HEADER.itemsize}").tolist(), sizes, wkbs.tolist(), strict=True
        )
    ]
    return blobs, boxes


def decode(
    blobs: Sequence[bytes | None], name: str = "a layer", *, demote: bool = False
) -> NDArray[np.object_]:
    """Turn blobs into shapes, closing open rings. ``demote`` unwraps each collection of one."""
    try:
        plain = [blob[HEADER_SIZES[blob[3] >> 1 & 7] :] if blob else None for blob in blobs]
        wkbs = np.array([wkb and _unwrapped(wkb) for wkb in plain] if demote else plain, object)
        shapes = shapely.from_wkb(wkbs, on_invalid="ignore")
        missing = np.flatnonzero(shapely.is_missing(shapes)).tolist()
        faulty = [row for row in missing if wkbs[row] is not None]
        for row in faulty:
            shapes[row] = shapely.from_wkb(wkbs[row], on_invalid="fix")
            if shapes[row] is None:
                if type_name(blobs[row] or b"") is None:
                    raise NotImplementedError
                shapely.from_wkb(wkbs[row], on_invalid="raise")  # which names the cause
    except NotImplementedError as error:
        raise CurveError("a geometry is of a type that the layer does not declare") from error
    except (IndexError, TypeError, struct.error, shapely.errors.GEOSException) as error:
        raise ValueError(f"a geometry is damaged ({error})") from error
    if faulty:
        note(f"{name}: closed the open rings of {counted(len(faulty), 'shape')}")
    return shapes


def wrapped_blob(blob: bytes) -> bytes:
    """Make a single shape a collection of one part."""
    size = header_size(blob)
    wkb = blob[size:]
    code = int.from_bytes(wkb[1:5], "little" if wkb[0] else "big")
    if code % 1000 > _WKB_MULTI:
        return blob
    return blob[:size] + _COLLECTION_OF_ONE.pack(1, code + _WKB_MULTI, 1) + wkb


def _wrapped(wkb: bytes, code: int) -> bytes:
    dimensions = int.from_bytes(wkb[1:5], "little") // 1000 * 1000
    return _COLLECTION_OF_ONE.pack(1, dimensions + code, 1) + wkb


def _unwrapped(wkb: bytes) -> bytes:
    order, code, parts = _COLLECTION_OF_ONE.unpack_from(wkb)
    is_one = order == 1 and parts == 1 and code % 1000 - _WKB_MULTI in (1, 2, 3)
    return wkb[_COLLECTION_OF_ONE.size :] if is_one else wkb


def _presence(has: NDArray[np.bool_]) -> int:
    if not has.any():
        return 0
    return 1 if has.all() else 2
