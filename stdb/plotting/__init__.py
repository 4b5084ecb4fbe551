"""Figures, animations and the HTML viewer."""
