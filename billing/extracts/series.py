"""What both kinds of extract share: they are made one at a time, and numbered without gaps."""

from typing import TypeVar

from sqlmodel import col, select

from billing.core.transaction import Transaction
from models.db.statements import constant
from models.db.unit_of_work import NEXT_ID_BLOCK
from models.extracts import Extract

X = TypeVar("X", bound=Extract)


async def take_turn(tx: Transaction, model: type[X]) -> X | None:
    """Wait for any other extract of this kind to be made, and return the latest.

    Nothing else takes this lock. A sequence would leave gaps, which whoever receives the files
    could not tell from a lost one.
    """
    await tx.db.execute(
        "select pg_advisory_xact_lock(hashtext(:kind), hashtext(:tenant))",
        kind=model.table,
        tenant=tx.tenant.code,
    )
    # So that ids rise with numbers.
    tx.use_id_block(await tx.db.value(f"select {NEXT_ID_BLOCK}"))
    own = select(model).where(model.tenant_id == tx.tenant.id)
    latest = own.order_by(col(model.number).desc()).limit(constant(1))
    return next(iter(await tx.db.rows(latest)), None)


def announce(tx: Transaction, extract: Extract, **details: object) -> None:
    tx.audit(f"{extract.table}.created", extract, number=extract.number, **details)
    if extract.more_waiting:
        tx.warn("MORE_WAITING", "The extract is full. Make another for the rest.")


def nothing_waits(tx: Transaction) -> None:
    tx.warn("NOTHING_TO_EXTRACT", "Nothing is waiting, so no extract was made.")
