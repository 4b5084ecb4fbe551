"""Bytes to plain records and back. Internal to stdb, and never imports it."""
