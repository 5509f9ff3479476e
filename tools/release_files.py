"""Stores a small backup and the GraphQL schema of this version, for later versions' tests.

make release-files
"""

import asyncio
import shutil
import tempfile
from importlib.metadata import version
from pathlib import Path

from duebook.embedded import embedded_postgresql
from models.db import backup
from tests.conftest import serving
from tests.released.story import FOLDER, tell


async def write(url, folder):
    async with serving(url) as server:
        await tell(server)
        # The tests make a key of their own, so the file needs no credential that works.
        await server.database.execute(
            "delete from access_token; update api_key set secret_hash = ''"
        )
        with (folder / "backup.zip").open("wb") as file:
            await backup.write(server.database, file)


if __name__ == "__main__":
    target = FOLDER / version("duebook")
    target.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch, embedded_postgresql(Path(scratch)) as database:
        asyncio.run(write(database, target))
    shutil.copyfile("schema.graphql", target / "schema.graphql")
    print(f"Wrote {target}")
