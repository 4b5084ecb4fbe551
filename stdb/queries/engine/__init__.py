"""Blocks of rows with waiting conditions, and their join, projection and negation."""
