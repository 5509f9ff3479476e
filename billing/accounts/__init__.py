"""Accounts, the people on them, and their obligations."""
