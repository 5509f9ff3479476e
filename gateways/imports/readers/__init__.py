"""Reads CSV, XLSX and JSON Lines files as people really save them, a row at a time."""
