"""Raising and changing demands."""
