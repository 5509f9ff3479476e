"""Rows of demands whose reference is lost.

Such a row cannot be batched with the rest of its demand. Raising that demand without it would bill
the wrong amount, so it is batched by its consumer, and holds every demand of that consumer.
"""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Text, cast
from sqlalchemy.dialects.postgresql import ARRAY
from sqlmodel import col, func, select

from billing.core.transaction import Transaction
from billing.imports.demands import DEMANDS
from billing.imports.entries import quoted, spreadsheet_damage
from billing.imports.kinds import Entry, Kind, Type, Unit
from models.db.statements import is_in, param
from models.imports import Import, ImportRow, ImportRowStatus

# The keys of a row's `damage` that put its reference in doubt. "" stands for the whole row.
_DOUBTFUL = ["", "reference"]

_first_of_each_batch = (
    select(func.min(ImportRow.id))
    .where(
        ImportRow.import_id == param("id"),
        is_in(ImportRow.batch_key, param("keys")),
        col(ImportRow.finished_at).is_(None),
        col(ImportRow.damage).bool_op("?|")(cast(param("doubtful"), ARRAY(Text))),
    )
    .group_by(col(ImportRow.batch_key))
)
_UNPLACED = select(ImportRow).where(is_in(ImportRow.id, _first_of_each_batch.correlate(None)))
_HELD_BATCHES = (
    select(ImportRow.batch_key)
    .where(
        ImportRow.import_id == param("id"),
        ImportRow.status == ImportRowStatus.HELD,
        ImportRow.errors == param("errors"),
    )
    .distinct()
)


def flag_bad_reference(kind: Kind, cells: dict[str, str], damage: dict[str, str]) -> None:
    """Add a reference that cannot be trusted to `damage`. `cells` are in the file's order."""
    if kind is not DEMANDS or "reference" not in cells:
        return
    if why := spreadsheet_damage(cells["reference"], Type.CODE):
        damage["reference"] = f"{quoted(cells['reference'])} {why}."
    # A unplaced_row separator shifts the cells to its right, so the first of the two is the safer.
    elif "" in damage and next(c for c in cells if c in kind.batched_by) != "reference":
        damage["reference"] = "It may be another column's value."


async def hold_demands(tx: Transaction, kind: Kind, of: Import, units: Sequence[Unit]) -> None:
    """Hold the units that have a reference. The others share a batch with their unplaced."""
    keys = {
        unit: kind.batch_key(unit.entries[0].pick("consumer_code"), {}, 0)
        for unit in units
        if kind is DEMANDS and unit.reference and not unit.culprit
    }
    if not keys:
        return
    found = await tx.db.rows(_UNPLACED, id=of.id, keys=list(set(keys.values())), doubtful=_DOUBTFUL)
    unplaced = {row.batch_key: Entry(row) for row in found}
    for unit, key in keys.items():
        unit.waits_for = unplaced.get(key)


async def batches_held_by(tx: Transaction, kind: Kind, row: ImportRow) -> list[str]:
    if kind is not DEMANDS or not any(key in (row.damage or {}) for key in _DOUBTFUL):
        return []
    return await tx.db.column(_HELD_BATCHES, id=row.import_id, errors=waiting_for(row))


def waiting_for(row: ImportRow) -> list[dict[str, Any]]:
    """The errors of a row that `row` holds."""
    message = f"It waits for row {row.number} to be corrected or discarded."
    return [{"column": None, "code": ImportRowStatus.HELD, "message": message}]
