"""GraphQL types, inputs, scalars, connections, dataloaders and query limits."""

import duebook_compat  # noqa: F401
