"""Aggregates: counts and sums, optima, and measures."""
