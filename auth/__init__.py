"""Keys, tokens, roles, and the rows that a caller may see."""
