"""Checks and valuations of a finished plan."""
