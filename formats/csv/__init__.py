"""Delimited text: CSV, TSV and their regional kin."""

from formats.csv.reader import read
from formats.csv.writer import write, write_blocks

__all__ = ["read", "write", "write_blocks"]
