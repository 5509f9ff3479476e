"""Extracts and reports as files."""
