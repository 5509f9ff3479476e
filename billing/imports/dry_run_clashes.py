"""Lets a dry run find a clash between two chunks.

It undoes each chunk before the next, so the operations cannot see what an earlier one took. Marks
stand in for that, and go with the dry run's transaction.
"""

from collections.abc import Sequence

from sqlmodel import select

from billing.core.transaction import Transaction
from billing.errors import Code
from billing.imports.kinds import Unit, digest
from models.db.light_rows import light
from models.db.statements import is_in, param
from models.imports import Import, ImportMark

_MARKS = select(ImportMark).where(is_in(ImportMark.slot, param("slots")))


async def screen(tx: Transaction, of: Import, units: Sequence[Unit]) -> None:
    """Fail the units that claim what an earlier chunk would have taken."""
    claims = [(digest(of.id, claim.on), claim) for unit in units for claim in unit.claims]
    marks = await tx.db.rows(_MARKS, slots=[slot for slot, _ in claims])
    takers = {mark.slot: mark.subject_id for mark in marks}
    for slot, claim in claims:
        if slot in takers:
            message = f"Row {takers[slot]} has this {claim.noun} too."
            claim.entry.fail(claim.column, message, Code.DUPLICATE)


async def remember(tx: Transaction, of: Import, units: Sequence[Unit]) -> None:
    """Nothing was made, so a mark's subject is the number of the row."""
    for claim in (claim for unit in units for claim in unit.claims):
        slot, number = digest(of.id, claim.on), claim.entry.row.number
        tx.add(light(ImportMark)(import_id=of.id, subject_id=number, slot=slot, content=""))
    await tx.flush()
