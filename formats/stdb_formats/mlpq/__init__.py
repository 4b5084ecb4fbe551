"""MLPQ text: its syntax tree, parser and printer."""
