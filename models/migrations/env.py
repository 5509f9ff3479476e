"""Alembic's entry point. `models.db.migrate` supplies the connection and owns its transaction."""

from alembic import context

from models.base import metadata

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=metadata,
    # PgQueuer's tables are its own, so a drafted migration must not drop them.
    include_name=lambda name, *_: not str(name).startswith("pgqueuer"),
)
context.run_migrations()
