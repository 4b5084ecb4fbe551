"""The .prj file: a CRS in ESRI's dialect of WKT."""

import codecs
from functools import cache
from typing import NamedTuple

from stdb_formats.notes import note
from stdb_formats.shapefile.layout import Bytes


class Prj(NamedTuple):
    text: str
    exact: str | None = None  # the CRS as given, if the text does not say all of it
    drops_shift: bool = False  # whether the text lacks the CRS's own shift to WGS 84


def prj_text(data: Bytes) -> str:
    """Decode the file, which a text editor may have saved."""
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    return text.strip("\0\x1a \t\r\n")


def checked_crs(text: str, label: str) -> str | None:
    """Return the text if it is a CRS. One that is not leaves the shapes readable."""
    if not text:
        return None
    import pyproj

    try:
        pyproj.CRS.from_user_input(text)
    except pyproj.exceptions.CRSError:
        note(f"{label}: its .prj is not understood, so the CRS is unknown; --src-crs gives it")
        return None
    return text


@cache
def spell_prj(crs: str) -> Prj:
    """Spell a CRS in the oldest dialect that has words for it."""
    import pyproj

    given = pyproj.CRS.from_user_input(crs)
    for dialect in ("WKT1_ESRI", "WKT1_GDAL"):
        try:
            text = given.to_wkt(dialect)
            same = pyproj.CRS.from_wkt(text).equals(given, ignore_axis_order=True)
            return Prj(text, None if same else crs, given.is_bound and "TOWGS84" not in text)
        except pyproj.exceptions.CRSError:
            continue
    return Prj(given.to_wkt())
