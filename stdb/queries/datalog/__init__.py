"""Datalog programs, turned into rules and evaluated in order."""
