"""Linear and polynomial constraint tuples in exact arithmetic, and their elimination."""
