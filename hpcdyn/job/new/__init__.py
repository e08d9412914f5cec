"""Writes a study for one structure or two."""
