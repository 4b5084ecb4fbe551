"""3-D surfaces, which neither pyogrio nor GEOS knows: triangles, TINs and polyhedra."""

from contextlib import suppress

_POINT, _LINE, _POLYGON, _MULTIPOLYGON = 1, 2, 3, 6
_STAND_INS = {15: _MULTIPOLYGON, 16: _MULTIPOLYGON, 17: _POLYGON}
_HAS_Z = 0x8000_0000  # the older flag; ISO adds thousands to the type
_EXTRA_AXES = (0, 1, 1, 2)  # by the thousands


def admit_layer_types() -> None:
    """Add to pyogrio's private tables the layer types for which it would refuse a whole file.

    A geodatabase's multipatches, for one, are declared as any geometry with Z.
    """
    with suppress(ImportError):
        from pyogrio._geometry import GEOMETRY_TYPE_CODES, GEOMETRY_TYPES

        GEOMETRY_TYPE_CODES.setdefault("Unknown Z", _HAS_Z)
        for code in (_HAS_Z, *_STAND_INS, *(1000 + kind for kind in _STAND_INS)):
            GEOMETRY_TYPES.setdefault(code, "Unknown Z")


def as_polygons(wkb: bytes) -> bytes:
    """Retag the surfaces in little-endian WKB. They are laid out as (multi)polygons are."""
    data = bytearray(wkb)
    _retag(data, 0)
    return bytes(data)


def _retag(data: bytearray, position: int) -> int:
    """Retag the geometry at ``position``, and return where it ends."""
    code = _integer(data, position + 1)
    thousands, given = divmod(code & ~_HAS_Z, 1000)
    kind = _STAND_INS.get(given, given)
    data[position + 1 : position + 5] = (code - given + kind).to_bytes(4, "little")
    vertex = 8 * (2 + _EXTRA_AXES[thousands] + bool(code & _HAS_Z))
    if kind == _POINT:
        return position + 5 + vertex
    count, position = _integer(data, position + 5), position + 9
    if kind == _LINE:
        return position + count * vertex
    for _ in range(count):
        if kind == _POLYGON:
            position += 4 + _integer(data, position) * vertex
        else:
            position = _retag(data, position)
    return position


def _integer(data: bytearray, position: int) -> int:
    return int.from_bytes(data[position : position + 4], "little")
