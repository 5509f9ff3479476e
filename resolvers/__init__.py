"""The root fields of the GraphQL schema, by subject."""
