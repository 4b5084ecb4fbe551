"""GeoJSON (RFC 7946), and the older form that names a CRS.

Python's own JSON parser keeps every digit of a number, and follows no link.
"""

from stdb_formats.geojson.reader import decode, read
from stdb_formats.geojson.writer import write

__all__ = ["decode", "read", "write"]
