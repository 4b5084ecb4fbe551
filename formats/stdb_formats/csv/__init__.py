"""Delimited text: CSV, TSV and their regional kin."""

from stdb_formats.csv.reader import decode, read, read_batches
from stdb_formats.csv.writer import write, write_batches, write_blocks

__all__ = ["decode", "read", "read_batches", "write", "write_batches", "write_blocks"]
