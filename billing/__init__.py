"""The operations and searches, one subject a module."""
