"""Amendments: requests to change what is owed, with evidence and under approval."""
