"""The object types, by subject."""
