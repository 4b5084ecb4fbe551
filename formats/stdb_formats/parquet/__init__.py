"""Parquet, and GeoParquet for layers that have shapes."""

from stdb_formats.parquet.reader import count_rows, read, read_batches
from stdb_formats.parquet.writer import write, write_batches, write_blocks

__all__ = ["count_rows", "read", "read_batches", "write", "write_batches", "write_blocks"]
