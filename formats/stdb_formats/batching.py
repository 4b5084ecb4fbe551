"""What the readers of batches share.

A format that need not be read whole has ``read_batches(path, decoding, rows)``, which yields at
least one layer, and ``count_rows(path)``. One that need not be written whole has
``write_batches(layers, path)``.
"""

BATCH_BYTES = 2**24  # of a file, at which a batch ends even if it has few rows


class NeedsWhole(Exception):
    """Why batches of a source would not give what reading it whole does."""
