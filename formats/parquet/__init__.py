"""Parquet, and GeoParquet for layers that have shapes."""

from formats.parquet.reader import read
from formats.parquet.writer import write, write_blocks

__all__ = ["read", "write", "write_blocks"]
