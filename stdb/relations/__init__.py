"""The kinds of relation, their frame, and the field that each one defines."""
