"""The ways in and out of Duebook other than GraphQL."""
