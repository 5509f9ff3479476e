"""The ways in and out of Duebook other than GraphQL."""

import duebook_compat  # noqa: F401
