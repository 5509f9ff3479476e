"""Kills Duebook's processes and its PostgreSQL under traffic, then audits what is left."""
