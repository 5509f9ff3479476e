"""Takes a backup in memory."""

import io

from models.db import backup


async def backed_up(server):
    file = io.BytesIO()
    await backup.write(server.database, file)
    return file
