"""Stored relations and fields as predicates."""
