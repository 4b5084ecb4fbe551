"""Parquet, and GeoParquet for layers that have shapes."""

from stdb_formats.parquet.reader import read
from stdb_formats.parquet.writer import write, write_blocks

__all__ = ["read", "write", "write_blocks"]
