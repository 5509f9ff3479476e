"""The operations and searches, one subject a module."""

import duebook_compat  # noqa: F401
