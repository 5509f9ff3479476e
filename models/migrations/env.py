"""Alembic's entry point. `models.migrate` supplies the connection and owns its transaction."""

from alembic import context

from models.base import metadata

context.configure(connection=context.config.attributes["connection"], target_metadata=metadata)
context.run_migrations()
