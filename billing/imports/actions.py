"""Correcting rows, trying them again, and purging those that are finished."""

from datetime import timedelta
from typing import Annotated

from pydantic import Field, StringConstraints
from sqlmodel import col, delete, select

from auth.errors import Forbidden
from auth.scope import in_scope
from billing.core.transaction import Transaction, not_found
from billing.errors import Code, Refusal
from billing.imports import chunks, unplaced_rows
from billing.imports.entries import quoted
from billing.imports.options import Options
from billing.imports.staging import tidy
from billing.inputs import IdOf, Input, Name
from models.db.statements import is_in, param
from models.imports import Import, ImportRow
from models.imports import ImportRowStatus as Status

MAX_RETRY_ROWS = 5000
MAX_PURGE_ROWS = 100_000

_ROW = select(ImportRow).where(ImportRow.id == param("id"))


class ImportCellInput(Input):
    """A cell's new text."""

    column: Name
    """The column's name."""
    value: Annotated[str, StringConstraints(max_length=20_000)] | None
    """It is read as the file's own cells are. Null empties the cell."""


class ImportRowInput(Input):
    """A row to act on."""

    id: Annotated[int, IdOf(ImportRow)]
    """The row. It must be PENDING, FAILED or HELD."""


class ImportRowCorrectInput(ImportRowInput):
    """Changes to a staged row."""

    cells: Annotated[list[ImportCellInput], Field(min_length=1, max_length=200)]
    """The cells to change. The others stay as they are."""


class ImportRetryInput(Options):
    """An import to try again."""

    id: Annotated[int, IdOf(Import)]
    """The import."""


class ImportPurgeInput(Input):
    """Which finished rows to delete."""

    older_than_days: Annotated[int, Field(ge=0, le=36_500)]
    """Those that finished at least this many days ago."""


async def correct(tx: Transaction, input: ImportRowCorrectInput) -> ImportRow:
    of, row = await _lock_row(tx, input.id)
    kind = chunks.KINDS[of.kind]
    changes = {}
    for n, cell in enumerate(input.cells):
        column = kind.column(cell.column)
        if column is None:
            message = f"There is no column {quoted(cell.column)}. Use: {', '.join(kind.columns)}."
            raise Refusal(Code.INVALID_INPUT, message, "cells", n, "column")
        changes[column] = tidy(cell.value or "")
    if "" in (row.damage or {}) and not changes.keys() >= {*kind.required, *row.cells}:
        needed = ", ".join(dict.fromkeys((*kind.required, *row.cells)))
        message = f"The row's cells could not be told apart. Give each of: {needed}."
        raise Refusal(Code.INVALID_INPUT, message, "cells")

    keys = await _fellows(tx, of, row)
    row.cells = {column: text for column, text in (row.cells | changes).items() if text}
    row.exact = [column for column in row.exact if column not in changes]
    damage = {c: why for c, why in (row.damage or {}).items() if c and c not in changes}
    unplaced_rows.flag_bad_reference(kind, row.cells, damage)
    row.damage, row.batch_key = damage or None, kind.batch_key(row.cells, damage, row.number)
    await _move(tx, of, row, Status.PENDING, [*keys, row.batch_key])
    tx.audit("import.row_corrected", of, row=row.number, columns=list(changes))
    return row


async def discard(tx: Transaction, input: ImportRowInput) -> ImportRow:
    of, row = await _lock_row(tx, input.id)
    keys = await _fellows(tx, of, row)
    row.finished_at = tx.now
    await _move(tx, of, row, Status.DISCARDED, keys)
    tx.audit("import.row_discarded", of, row=row.number)
    return row


async def _fellows(tx: Transaction, of: Import, row: ImportRow) -> list[str]:
    """The keys of the batches that may be waiting for the row."""
    return [row.batch_key, *await unplaced_rows.batches_held_by(tx, chunks.KINDS[of.kind], row)]


async def _move(tx: Transaction, of: Import, row: ImportRow, to: Status, keys: list[str]) -> None:
    """A demand's rows are always tried together, so the row's fellows become pending too."""
    chunks.recount(tx, of, {row.status: -1})
    chunks.recount(tx, of, {to: 1})
    row.status, row.errors = to, None
    await chunks.requeue(tx, of, keys)


async def retry(tx: Transaction, input: ImportRetryInput) -> Import:
    of = await _lock(tx, input.id)
    if warning := chunks.restate(of, input):
        tx.warn("APPLIED_EARLIER", warning)
    # Pending rows go first, so that calls in a row reach the end whatever keeps failing.
    if not of.counts[Status.PENDING]:
        await chunks.requeue(tx, of)
    await tx.db.execute(chunks.BY_INDEX)
    leave = max(0, of.counts[Status.PENDING] - MAX_RETRY_ROWS)
    key: str | None = ""
    while key is not None and of.counts[Status.PENDING] > leave:
        key = await chunks.apply_next(tx, of, key)
    if left := of.counts[Status.PENDING]:
        tx.warn("MORE_ROWS", f"{left} rows are still pending. Retry again.")
    tx.audit("import.retried", of)
    return of


async def purge(tx: Transaction, input: ImportPurgeInput) -> int:
    """The marks stay, so a purged file still adds nothing when it is uploaded again."""
    finished = (
        select(ImportRow.id)
        .join(Import, col(Import.id) == ImportRow.import_id)
        .where(in_scope(tx.caller, Import))
        .where(col(ImportRow.finished_at) <= tx.now - timedelta(days=input.older_than_days))
        .limit(MAX_PURGE_ROWS)
    )
    purging = delete(ImportRow).where(is_in(ImportRow.id, finished.correlate(None)))
    purged: int = await tx.db.value(chunks.counting(purging), **tx.caller.params)
    tx.audit("import.purged", tx.tenant, rows=purged, older_than_days=input.older_than_days)
    if purged == MAX_PURGE_ROWS:
        tx.warn("MORE_ROWS", "More rows may be left. Purge again.")
    return purged


async def _lock(tx: Transaction, import_id: int) -> Import:
    seen = await tx.session.visible(chunks.IMPORT, id=import_id)
    if not seen:
        raise not_found(Import, "id")
    kind = chunks.KINDS[seen[0].kind]
    chunks.check_allowed(tx.session, kind)
    # Otherwise a correction could be applied later under its uploader's wider rights.
    if seen[0].actor_id != tx.caller.id and not tx.caller.may(kind.permission, ()):
        raise Forbidden.without(kind.permission, "for every service")
    await chunks.take_turn(tx, kind.name)
    return (await tx.load(chunks.IMPORT, id=import_id))[0]


async def _lock_row(tx: Transaction, row_id: int) -> tuple[Import, ImportRow]:
    for seen in await tx.session.visible(_ROW, id=row_id):
        of = await _lock(tx, seen.import_id)
        for row in await tx.load(_ROW, id=row_id):
            if row.finished_at is not None:
                raise Refusal(Code.INVALID_STATE, f"The row is {row.status} already.", "id")
            return of, row
    raise not_found(ImportRow, "id")
