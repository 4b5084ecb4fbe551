"""Relations of every kind as MLPQ text, and back."""

from stdb.storage.mlpq.reading import read_mlpq
from stdb.storage.mlpq.writing import mlpq_text, write_mlpq
from stdb_formats.mlpq.files import is_mlpq

__all__ = ["is_mlpq", "mlpq_text", "read_mlpq", "write_mlpq"]
