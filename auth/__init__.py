"""Keys, tokens, roles, and the rows that a caller may see."""

import duebook_compat  # noqa: F401
