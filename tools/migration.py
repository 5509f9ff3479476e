"""Drafts the next migration, from what the models declare and the migrations do not build.

make migration NAME="Add a column"
"""

import asyncio
import subprocess
import sys
import tempfile
from pathlib import Path

from alembic import command

from duebook.embedded import embedded_postgresql
from models.db.migrate import alembic_config, known_versions, upgrade, with_connection


def draft(connection, message):
    """The new file's path, or None if the migrations are up to date."""
    upgrade(connection)
    number = max(map(int, known_versions(connection))) + 1

    def drop_if_empty(context, revision, scripts):
        if scripts[0].upgrade_ops.is_empty():
            scripts.clear()

    written = command.revision(
        alembic_config(connection),
        message,
        autogenerate=True,
        rev_id=f"{number:04}",
        process_revision_directives=drop_if_empty,
    )
    return written.path if written else None


if __name__ == "__main__":
    name = " ".join(sys.argv[1:]) or sys.exit(
        'Say what it does: make migration NAME="Add a column"'
    )
    with tempfile.TemporaryDirectory() as folder, embedded_postgresql(Path(folder)) as url:
        path = asyncio.run(with_connection(url, lambda connection: draft(connection, name)))
    if path is None:
        sys.exit("The migrations already build what the models declare.")
    for step in (["check", "--fix-only"], ["format"]):
        subprocess.run([sys.executable, "-m", "ruff", *step, "--quiet", path], check=True)
    print("Read it through: Alembic misses changed CHECK constraints, views and triggers.")
