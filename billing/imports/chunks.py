"""Validates and applies an import's pending rows, a chunk at a time."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

from sqlalchemy import Delete, Select, Update, null
from sqlmodel import and_, col, func, select, update

from auth.errors import Forbidden
from billing.core.session import CallerContext
from billing.core.transaction import Transaction
from billing.errors import Code, Refusal
from billing.imports import dry_run_clashes, duplicates, unplaced_rows
from billing.imports.accounts import ACCOUNTS
from billing.imports.demands import DEMANDS
from billing.imports.entries import Reader
from billing.imports.kinds import Entry, Kind, Unit
from billing.imports.options import Options
from billing.imports.payments import PAYMENTS
from models.db.statements import Condition, constant, is_in, param
from models.db.unit_of_work import NEXT_ID_BLOCK
from models.imports import Import, ImportKind, ImportRow, ImportStatus
from models.imports import ImportRowStatus as Status

KINDS = {kind.name: kind for kind in (DEMANDS, ACCOUNTS, PAYMENTS)}
CHUNK_ROWS = 1000
MAX_BATCH_ROWS = 10_000
RANGE_ROWS = 50_000
MAX_WARNINGS = 20
# An upload grows tables faster than their statistics follow. A plan made while one was small
# would scan it, or sort it, for every chunk.
BY_INDEX = "set local enable_seqscan = off; set local enable_bitmapscan = off"


def counting(write: Update | Delete) -> Select[int]:
    """A statement that makes the write, and gives the number of rows written."""
    return select(func.count()).select_from(write.returning(constant(1)).cte("written"))


IMPORT = select(Import).where(Import.id == param("id"))

_key = col(ImportRow.batch_key)
_OF_IMPORT = col(ImportRow.import_id) == param("import_id")
_PENDING = and_(_OF_IMPORT, ImportRow.status == Status.PENDING)
_IN_BATCHES = is_in(_key, param("keys"))
_IN_RANGE = col(ImportRow.id).between(param("low"), param("high"))
_ID_RANGE = select(
    func.coalesce(func.min(ImportRow.id), 0), func.coalesce(func.max(ImportRow.id), 0)
).where(_OF_IMPORT)
# Finished rows count too, so that the statement never reads more than a chunk of the index.
_chunk = (
    select(_key)
    .where(_OF_IMPORT, _key > param("after"))
    .order_by(_key)
    .limit(param("size"))
    .subquery("chunk")
)
_LAST_KEY = select(func.max(_chunk.c.batch_key))
_CHUNK = select(ImportRow).where(_PENDING, _key > param("after"), _key <= param("last"))
_IN_BATCH = and_(_PENDING, _key == param("key"))
_batch_size = select(func.count()).where(_IN_BATCH).correlate(None).scalar_subquery()
_REFUSE_OVERSIZED = counting(
    update(ImportRow)
    .where(_IN_BATCH, _batch_size > param("most"))
    .values({col(ImportRow.status): Status.FAILED, col(ImportRow.errors): param("errors")})
)


def check_allowed(session: CallerContext, kind: Kind) -> None:
    session.caller.require(kind.permission, () if kind is ACCOUNTS else None)
    if kind is ACCOUNTS and session.caller.account_ids is not None:
        raise Forbidden("A key that is limited to some accounts cannot open others.")


async def take_turn(tx: Transaction, kind: ImportKind) -> None:
    """A tenant's uploads of one kind take turns by the chunk, so each sees what the others made."""
    await tx.db.execute(
        "select pg_advisory_xact_lock(hashint8(:tenant), hashtext(:kind))",
        tenant=tx.tenant.id,
        kind=kind,
    )


def recount(tx: Transaction, of: Import, changes: Mapping[Status, int]) -> None:
    of.counts = {status.value: of.counts[status] + changes.get(status, 0) for status in Status}
    of.updated_at = tx.now
    if of.counts[Status.PENDING]:
        of.status = ImportStatus.PENDING
    else:
        unfinished = of.counts[Status.FAILED] or of.counts[Status.HELD]
        of.status = ImportStatus.FAILED if unfinished else ImportStatus.COMPLETE


def restate(of: Import, options: Options) -> str | None:
    """Take new options for the rows that are left. Returns a warning if they come too late."""
    stated = options.model_dump(include={"date_format", "decimal_mark"}, exclude_none=True)
    before = of.proven | of.options
    # Leave to allow similar rows holds for one run, and is never assumed for the next.
    of.options = of.options | stated | {"allow_similar": options.allow_similar}
    if of.counts[Status.APPLIED] and any(before.get(n, way) != way for n, way in stated.items()):
        return "Rows of this file were applied earlier with other options, and stay as they are."
    return None


async def requeue(tx: Transaction, of: Import, batch_keys: Sequence[str] | None = None) -> None:
    """Make the failed and held rows pending again: all, or those of some batches."""
    if not (of.counts[Status.FAILED] or of.counts[Status.HELD]):
        return
    await tx.flush()
    if batch_keys is not None:
        await _requeue(tx, of, _IN_BATCHES, keys=batch_keys)
        return
    for low, high in await id_ranges(tx, of):
        await _requeue(tx, of, _IN_RANGE, low=low, high=high)


async def _requeue(tx: Transaction, of: Import, where: Condition, /, **params: Any) -> None:
    for status in (Status.FAILED, Status.HELD):
        moved = await tx.db.value(_requeuing(status, where), import_id=of.id, **params)
        recount(tx, of, {status: -moved, Status.PENDING: moved})


