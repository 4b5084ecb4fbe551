"""Delimited text: CSV, TSV and their regional kin."""

from stdb_formats.csv.reader import decode, read
from stdb_formats.csv.writer import write, write_blocks

__all__ = ["decode", "read", "write", "write_blocks"]
