"""Datalog and SQL over relations."""