@cache
def _requeuing(status: Status, where: Condition) -> Select[int]:
    return counting(
        update(ImportRow)
        .where(_OF_IMPORT, col(ImportRow.status) == status, where)
        .values({col(ImportRow.status): Status.PENDING, col(ImportRow.errors): null()})
    )


async def id_ranges(tx: Transaction, of: Import) -> list[tuple[int, int]]:
    """An import's rows in parts that one statement can write within its time limit."""
    [(first, last)] = await tx.db.records(_ID_RANGE, import_id=of.id)
    return [(low, low + RANGE_ROWS - 1) for low in range(first, last + 1, RANGE_ROWS)]


async def apply_next(
    tx: Transaction, of: Import, after: str, *, dry_run: bool = False
) -> str | None:
    """Apply the chunk that follows a batch key. Returns its last key, or None at the end.

    The rows' new statuses commit with what they made. In a dry run, only the statuses stay.
    """
    await tx.flush()
    last: str | None = await tx.db.value(_LAST_KEY, import_id=of.id, after=after, size=CHUNK_ROWS)
    if last is None:
        return None
    await _refuse_oversized(tx, of, last)
    rows = await tx.db.rows(_CHUNK, import_id=of.id, after=after, last=last)
    if rows:
        units = await _apply(tx, of, sorted(rows, key=lambda row: row.id), dry_run)
        await _record(tx, of, units)
    return last


async def _refuse_oversized(tx: Transaction, of: Import, batch_key: str) -> None:
    """Only a chunk's last batch can be larger than the chunk."""
    message = f"More than {MAX_BATCH_ROWS} rows name this consumer or account. Split the file."
    refused = await tx.db.value(
        _REFUSE_OVERSIZED,
        import_id=of.id,
        key=batch_key,
        most=MAX_BATCH_ROWS,
        errors=[{"column": None, "code": Code.INVALID_INPUT, "message": message}],
    )
    recount(tx, of, {Status.PENDING: -refused, Status.FAILED: refused})


async def _open_items_for(tx: Transaction, kind: Kind) -> Transaction:
    """The same caller and connection, with the kind's permission and no rows of `tx`'s."""
    block = await tx.db.value(f"select {NEXT_ID_BLOCK}")
    acting = Transaction(tx.db, block, tx.session, kind.permission)
    acting.draws = tx.draws
    return acting


async def _apply(
    tx: Transaction, of: Import, rows: Sequence[ImportRow], dry_run: bool
) -> list[Unit]:
    kind = KINDS[of.kind]
    reader, acting = Reader(kind, of, tx.config), await _open_items_for(tx, kind)
    batches: dict[str, list[Entry]] = defaultdict(list)
    for row in rows:
        batches[row.batch_key].append(reader.entry(row))
    units = [unit for entries in batches.values() for unit in kind.units(acting, entries)]
    await unplaced_rows.hold_demands(acting, kind, of, units)
    await duplicates.screen(acting, kind, of, _ready(units))
    if dry_run:
        await dry_run_clashes.screen(acting, of, _ready(units))

    # An operation refuses its whole list, so it runs again without the units that it named.
    while ready := _ready(units):
        await tx.db.execute("savepoint chunk")
        drawn = len(tx.draws.log)
        try:
            await kind.apply(acting, ready)
        except Refusal as refusal:
            for error in refusal.errors:
                ready[int(error.path[0])].refuse(replace(error, path=error.path[1:]))
            await tx.db.execute("rollback to chunk; release chunk")
            await tx.draws.give_back(tx.db, drawn)
            acting = await _open_items_for(tx, kind)
            continue
        for unit in ready:
            if unit.subject_id is not None:
                duplicates.remember(acting, of, unit, unit.subject_id)
        await acting.flush()
        tx.warnings += acting.warnings[: max(0, MAX_WARNINGS - len(tx.warnings))]
        await tx.db.execute("rollback to chunk; release chunk" if dry_run else "release chunk")
        break
    if dry_run:
        await dry_run_clashes.remember(await _open_items_for(tx, kind), of, _ready(units))
    return units


def _ready(units: Sequence[Unit]) -> list[Unit]:
    return [unit for unit in units if not (unit.culprit or unit.skipped)]


async def _record(tx: Transaction, of: Import, units: Sequence[Unit]) -> None:
    verdicts = [verdict for unit in units for verdict in _verdicts(tx, unit)]
    await tx.db.execute(
        "update import_row t set status = n.status, errors = n.errors,"
        " subject_id = n.subject_id, finished_at = n.finished_at"
        " from jsonb_populate_recordset(null::import_row, :verdicts) n"
        " where t.id = n.id",
        verdicts=verdicts,
    )
    changes = Counter(verdict["status"] for verdict in verdicts)
    recount(tx, of, {**changes, Status.PENDING: -len(verdicts)})


def _verdicts(tx: Transaction, unit: Unit) -> list[dict[str, Any]]:
    culprit = unit.culprit
    if culprit is None:
        status = Status.SKIPPED if unit.skipped else Status.APPLIED
        done = {"status": status, "subject_id": unit.subject_id, "finished_at": tx.now}
        return [{"id": entry.row.id, **done} for entry in unit.entries]
    return [
        {
            "id": entry.row.id,
            "status": Status.FAILED if entry.errors else Status.HELD,
            "errors": entry.errors or unplaced_rows.waiting_for(culprit.row),
        }
        for entry in unit.entries
    ]
