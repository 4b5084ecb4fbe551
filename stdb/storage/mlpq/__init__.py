"""Relations of every kind as MLPQ text, and back."""

from stdb.storage.mlpq.reading import inner_predicates, read_mlpq
from stdb.storage.mlpq.space_and_time import as_one
from stdb.storage.mlpq.writing import mlpq_text, write_mlpq
from stdb_formats.mlpq.files import is_mlpq

__all__ = ["as_one", "inner_predicates", "is_mlpq", "mlpq_text", "read_mlpq", "write_mlpq"]
