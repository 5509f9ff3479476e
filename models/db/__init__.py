"""Connections, the unit of work, migrations and backups."""
