"""SQLModel's `AsyncSession` on Duebook's database, for scripts and reports of your own.

It applies no row scope and takes no account's lock. To move money, call the operations.
"""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

import asyncpg
from sqlalchemy import NullPool, event, text
from sqlalchemy.ext.asyncio import create_async_engine
from sqlmodel.ext.asyncio.session import AsyncSession

from models.db.database import CONNECT_TIMEOUT_SECONDS, to_json
from models.db.unit_of_work import IDS_PER_BLOCK, NEXT_ID_BLOCK


@asynccontextmanager
async def open_session(url: str) -> AsyncIterator[AsyncSession]:
    engine = create_async_engine(
        "postgresql+asyncpg://",
        poolclass=NullPool,
        # asyncpg reads ordinary libpq URLs, `sslmode` included; SQLAlchemy's parser does not.
        async_creator=lambda: asyncpg.connect(url, timeout=CONNECT_TIMEOUT_SECONDS),
        json_serializer=lambda value: to_json(value).decode(),
    )
    async with AsyncSession(engine, expire_on_commit=False) as session:
        event.listen(session.sync_session, "before_flush", _give_ids)
        yield session


def _give_ids(session: Any, *_: object) -> None:
    if new := [row for row in session.new if not row.id]:
        first = session.connection().scalar(text(f"select {NEXT_ID_BLOCK}")) * IDS_PER_BLOCK
        for n, row in enumerate(new):
            row.id = first + n
