"""A run's jobs: one splits it into chunks, and one does each chunk. Both can be repeated."""

from typing import Any

from billing.bookkeeping import open_books
from billing.core.perform import transact
from billing.core.session import system_session
from billing.core.transaction import Transaction
from billing.runs.chunks import CHUNK_JOB, do_chunk, finish_if_done, plan_chunks
from models.db.database import Database
from models.db.jobs import enqueue

ACTOR = "bill run"


async def plan_job(database: Database, payload: Any) -> None:
    async def plan(tx: Transaction) -> None:
        chunks = await plan_chunks(tx, payload["id"])
        await enqueue(tx.db, CHUNK_JOB, [payload | {"chunk": chunk} for chunk in chunks])
        await finish_if_done(tx, payload["id"])

    await transact(await system_session(database, payload["tenant"], ACTOR), plan)


async def chunk_job(database: Database, payload: Any) -> None:
    session = await system_session(database, payload["tenant"], ACTOR)
    await transact(session, lambda tx: do_chunk(tx, payload["chunk"], open_books))
    # Only after that commit can the last two chunks see each other.
    await transact(session, lambda tx: finish_if_done(tx, payload["id"]))
