"""The edges between the kinds of relation."""
