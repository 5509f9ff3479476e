"""GraphQL types, inputs, scalars, connections, dataloaders and query limits."""
