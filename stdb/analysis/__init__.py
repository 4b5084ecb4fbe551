"""Answers computed from a field: estimates, grids, contours and zonal statistics."""
