"""Dates and times of day as people spell them."""
