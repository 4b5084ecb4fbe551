"""Holding samples out, and measuring how well a method estimates them."""
