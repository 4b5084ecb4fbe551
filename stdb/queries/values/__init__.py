"""Columns of exact values, and expressions over them."""
