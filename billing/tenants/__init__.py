"""Tenants, their configuration, their keys and their test clock."""
