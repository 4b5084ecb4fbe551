"""Datalog and SQL over relations.

Both languages become `rules` over `predicates`. A predicate is a union of the `engine`'s blocks,
in which finite data stays columns, and shapes, meshes and tuples wait as conditions until their
variables have values. What still waits when an answer is due goes through Shapely if it is large
and planar, and otherwise becomes exact constraint tuples. A SELECT over plain tables needs none
of that, and goes to DuckDB.
"""
