"""Sending bills by email."""
